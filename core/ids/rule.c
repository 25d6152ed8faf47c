/* The look-up of an address or a port in a rule's header. */
#include "core/ids/rule.h"

bool ids_intervals_contain(const struct ids_intervals *intervals, struct ids_point point)
{
    size_t low = 0, high = intervals->count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (ids_point_is_below(intervals->items[middle].last, point))
            low = middle + 1;
        else
            high = middle;
    }
    return low < intervals->count && !ids_point_is_below(point, intervals->items[low].first);
}
