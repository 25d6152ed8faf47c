/* Reads the formats that have one rule on each line, in parallel, and reuses what a reload left
 * unchanged. There are four steps:
 *
 *   1. The text is cut into segments of whole lines (cutter.h).
 *   2. Workers count each segment's lines, which gives every segment its first line number.
 *   3. Workers parse each segment into a block. A segment with the same hash as a block of the
 *      previous rules shares that block instead.
 *   4. The blocks and notices are appended in order, so the first error in the file is the one
 *      reported, whichever worker met it. */
#include <xxhash.h>

#include "core/base/error.h"
#include "core/base/pool.h"
#include "core/rules/cutter.h"
#include "core/rules/reader.h"
#include "core/rules/syntax.h"

struct line_segment {
    struct text text;
    struct block_source source;
    struct rule_block *previous; /* Ended with the same line, so it may be the same. */
    bool reused;
    struct line_reader reader;
};

/* What the workers share. Each of them writes only to the segment that it was given. */
struct segmented_file {
    const struct rule_file *file;
    struct line_segment *segments;
    size_t count, capacity;
    uint64_t seed;
};

enum riffle_code line_fault(struct line_reader *reader, size_t at)
{
    assert(reader->err.code != RIFFLE_OK);
    const struct text_line *line = &reader->line;
    error_locate(&reader->err, reader->file->name, line->number, text_column(line->bytes, at));
    error_excerpt(&reader->err, line->bytes, line->len, at);
    return reader->err.code;
}

/* The id is written backwards from
 * the end of the buffer, because snprintf() would cost more than the rest of a line. */
void line_set_number_id(struct line_reader *reader)
{
    char *end = reader->list_id + sizeof reader->list_id, *at = end;
    for (unsigned number = reader->line.number; number; number /= 10)
        *--at = (char)('0' + number % 10);
    if (reader->file->id_prefix[0]) {
        size_t len = MIN(strlen(reader->file->id_prefix), (size_t)(at - reader->list_id));
        at -= len;
        memcpy(at, reader->file->id_prefix, len);
    }
    reader->id = at;
    reader->id_len = (size_t)(end - at);
}

enum riffle_code line_notice(struct line_reader *reader, struct notices *list,
                             struct pitfall pitfall, size_t at)
{
    if (!pitfall.message)
        return RIFFLE_OK;
    assert(at + pitfall.at <= reader->line.len);
    struct riffle_error what;
    error_set(&what, RIFFLE_OK, "%s", pitfall.message);
    error_locate(&what, reader->file->name, reader->line.number,
                 text_column(reader->line.bytes, at + pitfall.at));
    return notices_add(list, reader->id, reader->id_len, &what) ? RIFFLE_OK
                                                                : error_nomem(&reader->err);
}

enum riffle_code line_add(struct line_reader *reader, struct riffle_rule *rule, size_t at)
{
    assert(reader->line.number > reader->lines_before && at <= reader->line.len);
    if (syntax_check_rule(rule, &reader->err) != RIFFLE_OK)
        return line_fault(reader, at);
    rule->id = reader->id;
    rule->line = reader->line.number - reader->lines_before;
    rule->column = reader->ascii ? (unsigned)at + 1 : text_column(reader->line.bytes, at);
    return block_add(reader->block, rule, reader->id_len) ? RIFFLE_OK : error_nomem(&reader->err);
}

static bool holds_indicators(const struct rule_file *file)
{
    return file->options.format == RIFFLE_FORMAT_INDICATORS ||
           file->options.format == RIFFLE_FORMAT_HOSTS;
}

/* `parts_before` is how many parts the list has so far. If the earlier files have not changed,
 * this file started at the same part of the previous rules. */
static bool cut_segments(struct segmented_file *input, size_t parts_before)
{
    const struct rule_file *file = input->file;
    struct cutter cutter;
    bool ok = cutter_init(&cutter, &file->text, input->seed, file->previous, parts_before);
    /* A row of a table may span lines, and a record of a zone depends on those before it. */
    bool in_order = file->is_table || (file->content.zone && holds_indicators(file));
    while (ok && cutter.rest.len &&
           (ok = ARRAY_RESERVE(input->segments, input->capacity, input->count + 1))) {
        struct cut cut = in_order ? cutter_rest(&cutter) : cutter_next(&cutter);
        input->segments[input->count++] =
            (struct line_segment){.text = cut.text,
                                  .previous = cut.previous,
                                  .source = {.last_line = cut.last_line, .bytes = cut.text.len},
                                  .reader.file = input->file};
    }
    cutter_fini(&cutter);
    return ok;
}

static uint32_t count_lines(const struct text *text)
{
    assert(text->len > 0);
    uint32_t count = text->bytes[text->len - 1] != '\n';
    size_t at = 0;
    /* Summing into a single byte lets the compiler vectorise the inner loop. */
    for (; at + 128 <= text->len; at += 128) {
        uint8_t sum = 0;
        for (size_t i = 0; i < 128; i++)
            sum += text->bytes[at + i] == '\n';
        count += sum;
    }
    for (; at < text->len; at++)
        count += text->bytes[at] == '\n';
    return count;
}

static bool is_ascii(const struct text *text)
{
    uint8_t all = 0;
    for (size_t i = 0; i < text->len; i++)
        all |= text->bytes[i];
    return all < 0x80;
}

/* Hashes the segment, and shares the previous block if that was read from the same text. */
static void try_reuse(const struct segmented_file *input, size_t index, uint64_t seed)
{
    struct line_segment *segment = &input->segments[index];
    XXH128_hash_t hash = XXH3_128bits_withSeed(segment->text.bytes, segment->text.len, seed);
    segment->source.hash[0] = hash.low64;
    segment->source.hash[1] = hash.high64;
    struct rule_block *block = segment->previous;
    if (block && block->source.lines && block->source.hash[0] == hash.low64 &&
        block->source.hash[1] == hash.high64) {
        segment->reader.block = block_ref(block);
        segment->source.lines = block->source.lines;
        segment->reused = true;
    }
}

/* A list's ids are its line numbers, so its blocks can be shared only if they have not moved.
 * Their hash includes the line number, and so must wait for step 3. */
static bool ids_are_lines(const struct segmented_file *input)
{
    return input->file->options.format != RIFFLE_FORMAT_PAT;
}

static void measure_segment(void *context, size_t index, unsigned slot)
{
    const struct segmented_file *input = context;
    struct line_segment *segment = &input->segments[index];
    if (!ids_are_lines(input))
        try_reuse(input, index, input->seed);
    if (!segment->reused)
        segment->source.lines = count_lines(&segment->text);
}

/* Reads one line in the file's format. With skip_invalid, an error becomes a notice. */
static enum riffle_code read_line(struct line_reader *reader)
{
    const struct riffle_read_options *options = &reader->file->options;
    enum riffle_code rc = options->format == RIFFLE_FORMAT_LIST    ? list_read_line(reader)
                          : options->format == RIFFLE_FORMAT_PAT   ? pat_read_line(reader)
                          : options->format == RIFFLE_FORMAT_REGEX ? regex_read_line(reader)
                          : reader->file->is_table                 ? indicators_read_row(reader)
                                                                   : indicators_read_line(reader);
    if (rc == RIFFLE_OK || rc == RIFFLE_ERR_NOMEM || !options->skip_invalid)
        return rc;
    if (!notices_add(&reader->skipped, reader->id, reader->id_len, &reader->err))
        return error_nomem(&reader->err);
    return reader->err.code = RIFFLE_OK;
}

static void parse_segment(void *context, size_t index, unsigned slot)
{
    const struct segmented_file *input = context;
    struct line_segment *segment = &input->segments[index];
    struct line_reader *reader = &segment->reader;
    if (ids_are_lines(input))
        try_reuse(input, index, input->seed + reader->lines_before);
    if (segment->reused)
        return;

    struct rule_block *block = reader->block = block_new(input->file->name);
    if (!block || !block_room(block, segment->text.len) ||
        !ARRAY_RESERVE(block->records, block->capacity, segment->source.lines)) {
        error_nomem(&reader->err);
        return;
    }
    reader->ascii = is_ascii(&segment->text);
    reader->line.number = reader->lines_before;
    if (holds_indicators(input->file))
        indicators_begin(reader);
    while (text_next_line(&segment->text, &reader->line))
        if (reader->line.len && read_line(reader) != RIFFLE_OK)
            return;
    block_trim(block);
    block->source = segment->source;
    /* A block does not keep its notices, so these lines must be parsed again to repeat them. */
    if (reader->skipped.count || reader->warnings.count)
        block->source.lines = 0;
}

/* A hash of everything other than the text that decides what a block holds. */
static uint64_t seed_for(const struct rule_file *file)
{
    const struct riffle_read_options *options = &file->options;
    const struct sniff_result *content = &file->content;
    const uint8_t choices[] = {options->format,  options->caseless,  options->iupac,
                               file->binary,     file->named,        file->is_table,
                               content->adblock, content->delimited, content->mostly_indicators};
    uint64_t seed = XXH3_64bits(choices, sizeof choices);
    seed = XXH3_64bits_withSeed(file->id_prefix, strlen(file->id_prefix), seed);
    if (file->is_table)
        seed = XXH3_64bits_withSeed(file->table.is_read, sizeof file->table.is_read, seed);
    return file->name ? XXH3_64bits_withSeed(file->name, strlen(file->name), seed) : seed;
}

enum riffle_code line_reader_append(struct riffle_rules *rules, struct line_reader *reader,
                                    struct riffle_error *err)
{
    if (reader->err.code != RIFFLE_OK) {
        *err = reader->err;
        return err->code;
    }
    if (!notices_take(&rules->skipped, &reader->skipped) ||
        !notices_take(&rules->warnings, &reader->warnings))
        return error_nomem(err);
    return rules_append(rules, block_ref(reader->block), reader->lines_before, err);
}

void line_reader_fini(struct line_reader *reader)
{
    block_unref(reader->block);
    notices_fini(&reader->skipped);
    notices_fini(&reader->warnings);
}

enum riffle_code lines_read(struct riffle_rules *rules, const struct rule_file *file,
                            struct riffle_error *err)
{
    assert(file->options.format != RIFFLE_FORMAT_AUTO &&
           file->options.format != RIFFLE_FORMAT_JSON);
    struct segmented_file input = {.file = file, .seed = seed_for(file)};
    if (!cut_segments(&input, rules->part_count)) {
        free(input.segments);
        return error_nomem(err);
    }

    pool_for(file->options.pool, 0, input.count, measure_segment, &input);
    for (size_t i = 1; i < input.count; i++)
        input.segments[i].reader.lines_before =
            input.segments[i - 1].reader.lines_before + input.segments[i - 1].source.lines;
    pool_for(file->options.pool, 0, input.count, parse_segment, &input);

    enum riffle_code rc = RIFFLE_OK;
    for (size_t i = 0; i < input.count; i++) {
        struct line_reader *reader = &input.segments[i].reader;
        if (rc == RIFFLE_OK)
            rc = line_reader_append(rules, reader, err);
        line_reader_fini(reader);
    }
    free(input.segments);
    return rc;
}
