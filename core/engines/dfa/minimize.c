/* Hopcroft's minimisation, in O(classes x states x log states).
 *
 * A block of the partition is a range of `order`. To split by a block, the states that a class
 * leads into it are moved to the front of their own blocks. The smaller half of each block so
 * divided becomes a new block. Blocks are used as splitters in the order of their numbers, so
 * every new block is still to come, and no work list is needed. */
#include "core/engines/dfa/dfa.h"

#define UNNUMBERED UINT32_MAX

struct partition {
    uint32_t *order, *place, *block_of; /* place is the inverse of order. */
    uint32_t *first, *end, *marked;     /* For each block. */
    uint32_t *touched, *splitter;
    uint32_t block_count, touched_count;
    uint32_t *first_source, *sources; /* The edges reversed, by class * state_count + target. */
};
enum {
    ARRAYS_BY_STATE = 8
};

static bool partition_init(struct partition *p, const struct dfa *dfa)
{
    size_t states = dfa->state_count, edges = states * dfa->class_count;
    uint32_t *memory = calloc(ARRAYS_BY_STATE * states + 2 * edges + 1, sizeof *memory);
    if (!memory)
        return false;
    *p = (struct partition){.order = memory};
    p->place = p->order + states;
    p->block_of = p->place + states;
    p->first = p->block_of + states;
    p->end = p->first + states;
    p->marked = p->end + states;
    p->touched = p->marked + states;
    p->splitter = p->touched + states;
    p->sources = p->splitter + states;
    p->first_source = p->sources + edges;
    for (uint32_t state = 0; state < states; state++)
        p->order[state] = p->place[state] = state;
    p->end[p->block_count++] = dfa->state_count;
    return true;
}

/* Lists the sources of the edges into each state, for each class, by a counting sort. */
static void reverse_edges(struct partition *p, const struct dfa *dfa)
{
    size_t states = dfa->state_count;
    for (uint32_t state = 0; state < states; state++) {
        for (uint32_t c = 0; c < dfa->class_count; c++)
            p->first_source[c * states + dfa_row(dfa, state)[c]]++;
    }
    for (size_t i = 1; i <= states * dfa->class_count; i++)
        p->first_source[i] += p->first_source[i - 1];
    for (uint32_t state = 0; state < states; state++) {
        for (uint32_t c = 0; c < dfa->class_count; c++)
            p->sources[--p->first_source[c * states + dfa_row(dfa, state)[c]]] = state;
    }
}

/* Moves the state to the marked front of its block. A state may be marked only once between
 * splits. */
static void mark(struct partition *p, uint32_t state)
{
    assert(p->place[state] >= p->first[p->block_of[state]] + p->marked[p->block_of[state]]);
    uint32_t block = p->block_of[state];
    if (p->marked[block] == 0)
        p->touched[p->touched_count++] = block;
    uint32_t front = p->first[block] + p->marked[block]++, displaced = p->order[front];
    p->order[p->place[state]] = displaced;
    p->place[displaced] = p->place[state];
    p->order[front] = state;
    p->place[state] = front;
}

/* Splits each block that is partly marked, and clears the marks. */
static void split_marked(struct partition *p)
{
    while (p->touched_count) {
        uint32_t block = p->touched[--p->touched_count];
        uint32_t middle = p->first[block] + p->marked[block];
        p->marked[block] = 0;
        if (middle == p->end[block])
            continue;
        uint32_t half = p->block_count++;
        if (middle - p->first[block] <= p->end[block] - middle) {
            p->first[half] = p->first[block];
            p->end[half] = p->first[block] = middle;
        } else {
            p->end[half] = p->end[block];
            p->first[half] = p->end[block] = middle;
        }
        for (uint32_t i = p->first[half]; i < p->end[half]; i++)
            p->block_of[p->order[i]] = half;
    }
}

/* Separates, for each class, the states that lead into `block` from those that do not. The block
 * is copied first, since it may be split itself. */
static void split_by_block(struct partition *p, const struct dfa *dfa, uint32_t block)
{
    uint32_t size = p->end[block] - p->first[block];
    memcpy(p->splitter, p->order + p->first[block], size * sizeof *p->splitter);
    for (size_t c = 0; c < dfa->class_count; c++) {
        for (uint32_t i = 0; i < size; i++) {
            const uint32_t *range = p->first_source + c * dfa->state_count + p->splitter[i];
            for (uint32_t edge = range[0]; edge < range[1]; edge++)
                mark(p, p->sources[edge]);
        }
        split_marked(p);
    }
}

/* Starts from one block for each distinct label, and splits until no block splits another. */
static void refine(struct partition *p, const struct dfa *dfa, const uint8_t *labels)
{
    for (unsigned bit = 1; bit < WHEN_LIMIT; bit <<= 1) {
        for (uint32_t state = 0; state < dfa->state_count; state++) {
            if (labels[state] & bit)
                mark(p, state);
        }
        split_marked(p);
    }
    /* Splitting by block 0 would follow from splitting by all the others. */
    for (uint32_t block = 1; block < p->block_count; block++)
        split_by_block(p, dfa, block);
}

/* Numbers the blocks by their least states, so each row moves towards the front or stays. */
static void merge_states(struct partition *p, struct dfa *dfa, uint8_t *labels)
{
    uint32_t *number = p->marked, *least = p->splitter, count = 0;
    memset(number, 0xff, p->block_count * sizeof *number);
    for (uint32_t state = 0; state < dfa->state_count; state++) {
        if (number[p->block_of[state]] == UNNUMBERED) {
            least[count] = state;
            number[p->block_of[state]] = count++;
        }
    }
    for (size_t state = 0; state < count; state++) {
        const uint32_t *row = dfa_row(dfa, least[state]);
        for (uint32_t c = 0; c < dfa->class_count; c++)
            dfa->next[state * dfa->class_count + c] = number[p->block_of[row[c]]];
        labels[state] = labels[least[state]];
    }
    dfa->state_count = count;
}

static bool same_column(const struct dfa *dfa, uint32_t a, uint32_t b)
{
    for (uint32_t state = 0; state < dfa->state_count; state++) {
        if (dfa_row(dfa, state)[a] != dfa_row(dfa, state)[b])
            return false;
    }
    return true;
}

/* Merges the classes whose columns have become equal, and packs the table. */
static void merge_classes(struct dfa *dfa)
{
    uint8_t number[256] = {0}, kept[256] = {0};
    uint32_t count = 1;
    for (uint32_t c = 1; c < dfa->class_count; c++) {
        uint32_t same = 0;
        while (same < count && !same_column(dfa, kept[same], c))
            same++;
        if (same == count)
            kept[count++] = (uint8_t)c;
        number[c] = (uint8_t)same;
    }
    for (size_t state = 0; state < dfa->state_count; state++) {
        for (uint32_t c = 0; c < count; c++)
            dfa->next[state * count + c] = dfa->next[state * dfa->class_count + kept[c]];
    }
    for (unsigned byte = 0; byte < 256; byte++)
        dfa->class_of[byte] = number[dfa->class_of[byte]];
    dfa->class_count = count;
}

bool dfa_minimize(struct dfa *dfa, uint8_t *labels)
{
    struct partition partition;
    if (!partition_init(&partition, dfa))
        return false;
    reverse_edges(&partition, dfa);
    refine(&partition, dfa, labels);
    merge_states(&partition, dfa, labels);
    free(partition.order);
    merge_classes(dfa);
    size_t edges = MAX((size_t)dfa->state_count * dfa->class_count, (size_t)1);
    uint32_t *smaller = realloc(dfa->next, edges * sizeof *smaller);
    if (smaller)
        dfa->next = smaller;
    return true;
}
