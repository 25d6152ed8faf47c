#include "cli/output.h"

#include <inttypes.h>

#include "cli/layers.h"
#include "cli/terminal.h"
#include "cli/verdict.h"
#include "core/base/error.h"

#define MATCH_COLUMNS ((size_t)120) /* The most that is shown of a long match. */
#define MAX_LOOKAHEAD 256           /* Matches that are searched for a longer form of this one. */

/* The parameters of ANSI colour sequences, as grep uses them. */
#define FILE_COLOUR "35"
#define PLACE_COLOUR "32"
#define RULE_COLOUR "36"
#define MATCH_COLOUR "1;31"
#define PLAIN ""

#define REDACTED "REDACTED"

static void set_colour(const struct output *output, const char *colour)
{
    if (output->colour)
        printf("\x1b[%sm", colour);
}

static void print_coloured(const struct output *output, const char *colour, const char *text)
{
    set_colour(output, colour);
    print_text(stdout, text);
    set_colour(output, PLAIN);
}

static void print_rule(const struct output *output, const char *rule)
{
    fputs(": rule ", stdout);
    print_coloured(output, RULE_COLOUR, rule);
}

static bool is_line_end(uint8_t byte)
{
    return byte == '\n' || byte == '\r';
}

/* Prints the part of the line that comes before a match, without its indentation. A long one is
 * cut at a character's boundary, and begins with "...". */
static void print_before(const struct source *source, uint64_t start, uint64_t line_start)
{
    uint64_t from = start, least = MAX(line_start, source->base);
    for (size_t width = 0; from > least && width < CONTEXT_BYTES;)
        width += escaped_width(*source_at(source, --from));
    if (from > line_start) {
        fputs("...", stdout);
        for (int i = 0; i < 3 && from < start && continues_character(*source_at(source, from)); i++)
            from++;
    }
    while (from < start && (*source_at(source, from) == ' ' || *source_at(source, from) == '\t'))
        from++;
    print_escaped(stdout, source_at(source, from), (size_t)(start - from));
}

/* Prints the rest of the line after a match, cut short if it is long. */
static void print_after(const struct source *source, uint64_t end)
{
    const uint8_t *text = source_at(source, end);
    size_t len = 0, room = (size_t)MIN(source->end - end, CONTEXT_BYTES + 1);
    while (len < room && !is_line_end(text[len]))
        len++;
    print_clipped(stdout, text, len, CONTEXT_BYTES);
}

/* file:line:column: rule ID "text": its line. Colour marks the text in place of the quotes. */
static void print_in_context(const struct output *output, struct source *source,
                             const struct finding *match)
{
    assert(match->end >= source->base && match->end <= source->end);
    /* When the start is unknown or has left the window, only the last byte is marked. */
    bool whole = match->start >= source->base && match->start <= match->end;
    uint64_t start = whole ? match->start : MAX(match->end, source->base + 1) - 1;
    const uint8_t *text = source_at(source, start);
    size_t len = (size_t)(match->end - start);
    struct source_place place = source_place(source, start);
    set_colour(output, PLACE_COLOUR);
    printf(":%" PRIu64 ":%" PRIu64, place.line, start - place.line_start + 1);
    set_colour(output, PLAIN);
    print_rule(output, match->rule);
    if (!whole) {
        fputs(" ends here", stdout);
    } else if (!output->colour) {
        fputs(" \"", stdout);
        print_clipped(stdout, text, len, MATCH_COLUMNS / 2);
        putchar('"');
    }
    fputs(": ", stdout);
    print_before(source, start, place.line_start);
    set_colour(output, MATCH_COLOUR);
    print_clipped(stdout, text, len, MATCH_COLUMNS);
    set_colour(output, PLAIN);
    if (!len || text[len - 1] != '\n')
        print_after(source, match->end);
}

/* Prints one finding for people, with as much of its text as the window still holds. */
static enum riffle_code print_readable(const struct output *output, struct source *source,
                                       const struct finding *match, struct riffle_error *err)
{
    struct layer_source room;
    source = layers_source_of(match, source, &room);
    if (source->rewinds && source_read(source, match->end + CONTEXT_BYTES + 1, 0, err))
        return err->code;
    print_coloured(output, FILE_COLOUR, source->name);
    if (match->details) {
        print_rule(output, match->rule);
        verdict_print(match->details);
    } else if (match->message) {
        print_rule(output, match->rule);
        fputs(": ", stdout);
        print_text(stdout, match->message);
    } else if (match->end < source->base || match->end > source->end) {
        print_rule(output, match->rule);
        printf(" ends at byte %" PRIu64, match->end);
    } else {
        print_in_context(output, source, match);
    }
    putchar('\n');
    return RIFFLE_OK;
}

/* Whether one of the `later` matches that follow is this one made a byte longer. A rule such as
 * \d+ matches after every digit of a number, and people want to see only the longest form. */
static bool grows_by_a_byte(const struct finding *match, size_t later)
{
    for (size_t i = 1; i <= MIN(later, (size_t)MAX_LOOKAHEAD) && match[i].end <= match->end + 1;
         i++)
        if (match[i].end > match->end && match[i].start == match->start &&
            strcmp(match[i].rule, match->rule) == 0)
            return true;
    return false;
}

/* Prints what has been written to output->line, and empties that. False when out of memory. */
static bool print_line(struct output *output)
{
    if (!output->line.failed && output->line.len)
        fwrite_unlocked(output->line.data, 1, output->line.len, stdout);
    output->line.len = 0;
    return !output->line.failed;
}

static void write_finding(struct buffer *line, const char *file,
                          const struct merged_finding *finding, bool redact)
{
    buffer_text(line, "{\"file\":");
    buffer_string(line, file);
    buffer_bytes(line, finding->path.data, finding->path.len);
    buffer_text(line, ",\"rule\":");
    buffer_string(line, finding->rule);
    buffer_format(line,
                  ",\"line\":%" PRIu64 ",\"column\":%" PRIu64 ",\"start\":%" PRIu64
                  ",\"end\":%" PRIu64 ",\"text\":",
                  finding->line, finding->column, finding->start, finding->end);
    if (redact || !finding->text.len)
        buffer_string(line, redact ? REDACTED : "");
    else
        buffer_string_bytes(line, finding->text.data, finding->text.len);
    buffer_text(line, finding->partial ? ",\"partial\":true" : "");
    if (finding->message) {
        buffer_text(line, ",\"msg\":");
        buffer_string(line, finding->message);
    }
    buffer_text(line, "}\n");
}

/* The rest of the line is left out too: it may hold another secret, or the rest of this one. */
static void print_redacted(const struct output *output, const char *file,
                           const struct merged_finding *finding)
{
    print_coloured(output, FILE_COLOUR, finding->name ? finding->name : file);
    if (!finding->whole_input) {
        set_colour(output, PLACE_COLOUR);
        printf(":%" PRIu64 ":%" PRIu64, finding->line, finding->column);
        set_colour(output, PLAIN);
    }
    print_rule(output, finding->rule);
    fputs(": ", stdout);
    print_text(stdout, finding->message ? finding->message : REDACTED);
    putchar('\n');
}

static bool print_merged(void *context, const char *file, const struct merged_finding *finding)
{
    struct output *output = context;
    output->printed++;
    progress_clear();
    if (output->sarif)
        sarif_write_result(&output->log, &output->line, file, finding, output->redact);
    else if (output->findings)
        write_finding(&output->line, file, finding, output->redact);
    else
        print_redacted(output, file, finding);
    return print_line(output);
}

static bool merges(const struct output *output)
{
    return output_shows_text(output) && (output->findings || output->sarif || output->redact);
}

static enum riffle_code add_merged(struct output *output, struct source *source,
                                   const struct finding *found, size_t count,
                                   struct riffle_error *err)
{
    enum riffle_code rc = RIFFLE_OK;
    for (size_t i = 0; !rc && i < count; i++)
        rc = merger_add(&output->merger, source, &found[i], err);
    /* Only a stream brings the matches of one layer in several calls. */
    return rc || output->merger.streaming
               ? rc
               : merger_advance(&output->merger, source, UINT64_MAX, err);
}

static enum riffle_code print_name(struct output *output, const struct source *source,
                                   struct riffle_error *err)
{
    if (output->named)
        return RIFFLE_OK;
    output->named = true;
    if (!output->json) {
        print_coloured(output, FILE_COLOUR, source->name);
        putchar('\n');
        return RIFFLE_OK;
    }
    buffer_text(&output->line, "{\"file\":");
    buffer_string(&output->line, source->name);
    buffer_text(&output->line, "}\n");
    return print_line(output) ? RIFFLE_OK : error_nomem(err);
}

static enum riffle_code print_json(struct output *output, const struct source *source,
                                   const struct finding *finding, struct riffle_error *err)
{
    struct buffer *line = &output->line;
    buffer_text(line, "{\"file\":");
    buffer_string(line, source->name);
    layers_write_path(line, finding);
    buffer_text(line, ",\"rule\":");
    buffer_string(line, finding->rule);
    buffer_text(line, output->count ? ",\"count\":" : ",\"end\":");
    buffer_number(line, output->count ? finding->count : finding->end);
    if (finding->details) {
        verdict_write_json(line, finding->details, output->redact);
    } else if (finding->message) {
        buffer_text(line, ",\"msg\":");
        buffer_string(line, finding->message);
    }
    buffer_text(line, "}\n");
    return print_line(output) ? RIFFLE_OK : error_nomem(err);
}

/* Adds to a rule's number in a table that is made on first use. False when out of memory. */
static bool add_count(json_t **table, const char *rule, uint64_t count)
{
    if (!*table)
        *table = json_object();
    json_int_t sum = json_integer_value(json_object_get(*table, rule)) + (json_int_t)count;
    return json_object_set_new_nocheck(*table, rule, json_integer(sum)) == 0;
}

enum riffle_code output_begin(struct output *output, struct riffle_error *err)
{
    output->merger = (struct merger){.print = print_merged, .context = output};
    if (output->sarif)
        sarif_write_start(&output->line);
    return print_line(output) ? RIFFLE_OK : error_nomem(err);
}

enum riffle_code output_advance(struct output *output, const struct source *source, uint64_t offset,
                                struct riffle_error *err)
{
    output->merger.streaming = true;
    return merger_advance(&output->merger, source, offset, err);
}

void output_fault(struct output *output, const char *name, const char *message)
{
    if (output->sarif)
        sarif_add_fault(&output->log, name, message);
}

enum riffle_code output_found(struct output *output, struct source *source,
                              const struct finding *found, size_t count, struct riffle_error *err)
{
    enum riffle_code rc = RIFFLE_OK;
    if (!count || output->quiet)
        return rc;
    progress_clear();
    if (output->names)
        return print_name(output, source, err);
    if (merges(output))
        return add_merged(output, source, found, count, err);
    for (size_t i = 0; !rc && i < count; i++) {
        if (output_shows_text(output) && found[i].start != START_UNKNOWN &&
            grows_by_a_byte(&found[i], count - 1 - i))
            continue;
        output->printed += output->count ? found[i].count : 1;
        if (output->count)
            rc = add_count(&output->counts, found[i].rule, found[i].count) ? rc : error_nomem(err);
        else if (output->json)
            rc = print_json(output, source, &found[i], err);
        else
            rc = print_readable(output, source, &found[i], err);
    }
    return rc;
}

void output_undecided(struct output *output, struct source *source,
                      const struct finding_list *undecided)
{
    for (size_t i = 0; i < undecided->count; i++) {
        const struct finding *finding = &undecided->items[i];
        struct layer_source room;
        if (!finding->rule || !json_object_get(output->undecided, finding->rule))
            output_fault(output, source->name, finding->message);
        if (!finding->rule)
            complain("%s: incomplete: %s", layers_source_of(finding, source, &room)->name,
                     finding->message);
        if (!finding->rule || json_object_get(output->undecided, finding->rule))
            continue;
        complain("%s: incomplete: rule %s: %s", source->name, finding->rule, finding->message);
        add_count(&output->undecided, finding->rule, 1); /* A failure only repeats the message. */
    }
}

enum riffle_code output_end_input(struct output *output, const struct source *source,
                                  struct riffle_error *err)
{
    enum riffle_code rc = merger_advance(&output->merger, source, UINT64_MAX, err);
    output->merger.streaming = output->named = false;
    const char *rule;
    json_t *number;
    json_object_foreach (output->counts, rule, number) {
        struct finding total = {.rule = rule, .count = (uint64_t)json_integer_value(number)};
        progress_clear();
        if (output->json) {
            rc = rc ? rc : print_json(output, source, &total, err);
            continue;
        }
        print_coloured(output, FILE_COLOUR, source->name);
        print_rule(output, rule);
        printf(": %" PRIu64 "\n", total.count);
    }
    json_object_clear(output->counts);
    json_object_clear(output->undecided);
    return rc;
}

enum riffle_code output_end(struct output *output, bool successful, struct riffle_error *err)
{
    if (output->sarif)
        sarif_write_end(&output->log, &output->line, successful);
    return print_line(output) ? RIFFLE_OK : error_nomem(err);
}

void output_fini(struct output *output)
{
    merger_fini(&output->merger);
    sarif_fini(&output->log);
    json_decref(output->counts);
    json_decref(output->undecided);
    buffer_fini(&output->line);
}
