#include "core/unpack/excerpts.h"

enum {
    MARK_BYTES = 4096, /* Finding a line reads at most this many bytes from the mark before it. */
    TALLY_BYTES = 128, /* A count of this many fits a byte, which lets the loop be vectorised. */
};

void excerpt_text_init(struct excerpt_text *text, struct span bytes)
{
    *text = (struct excerpt_text){.bytes = bytes, .first.number = 1};
}

void excerpt_text_fini(struct excerpt_text *text)
{
    free(text->marks);
}

static size_t count_newlines(const uint8_t *bytes, size_t len)
{
    size_t count = 0, at = 0;
    for (; at + TALLY_BYTES <= len; at += TALLY_BYTES) {
        uint8_t tally = 0;
        for (size_t i = 0; i < TALLY_BYTES; i++)
            tally += bytes[at + i] == '\n';
        count += tally;
    }
    for (; at < len; at++)
        count += bytes[at] == '\n';
    return count;
}

/* The line at index `to` of the text, given the line at index `from`. */
static struct excerpt_line walk_lines(const struct excerpt_text *text, struct excerpt_line line,
                                      size_t from, size_t to)
{
    const uint8_t *bytes = text->bytes.data, *last = memrchr(bytes + from, '\n', to - from);
    if (!last)
        return line;
    return (struct excerpt_line){line.number + count_newlines(bytes + from, to - from),
                                 text->base + (uint64_t)(last - bytes) + 1};
}

void excerpt_text_drop(struct excerpt_text *text, size_t len, bool counts_lines)
{
    assert(len <= text->bytes.len);
    if (counts_lines)
        text->first = walk_lines(text, text->first, 0, len);
    text->bytes = span_from(text->bytes, len);
    text->base += len;
    text->mark_count = 0;
}

/* False when out of memory. */
static bool find_line(struct excerpt_text *text, size_t at, struct excerpt_line *line)
{
    size_t mark = at / MARK_BYTES;
    if (!ARRAY_RESERVE(text->marks, text->mark_capacity, mark + 1))
        return false;
    for (size_t i = text->mark_count; i <= mark; i = ++text->mark_count)
        text->marks[i] =
            i ? walk_lines(text, text->marks[i - 1], (i - 1) * MARK_BYTES, i * MARK_BYTES)
              : text->first;
    *line = walk_lines(text, text->marks[mark], mark * MARK_BYTES, at);
    return true;
}

static bool place_match(struct excerpt_text *text, const struct riffle_match *match, bool has_start,
                        struct arena *arena, struct unpack_place *place)
{
    *place = (struct unpack_place){0};
    if (match->end < text->base)
        return true; /* It became certain long after it ended. */
    size_t end = (size_t)(match->end - text->base), start = end - (end > 0);
    if (has_start && match->start != UNPACK_START_UNKNOWN)
        start = (size_t)(match->start - text->base);
    assert(start <= end && end <= text->bytes.len);
    struct excerpt_line line;
    if (!find_line(text, start, &line))
        return false;
    size_t from = start - MIN(start, (size_t)UNPACK_CONTEXT_BYTES);
    size_t to = end - start > UNPACK_EXCERPT_MATCH_BYTES
                    ? start + UNPACK_EXCERPT_MATCH_BYTES
                    : MIN(end + UNPACK_CONTEXT_BYTES, text->bytes.len);
    place->line = line.number;
    place->column = text->base + start - line.start + 1;
    place->excerpt_at = text->base + from;
    if (to > from)
        place->excerpt =
            (struct span){arena_copy(arena, text->bytes.data + from, to - from), to - from};
    return !arena->failed;
}

void excerpts_add(struct unpack_job *job, struct excerpt_text *text, struct unpack_matches *matches)
{
    struct riffle_result *found = &matches->result.found;
    bool ok = ARRAY_RESERVE(matches->places, matches->place_capacity, found->match_count);
    for (size_t i = matches->place_count; ok && i < found->match_count; i++) {
        if (matches->excerpts.bytes > findings_max_weight(job->findings)) {
            found->match_count = i;
            found->truncated = true;
            break;
        }
        ok = place_match(text, &found->matches[i], job->options->scan.scan.start,
                         &matches->excerpts, &matches->places[i]);
        matches->place_count += ok;
    }
    if (!ok)
        job_fail_nomem(job);
}
