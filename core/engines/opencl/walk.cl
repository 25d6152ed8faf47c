/* The failureless scan: a walk down the table's `rows` hot rows from each of the first `starts`
 * positions. A walk yields an event (end, state) at each terminal state, and at the cold state
 * where it leaves the table. Follows table.cl.
 *
 * A group takes `span` positions in rounds, with a work-item for each position of a round, so that
 * neighbours read neighbouring bytes and the copy of the first rows into local memory is paid for
 * once. Events are packed in local memory and written out together. *count goes on rising when
 * `events` is full, which tells the host how much room to try again with. Past `flood` the host
 * wants none of them, and groups give up. */
#define STAGED 256

__kernel void walk(__global const uchar *text, uint len, uint starts, uint span,
                   __global const uchar *letter_of, __global const uint *table, uint rows,
                   uint letters, __local uint *top, uint top_rows, __global uint2 *events,
                   uint capacity, volatile __global uint *count, uint flood)
{
    __local uchar local_letter_of[256];
    __local uint2 staged[STAGED];
    __local uint staged_len, staged_start, group_end;
    uint item = get_local_id(0), items = get_local_size(0), first = get_group_id(0) * span;
    for (uint i = item; i < 256; i += items)
        local_letter_of[i] = letter_of[i];
    for (uint i = item; i < top_rows * letters; i += items)
        top[i] = table[i];
    if (item == 0) {
        staged_len = 0;
        group_end = *count > flood ? 0 : min(first + span, starts);
    }
    barrier(CLK_LOCAL_MEM_FENCE);

    for (uint start = first + item, stop = group_end; start < stop; start += items) {
        uint at = start, state = 0;
        do {
            uint cell = state * letters + local_letter_of[text[at++]];
            uint entry = state < top_rows ? top[cell] : table[cell];
            state = entry & ~MATCH;
            if (entry >= rows) {
                uint place = atomic_inc(&staged_len);
                if (place < STAGED)
                    staged[place] = (uint2)(at, state);
                else if ((place = atomic_inc(count)) < capacity)
                    events[place] = (uint2)(at, state);
                else if (place > flood)
                    stop = 0;
            }
        } while (state && state < rows && at < len);
    }
    barrier(CLK_LOCAL_MEM_FENCE);

    uint kept = min(staged_len, (uint)STAGED);
    if (item == 0 && kept)
        staged_start = atomic_add(count, kept);
    barrier(CLK_LOCAL_MEM_FENCE);

    for (uint i = item; i < kept; i += items) {
        if (staged_start + i < capacity)
            events[staged_start + i] = staged[i];
    }
}
