/* A reply starts with `ok`, so each further member is written with a comma before it. The names
 * of members are constants, and need no escaping. */
#include "proto/native/reply.h"

#include <inttypes.h>
#include <xxhash.h>

#include "proto/native/reply_unpack.h"

static inline void write_name(struct buffer *out, const char *name)
{
    buffer_text(out, ",\"");
    buffer_text(out, name);
    buffer_text(out, "\":");
}

static inline void write_number(struct buffer *out, const char *name, uint64_t value)
{
    write_name(out, name);
    buffer_number(out, value);
}

static int append_dump(const char *text, size_t len, void *out)
{
    buffer_bytes(out, text, len);
    return 0;
}

static void write_value(struct buffer *out, const json_t *value)
{
    if (json_is_integer(value) && json_integer_value(value) >= 0)
        buffer_number(out, (uint64_t)json_integer_value(value));
    else if (json_is_string(value))
        buffer_string_bytes(out, json_string_value(value), json_string_length(value));
    else if (json_dump_callback(value, append_dump, out, JSON_COMPACT | JSON_ENCODE_ANY) != 0)
        out->failed = true;
}

static void write_id(struct buffer *out, const struct request_id *id)
{
    if (!id || !(id->number[0] || id->text[0] || id->value))
        return;
    write_name(out, "id");
    if (id->number[0])
        buffer_text(out, id->number);
    else if (id->value)
        write_value(out, id->value);
    else
        buffer_string(out, id->text);
}

static void write_string(struct buffer *out, const char *name, const char *value)
{
    write_name(out, name);
    buffer_string(out, value);
}

static void write_place(struct buffer *out, const char *file, unsigned line, unsigned column)
{
    if (file && *file)
        write_string(out, "file", file);
    if (line)
        write_number(out, "line", line);
    if (column)
        write_number(out, "column", column);
}

void reply_fault(struct buffer *out, const struct request_id *id, const struct fault *fault)
{
    const struct riffle_error *err = &fault->error;
    char message[sizeof *err];
    buffer_text(out, "{\"ok\":false");
    write_id(out, id);
    buffer_text(out, ",\"error\":{\"code\":");
    buffer_string(out, fault_name(fault->code));
    write_string(out, "message", riffle_error_format(err, false, message, sizeof message));
    write_place(out, err->file, err->line, err->column);
    if (err->excerpt[0]) {
        write_string(out, "excerpt", err->excerpt);
        write_number(out, "caret", err->caret);
    }
    buffer_text(out, "}}\n");
}

static void write_members(struct buffer *out, json_t *object)
{
    const char *name;
    json_t *value;
    json_object_foreach (object, name, value) {
        write_name(out, name);
        write_value(out, value);
    }
}

static void write_notices(struct buffer *out, const char *name, const struct riffle_notice *notices,
                          size_t count)
{
    write_name(out, name);
    buffer_text(out, "[");
    for (size_t i = 0; i < count; i++) {
        buffer_text(out, i ? ",{\"rule\":" : "{\"rule\":");
        buffer_string(out, notices[i].id);
        write_string(out, "reason", notices[i].message);
        write_place(out, notices[i].file, notices[i].line, notices[i].column);
        buffer_text(out, "}");
    }
    buffer_text(out, "]");
}

/* Copies a string constant without its terminator, and gives the end of the copy. */
#define PUT(to, text) ((char *)memcpy(to, text, sizeof(text) - 1) + sizeof(text) - 1)

enum {
    SHORT_ID_BYTES = 64, /* A longer id, or one that needs escaping, takes the slow path. */
    MATCH_BYTES = SHORT_ID_BYTES + 3 * DECIMAL_MAX_DIGITS + 48,
};

/* Writes a match up to its closing brace. There may be millions, so room is checked just once. */
static void write_match(struct buffer *out, const char *id, const struct riffle_match *match,
                        struct response_shape shape)
{
    if (!buffer_reserve(out, MATCH_BYTES))
        return;
    char *to = PUT(out->data + out->len, "{\"rule\":\"");
    size_t len = 0;
    for (; len < SHORT_ID_BYTES && json_is_plain((uint8_t)id[len]); len++)
        *to++ = id[len];
    *to++ = '"';
    if (UNLIKELY(id[len])) {
        buffer_text(out, "{\"rule\":");
        buffer_string(out, id);
        if (!buffer_reserve(out, MATCH_BYTES))
            return;
        to = out->data + out->len;
    }
    if (shape.item)
        to = decimal_put(PUT(to, ",\"item\":"), match->item);
    if (shape.start && match->start != UNPACK_START_UNKNOWN)
        to = decimal_put(PUT(to, ",\"start\":"), match->start);
    to = decimal_put(PUT(to, ",\"end\":"), match->end);
    out->len = (size_t)(to - out->data);
}

static void write_metadata(struct buffer *out, struct ruleset_rule rule)
{
    for (size_t i = 0; i < rule.tag_count; i++) {
        buffer_text(out, i ? "," : ",\"tags\":[");
        buffer_string(out, rule.tags[i]);
    }
    buffer_text(out, rule.tag_count ? "]" : "");
    if (rule.metadata) {
        write_name(out, "metadata");
        buffer_text(out, rule.metadata);
    }
}

static void write_matches(struct buffer *out, const struct response *response)
{
    const struct ruleset *set = response->rules;
    const struct riffle_result *result = &response->result.found;
    const struct response_shape shape = response->shape;
    enum {
        USUAL_MATCH_BYTES = 32,
        IDS_AT_ONCE = 32,
    };
    buffer_reserve(out, result->match_count * USUAL_MATCH_BYTES + MATCH_BYTES);
    buffer_text(out, ",\"matches\":[");
    const char *ids[IDS_AT_ONCE];
    for (size_t i = 0; i < result->match_count && !out->failed; i++) {
        const struct riffle_match *match = &result->matches[i];
        /* Each id is likely a cache miss, so several are asked for together. */
        for (size_t k = 0; i % IDS_AT_ONCE == 0 && k < MIN(result->match_count - i, IDS_AT_ONCE);
             k++) {
            ids[k] = ruleset_id(set, match[k].rule);
            __builtin_prefetch(ids[k]);
        }
        write_match(out, ids[i % IDS_AT_ONCE], match, shape);
        if (i < response->inside.place_count)
            reply_place(out, &response->inside.places[i]);
        const char *details = ruleset_details(&response->result, i);
        if (details) {
            buffer_text(out, ",");
            buffer_bytes(out, details + 1, strlen(details) - 2); /* Its members alone. */
        } else if (shape.metadata)
            write_metadata(out, ruleset_rule(set, match->rule));
        buffer_text(out, "},");
    }
    out->len -= result->match_count && !out->failed; /* Takes back the last comma. */
    buffer_text(out, "]");
}

struct id_count {
    const char *id;
    uint64_t count;
};

static struct id_count *find_count(struct id_count *table, size_t slots, const char *id)
{
    size_t slot = XXH3_64bits(id, strlen(id)) % slots;
    while (table[slot].id && strcmp(table[slot].id, id) != 0)
        slot = slot + 1 == slots ? 0 : slot + 1;
    table[slot].id = id;
    return &table[slot];
}

/* Rules may share an id, and a JSON object has each key once, so their counts are added up. */
static void write_counts(struct buffer *out, const struct ruleset *set,
                         const struct riffle_result *result)
{
    size_t slots = 2 * result->count_count + 1;
    struct id_count *table = calloc(slots, sizeof *table);
    if (!table) {
        out->failed = true;
        return;
    }
    for (size_t i = 0; i < result->count_count; i++) {
        const struct riffle_count *count = &result->counts[i];
        find_count(table, slots, ruleset_id(set, count->rule))->count += count->count;
    }
    buffer_text(out, ",\"counts\":{");
    const char *separator = "";
    for (size_t i = 0; i < result->count_count; i++) {
        struct id_count *total = find_count(table, slots, ruleset_id(set, result->counts[i].rule));
        if (!total->count)
            continue;
        buffer_text(out, separator);
        buffer_string(out, total->id);
        buffer_text(out, ":");
        buffer_number(out, total->count);
        total->count = 0;
        separator = ",";
    }
    buffer_text(out, "}");
    free(table);
}

/* Lists the rules that could not be decided, and then what could not be unpacked. */
static void write_incomplete(struct buffer *out, const struct response *response)
{
    const struct riffle_result *result = &response->result.found;
    buffer_text(out, ",\"incomplete\":[");
    for (size_t i = 0; i < result->incomplete_count; i++) {
        buffer_text(out, i ? ",{\"rule\":" : "{\"rule\":");
        buffer_string(out, ruleset_id(response->rules, result->incomplete[i].rule));
        write_string(out, "reason", result->incomplete[i].reason);
        buffer_text(out, "}");
    }
    for (size_t i = 0; i < response->inside.gap_count; i++) {
        buffer_text(out, i || result->incomplete_count ? "," : "");
        reply_gap(out, &response->inside.gaps[i], response->shape.item);
    }
    buffer_text(out, "]");
}

static void write_result(struct buffer *out, const struct response *response)
{
    const struct riffle_result *result = &response->result.found;
    if (response->shape.count)
        write_counts(out, response->rules, result);
    else
        write_matches(out, response);
    if (result->truncated)
        buffer_text(out, ",\"truncated\":true");
    if (result->incomplete_count || response->inside.gap_count)
        write_incomplete(out, response);
    if (response->packed)
        write_string(out, "packed", response->packed);
}

static void write_figures(struct buffer *out, const struct stats_figures *figures)
{
    for (const struct stats_figure *figure = figures->items; figure->name; figure++)
        write_number(out, figure->name, figure->value);
}

static void write_set_stats(struct buffer *out, const struct stats_set *set)
{
    char text[sizeof set->failure];
    buffer_format(out, "\"%s\":{\"source\":\"%s\"", set->name,
                  set->configured ? "configuration" : "request");
    write_figures(out, &set->figures);
    for (size_t i = 0; i < set->costliest_count; i++) {
        buffer_text(out, i ? ",{\"rule\":" : ",\"costliest_rules\":[{\"rule\":");
        buffer_string_bytes(out, set->costliest[i].id, strlen(set->costliest[i].id));
        write_number(out, "cost_ns", set->costliest[i].ns);
        buffer_text(out, i + 1 < set->costliest_count ? "}" : "}]");
    }
    if (set->failure.code)
        write_string(out, "reload_error",
                     riffle_error_format(&set->failure, false, text, sizeof text));
    buffer_text(out, "}");
}

static void write_stats(struct buffer *out, const struct stats *stats)
{
    write_string(out, "version", stats->version);
    write_string(out, "isa", stats->isa);
    write_figures(out, &stats->figures);
    for (enum op op = 0; op < OP_KINDS; op++)
        buffer_format(out, "%s\"%s\":%" PRIu64, op ? "," : ",\"requests\":{", op_name(op),
                      stats->requests[op]);
    for (enum fault_code code = 1; code < FAULT_CODES; code++)
        buffer_format(out, "%s\"%s\":%" PRIu64, code > 1 ? "," : "},\"errors\":{", fault_name(code),
                      stats->errors[code]);
    buffer_text(out, "},\"sets\":{");
    for (size_t i = 0; i < stats->set_count; i++) {
        buffer_text(out, i ? "," : "");
        write_set_stats(out, &stats->sets[i]);
    }
    buffer_text(out, "}");
}

/* What a load, or the reload of one set, says of the set that is now live. */
static void write_loaded(struct buffer *out, const struct ruleset *rules)
{
    write_number(out, "rules", rules->count);
    write_notices(out, "skipped", rules->skipped, rules->skipped_count);
    if (rules->warning_count)
        write_notices(out, "warnings", rules->warnings, rules->warning_count);
}

void reply_response(struct buffer *out, const struct request_id *id, enum op op,
                    const struct response *response)
{
    buffer_text(out, "{\"ok\":true");
    write_id(out, id);
    if (op != OP_PING && op != OP_STATS)
        write_number(out, "generation", response->generation);
    switch (op) {
    case OP_STATS:
        write_stats(out, response->stats);
        break;
    case OP_SCAN:
    case OP_FEED:
    case OP_CLOSE:
        write_number(out, "bytes", response->bytes);
        write_number(out, "scan_us", response->scan_us);
        write_result(out, response);
        break;
    case OP_OPEN:
        write_number(out, "stream", response->stream);
        break;
    case OP_INSPECT:
        write_members(out, response->verdict);
        break;
    case OP_LOAD:
    case OP_RELOAD:
        if (response->rules)
            write_loaded(out, response->rules);
        break;
    default:
        assert(op == OP_PING);
    }
    buffer_text(out, "}\n");
}
