/* riffle reports every end, so tok_[a-z]{4,} matches "tok_abcdef" three times. Those are one
 * finding. A match joins an earlier one of its rule when
 *
 *   - it has the same start, and ends on the same line or just after it; or
 *   - it overlaps that one and ends one character later, as [0-9]{4} does in a longer number.
 *
 * Two keys that (?s)BEGIN.*END finds on different lines have the same start too, and stay two.
 *
 * A finding is kept open until the scan has passed its line, so it makes no difference where a
 * stream was cut. Its text is copied as it grows, since the window may have moved on by then. */
#include "cli/merger.h"

#include "cli/layers.h"
#include "core/base/error.h"

#define MAX_GROWTH_BYTES 4096 /* In one step. It bounds what a long line keeps open. */

static void finding_fini(struct merged_finding *finding)
{
    free(finding->rule);
    free(finding->message);
    free(finding->name);
    buffer_fini(&finding->path);
    buffer_fini(&finding->text);
}

/* The part of [from, to) that the window holds from its start on. */
static struct span window_part(const struct source *source, uint64_t from, uint64_t to)
{
    if (from < source->base || from >= MIN(to, source->end))
        return span_of("");
    return (struct span){source_at(source, from), (size_t)(MIN(to, source->end) - from)};
}

/* Whether a match that ends at this offset is too late to join the finding. */
static bool is_out_of_reach(const struct merged_finding *finding, const struct source *source,
                            uint64_t end)
{
    if (end <= finding->end + 1)
        return false;
    if (end - finding->end > MAX_GROWTH_BYTES)
        return true;
    struct span gap = window_part(source, finding->end, end - 1);
    return span_find(gap, '\n') < gap.len;
}

static uint64_t count_characters(struct span text)
{
    uint64_t count = 0;
    for (size_t i = 0; i < text.len; i++)
        count += !utf8_is_continuation(text.data[i]);
    return count;
}

static bool joins(const struct merged_finding *finding, const struct source *source,
                  const struct finding *match)
{
    if (finding->whole_input || strcmp(finding->rule, match->rule) != 0)
        return false;
    if (match->start == finding->start)
        return !is_out_of_reach(finding, source, match->end);
    return (match->start < finding->end || match->start == START_UNKNOWN) &&
           match->end >= finding->end && match->end - finding->end <= UTF8_MAX_BYTES &&
           count_characters(window_part(source, finding->end + 1, match->end)) == 0;
}

/* Extends the finding to an offset. */
static void grow(struct merged_finding *finding, const struct source *source, uint64_t end)
{
    if (end <= finding->end)
        return;
    struct span more =
        span_head(window_part(source, finding->end, end), MERGED_MAX_TEXT - finding->text.len);
    if (!finding->partial)
        buffer_bytes(&finding->text, more.data, more.len);
    finding->partial |= more.len < end - finding->end;
    finding->end = end;
}

/* Makes the finding an empty one at `start`, or as near to it as the window reaches. */
static void locate(struct merger *merger, struct merged_finding *finding, struct source *source,
                   uint64_t start, bool in_input)
{
    finding->start = finding->end = start;
    finding->text.len = 0;
    finding->partial = false;
    if (source->base == UINT64_MAX)
        return;
    start = MIN(MAX(start, source->base), source->end);
    struct source_place place = source_place(source, start);
    finding->line = place.line;
    finding->column = finding->character = start - place.line_start + 1;
    uint64_t from = place.line_start, before = 0;
    if (in_input && merger->counted_to > from && merger->counted_to >= source->base) {
        from = MIN(merger->counted_to, start);
        before = merger->counted - count_characters(window_part(source, from, merger->counted_to));
    }
    if (from < source->base)
        return;
    finding->character = before + count_characters(window_part(source, from, start)) + 1;
    if (in_input && start > merger->counted_to) {
        merger->counted_to = start;
        merger->counted = finding->character - 1;
    }
}

static bool open_finding(struct merger *merger, struct source *source, const struct finding *match)
{
    if (!ARRAY_RESERVE(merger->open, merger->capacity, merger->count + 1))
        return false;
    struct merged_finding *finding = &merger->open[merger->count++];
    bool inside = finding_path(match), known = match->start != START_UNKNOWN;
    *finding = (struct merged_finding){
        .rule = strdup(match->rule),
        .message = match->message ? strdup(match->message) : NULL,
        .name = inside ? strdup(source->name) : NULL,
        .line = 1,
        .column = 1,
        .character = 1,
        .whole_input = !known && (match->message || match->details ||
                                  !(merger->streaming || (match->place && match->place->line))),
    };
    layers_write_path(&finding->path, match);
    if (finding->whole_input) {
        finding->end = match->end;
    } else {
        locate(merger, finding, source, known ? match->start : match->end - (match->end > 0),
               !match->place);
        grow(finding, source, match->end);
        finding->partial |= !known;
    }
    return finding->rule && !match->message == !finding->message && !inside == !finding->name &&
           !finding->path.failed;
}

static enum riffle_code print_settled(struct merger *merger, const char *file,
                                      const struct source *source, uint64_t end,
                                      struct riffle_error *err)
{
    bool ok = true;
    for (; ok && merger->first < merger->count; merger->first++) {
        struct merged_finding *finding = &merger->open[merger->first];
        if (!finding->whole_input && !is_out_of_reach(finding, source, end))
            break;
        ok = !finding->text.failed && merger->print(merger->context, file, finding);
        finding_fini(finding);
    }
    if (merger->first && 2 * merger->first >= merger->count) {
        merger->count -= merger->first;
        memmove(merger->open, merger->open + merger->first, merger->count * sizeof *merger->open);
        merger->first = 0;
    }
    return ok ? RIFFLE_OK : error_nomem(err);
}

enum riffle_code merger_add(struct merger *merger, struct source *input,
                            const struct finding *match, struct riffle_error *err)
{
    struct layer_source room;
    struct source *source = layers_source_of(match, input, &room);
    if (source->rewinds && source_read(source, match->end, 0, err))
        return err->code;
    if (print_settled(merger, input->name, source, match->end, err))
        return err->code;
    uint64_t least =
        match->start == START_UNKNOWN ? match->end - MIN(match->end, UTF8_MAX_BYTES) : match->start;
    for (size_t i = merger->count; i-- > merger->first && merger->open[i].end >= least;) {
        struct merged_finding finding = merger->open[i];
        if (!joins(&finding, source, match))
            continue;
        uint64_t end = MAX(finding.end, match->end);
        if (match->start < finding.start)
            locate(merger, &finding, source, match->start, !match->place);
        grow(&finding, source, end);
        memmove(&merger->open[i], &merger->open[i + 1], (merger->count - i - 1) * sizeof finding);
        merger->open[merger->count - 1] = finding;
        return RIFFLE_OK;
    }
    if (open_finding(merger, source, match))
        return RIFFLE_OK;
    merger_fini(merger);
    return error_nomem(err);
}

enum riffle_code merger_advance(struct merger *merger, const struct source *input, uint64_t offset,
                                struct riffle_error *err)
{
    if (offset == UINT64_MAX)
        merger->counted_to = merger->counted = 0;
    return print_settled(merger, input->name, input, offset + (offset < UINT64_MAX), err);
}

void merger_fini(struct merger *merger)
{
    for (size_t i = merger->first; i < merger->count; i++)
        finding_fini(&merger->open[i]);
    free(merger->open);
    *merger = (struct merger){.print = merger->print, .context = merger->context};
}
