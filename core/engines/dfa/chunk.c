/* The three steps of chunk.h, for any enumerator. */
#include "core/engines/dfa/chunk.h"

/* Convergence is looked for after each block, and each block is twice the last. */
enum {
    FIRST_BLOCK = 8,
    LONGEST_BLOCK = 4096
};

/* Returns whether every lane's paths have met, and if so leaves in chunk->exit the states where
 * they did. */
static bool all_converged(const struct dfa_enumerator *enumerator, struct dfa_chunk *chunk)
{
    for (size_t lane = 0; lane < DFA_LANES; lane++) {
        chunk->exit[lane] = enumerator->ops->common(enumerator, chunk, lane);
        if (chunk->exit[lane] == DFA_NOT_CONVERGED)
            return false;
    }
    return true;
}

void dfa_chunk_enumerate(const struct dfa_enumerator *enumerator, void *scratch,
                         const struct dfa_reader *reader, struct dfa_chunk *chunk, unsigned width)
{
    assert(reader->view->base <= chunk->from && chunk->from <= chunk->to);
    assert(chunk->to <= reader->view->end);
    size_t stride = (size_t)(chunk->to - chunk->from) / DFA_LANES;
    chunk->text = view_at(reader->view, chunk->from);
    chunk->stride = stride;
    chunk->head = stride ? enumerator->ops->begin(enumerator, scratch, chunk, width) : 0;
    assert(chunk->head <= stride);
    chunk->may_match = false;

    size_t at = chunk->head, block = FIRST_BLOCK;
    while (at < stride && !all_converged(enumerator, chunk)) {
        size_t end = MIN(at + block, stride);
        chunk->may_match |= enumerator->ops->follow(enumerator, chunk, at, end);
        at = end;
        block = MIN(2 * block, (size_t)LONGEST_BLOCK);
    }
    chunk->converged = at;
    if (at < stride)
        dfa_read_lanes(reader, chunk->exit, chunk->from + at, stride, stride - at);
}

uint32_t dfa_chunk_link(const struct dfa_enumerator *enumerator, const struct dfa_reader *reader,
                        struct dfa_chunk *chunk, uint32_t state)
{
    assert(chunk->head <= chunk->converged && chunk->converged <= chunk->stride);
    if (chunk->head == chunk->stride)
        return dfa_read(reader, state, chunk->from, chunk->to);
    uint64_t at = chunk->from;
    for (size_t lane = 0; lane < DFA_LANES; lane++, at += chunk->stride) {
        state = chunk->entry[lane] = dfa_read(reader, state, at, at + chunk->head);
        unsigned traits = reader->exec->traits[state];
        if (traits & TRAIT_ABSORBS)
            chunk->may_match |= (traits & TRAIT_REPORTS) != 0;
        else if (chunk->converged < chunk->stride)
            state = chunk->exit[lane];
        else
            state = enumerator->ops->apply(enumerator, chunk, lane, state);
    }
    return dfa_read(reader, state, at, chunk->to);
}

void dfa_chunk_replay(const struct dfa_reader *reader, struct dfa_chunk *chunk)
{
    if (chunk->may_match && chunk->from <= reader->sink->horizon)
        dfa_read_lanes(reader, chunk->entry, chunk->from + chunk->head, chunk->stride,
                       chunk->converged - chunk->head);
}
