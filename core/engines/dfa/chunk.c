#include "core/engines/dfa/chunk.h"

/* Convergence is looked for after each block, and each block is twice the last. */
enum {
    FIRST_BLOCK = 8,
    LONGEST_BLOCK = 4096
};

static bool all_converged(const struct surveyor *surveyor, struct chunk *chunk)
{
    for (size_t lane = 0; lane < LANES; lane++) {
        chunk->exit[lane] = surveyor->ops->common(surveyor, chunk, lane);
        if (chunk->exit[lane] == SURVEY_OPEN)
            return false;
    }
    return true;
}

void chunk_survey(const struct surveyor *surveyor, void *scratch, const struct reader *reader,
                  struct chunk *chunk, unsigned width)
{
    size_t stride = (size_t)(chunk->to - chunk->from) / LANES;
    chunk->text = view_at(reader->view, chunk->from);
    chunk->stride = stride;
    chunk->head = stride ? surveyor->ops->begin(surveyor, scratch, chunk, width) : 0;
    chunk->may_match = false;

    size_t at = chunk->head, block = FIRST_BLOCK;
    while (at < stride && !all_converged(surveyor, chunk)) {
        size_t end = MIN(at + block, stride);
        chunk->may_match |= surveyor->ops->follow(surveyor, chunk, at, end);
        at = end;
        block = MIN(2 * block, (size_t)LONGEST_BLOCK);
    }
    chunk->converged = at;
    if (at < stride)
        machine_read_lanes(reader, chunk->exit, chunk->from + at, stride, stride - at);
}

uint32_t chunk_link(const struct surveyor *surveyor, const struct reader *reader,
                    struct chunk *chunk, uint32_t state)
{
    if (chunk->head == chunk->stride)
        return machine_read(reader, state, chunk->from, chunk->to);
    uint64_t at = chunk->from;
    for (size_t lane = 0; lane < LANES; lane++, at += chunk->stride) {
        state = chunk->entry[lane] = machine_read(reader, state, at, at + chunk->head);
        unsigned traits = reader->machine->traits[state];
        if (traits & TRAIT_ABSORBS)
            chunk->may_match |= (traits & TRAIT_REPORTS) != 0;
        else if (chunk->converged < chunk->stride)
            state = chunk->exit[lane];
        else
            state = surveyor->ops->apply(surveyor, chunk, lane, state);
    }
    return machine_read(reader, state, at, chunk->to);
}

void chunk_replay(const struct reader *reader, struct chunk *chunk)
{
    if (chunk->may_match && chunk->from <= reader->sink->horizon)
        machine_read_lanes(reader, chunk->entry, chunk->from + chunk->head, chunk->stride,
                           chunk->converged - chunk->head);
}
