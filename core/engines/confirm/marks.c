#include "core/engines/confirm/marks.h"

static void restart(struct marks *marks, uint64_t offset)
{
    marks->bits.count = 0;
    marks->from = marks->to = offset;
}

bool marks_revisit(struct marks *marks, uint64_t start, uint64_t offset)
{
    if (start < marks->start || (start > marks->start && start >= marks->to))
        restart(marks, start);
    marks->start = start;
    if (bitset_has(&marks->bits, offset - marks->from))
        return true;
    if (bitset_add(&marks->bits, offset - marks->from))
        marks->to = MAX(marks->to, offset + 1);
    return false;
}

static uint64_t find_landing(const struct leap *leap, const struct byte_kernels *kernels,
                             const struct view *view, uint64_t offset)
{
    for (; offset < view->end; offset++) {
        offset += kernels->find(&leap->text[0], view_at(view, offset), view->end - offset);
        if (offset + leap->len > view->end)
            break;
        uint32_t same = 1;
        while (same < leap->len && byte_class_has(&leap->text[same], *view_at(view, offset + same)))
            same++;
        if (same == leap->len)
            return offset;
    }
    return view->end;
}

uint64_t marks_next_landing(struct marks *marks, const struct leap *leap,
                            const struct byte_kernels *kernels, const struct view *view,
                            uint64_t offset)
{
    if (offset < marks->from || offset > marks->to)
        restart(marks, offset);
    uint64_t known = bitset_next(&marks->bits, offset - marks->from);
    if (known != UINT64_MAX)
        return marks->from + known;
    uint64_t landing = find_landing(leap, kernels, view, marks->to);
    if (landing == view->end)
        marks->to = MAX(view->end, offset);
    else if (bitset_add(&marks->bits, landing - marks->from))
        marks->to = landing + 1;
    return landing;
}
