/* Builds transition tables, with a work-item for each (state, letter). Neighbouring work-items have
 * neighbouring letters, so they read and write a row together. An entry is a state, with MATCH
 * when a literal ends there. */
#define MATCH 0x80000000u

/* The failureless table: the trie's edges, and 0 where there is none. A state's children are
 * first_child[state] to first_child[state + 1], in order of label. */
__kernel void fill_edges(__global uint *table, uint rows, uint letters,
                         __global const uint *first_child, __global const uchar *labels,
                         __global const uchar *terminal)
{
    uint cell = get_global_id(0);
    uint state = cell / letters, letter = cell % letters;
    if (state >= rows)
        return;
    uint low = first_child[state], end = first_child[state + 1];
    for (uint high = end; low < high;) {
        uint middle = low + (high - low) / 2;
        if (labels[middle] < letter)
            low = middle + 1;
        else
            high = middle;
    }
    table[cell] = low < end && labels[low] == letter ? low | (terminal[low] ? MATCH : 0) : 0;
}

/* Completes the rows of one level of the failureless table. `queue` has each state of the level
 * with its failure link, whose row is shallower and so complete. A missing edge becomes the link's
 * transition, and an edge gives a child whose link is that transition. Children that have rows form
 * the next queue: each group packs its own, and takes room for them with one atomic. */
__kernel void complete_level(__global uint *table, uint rows, uint letters, __global uint *fail,
                             __global const uint2 *queue, uint queue_len,
                             __global uint2 *next_queue, __global uint *next_lens, uint depth)
{
    __local uint group_len, group_start;
    if (get_local_id(0) == 0)
        group_len = 0;
    barrier(CLK_LOCAL_MEM_FENCE);

    uint entry = get_global_id(0) / letters, letter = get_global_id(0) % letters;
    uint2 child = (uint2)(0, 0);
    if (entry < queue_len) {
        uint2 pair = queue[entry];
        uint cell = pair.x * letters + letter;
        uint edge = table[cell];
        uint inherited = depth ? table[pair.y * letters + letter] : 0;
        table[cell] = edge ? edge | (inherited & MATCH) : inherited;
        child = (uint2)(edge & ~MATCH, inherited & ~MATCH);
        if (edge)
            fail[child.x] = child.y;
    }
    uint place = child.x && child.x < rows ? atomic_inc(&group_len) : UINT_MAX;
    barrier(CLK_LOCAL_MEM_FENCE);

    if (get_local_id(0) == 0 && group_len)
        group_start = atomic_add(&next_lens[depth], group_len);
    barrier(CLK_LOCAL_MEM_FENCE);

    if (place != UINT_MAX)
        next_queue[group_start + place] = child;
}
