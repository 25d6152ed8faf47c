/* The two uses of marks: iterations that were tried, and the targets of a literal skip. */
#include "core/engines/confirm/marks.h"

static void restart(struct marks *marks, uint64_t offset)
{
    marks->bits.count = 0;
    marks->from = marks->to = offset;
}

bool marks_revisit(struct marks *marks, uint64_t start, uint64_t offset)
{
    assert(start <= offset);
    /* An earlier start must not rely on a later one's marks, and a start beyond them all has no
     * use for them. */
    if (start < marks->start || (start > marks->start && start >= marks->to))
        restart(marks, start);
    marks->start = start;
    if (bitset_has(&marks->bits, offset - marks->from))
        return true;
    if (bitset_add(&marks->bits, offset - marks->from))
        marks->to = MAX(marks->to, offset + 1);
    return false;
}

/* Searches for the text's first byte with the vector kernel, and then compares the rest. */
static uint64_t find_target(const struct literal_skip *skip, const struct byte_kernels *kernels,
                            const struct view *view, uint64_t offset)
{
    assert(skip->len > 0 && skip->len <= SKIP_MAX_TEXT);
    for (; offset < view->end; offset++) {
        offset += kernels->find(&skip->text[0], view_at(view, offset), view->end - offset);
        if (offset + skip->len > view->end)
            break;
        uint32_t same = 1;
        while (same < skip->len && byte_class_has(&skip->text[same], *view_at(view, offset + same)))
            same++;
        if (same == skip->len)
            return offset;
    }
    return view->end;
}

uint64_t marks_next_target(struct marks *marks, const struct literal_skip *skip,
                           const struct byte_kernels *kernels, const struct view *view,
                           uint64_t offset)
{
    if (offset < marks->from || offset > marks->to)
        restart(marks, offset);
    uint64_t known = bitset_next(&marks->bits, offset - marks->from);
    if (known != UINT64_MAX)
        return marks->from + known;
    uint64_t target = find_target(skip, kernels, view, marks->to);
    if (target == view->end)
        marks->to = MAX(view->end, offset);
    else if (bitset_add(&marks->bits, target - marks->from))
        marks->to = target + 1;
    return target;
}
