#include "proto/native/reply.h"

#include <xxhash.h>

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
    reply_name(out, "id");
    if (id->number[0])
        buffer_text(out, id->number);
    else if (id->value)
        write_value(out, id->value);
    else
        buffer_string(out, id->text);
}

void reply_begin(struct buffer *out, const struct request_id *id)
{
    buffer_text(out, "{\"ok\":true");
    write_id(out, id);
}

void reply_end(struct buffer *out)
{
    buffer_text(out, "}\n");
}

void reply_string(struct buffer *out, const char *name, const char *value)
{
    reply_name(out, name);
    buffer_string(out, value);
}

static void write_place(struct buffer *out, const char *file, unsigned line, unsigned column)
{
    if (file && *file)
        reply_string(out, "file", file);
    if (line)
        reply_number(out, "line", line);
    if (column)
        reply_number(out, "column", column);
}

void reply_fault(struct buffer *out, const struct request_id *id, const struct fault *fault)
{
    const struct riffle_error *err = &fault->error;
    char message[sizeof *err];
    buffer_text(out, "{\"ok\":false");
    write_id(out, id);
    buffer_text(out, ",\"error\":{\"code\":");
    buffer_string(out, fault_name(fault->code));
    reply_string(out, "message", riffle_error_format(err, false, message, sizeof message));
    write_place(out, err->file, err->line, err->column);
    if (err->excerpt[0]) {
        reply_string(out, "excerpt", err->excerpt);
        reply_number(out, "caret", err->caret);
    }
    buffer_text(out, "}}\n");
}

void reply_members(struct buffer *out, json_t *object)
{
    const char *name;
    json_t *value;
    json_object_foreach (object, name, value) {
        reply_name(out, name);
        write_value(out, value);
    }
}

void reply_notices(struct buffer *out, const char *name, const struct riffle_notice *notices,
                   size_t count)
{
    reply_name(out, name);
    buffer_text(out, "[");
    for (size_t i = 0; i < count; i++) {
        buffer_text(out, i ? ",{\"rule\":" : "{\"rule\":");
        buffer_string(out, notices[i].id);
        reply_string(out, "reason", notices[i].message);
        write_place(out, notices[i].file, notices[i].line, notices[i].column);
        buffer_text(out, "}");
    }
    buffer_text(out, "]");
}

#define PUT(to, text) ((char *)memcpy(to, text, sizeof(text) - 1) + sizeof(text) - 1)

enum {
    SHORT_ID_BYTES = 64,
    MATCH_BYTES = SHORT_ID_BYTES + 3 * DECIMAL_MAX_DIGITS + 48,
};

/* Writes a match up to its closing brace. There may be millions, so room is checked just once. */
static void write_match(struct buffer *out, const char *id, const struct riffle_match *match,
                        struct reply_shape shape)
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
    if (shape.start)
        to = decimal_put(PUT(to, ",\"start\":"), match->start);
    to = decimal_put(PUT(to, ",\"end\":"), match->end);
    out->len = (size_t)(to - out->data);
}

static void write_metadata(struct buffer *out, struct riffle_rule rule)
{
    for (size_t i = 0; i < rule.tag_count; i++) {
        buffer_text(out, i ? "," : ",\"tags\":[");
        buffer_string(out, rule.tags[i]);
    }
    buffer_text(out, rule.tag_count ? "]" : "");
    if (rule.metadata) {
        reply_name(out, "metadata");
        buffer_text(out, rule.metadata);
    }
}

static void write_matches(struct buffer *out, const struct riffle_set *set,
                          const struct riffle_result *result, struct reply_shape shape)
{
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
            ids[k] = riffle_set_id(set, match[k].rule);
            __builtin_prefetch(ids[k]);
        }
        write_match(out, ids[i % IDS_AT_ONCE], match, shape);
        if (shape.metadata)
            write_metadata(out, riffle_set_rule(set, match->rule));
        buffer_text(out, "},");
    }
    out->len -= result->match_count && !out->failed;
    buffer_text(out, "]");
}

struct tally {
    const char *id;
    uint64_t count;
};

static struct tally *find_tally(struct tally *table, size_t slots, const char *id)
{
    size_t slot = XXH3_64bits(id, strlen(id)) % slots;
    while (table[slot].id && strcmp(table[slot].id, id) != 0)
        slot = slot + 1 == slots ? 0 : slot + 1;
    table[slot].id = id;
    return &table[slot];
}

/* Rules may share an id, and a JSON object has each key once, so their counts are added up. */
static void write_counts(struct buffer *out, const struct riffle_set *set,
                         const struct riffle_result *result)
{
    size_t slots = 2 * result->count_count + 1;
    struct tally *table = calloc(slots, sizeof *table);
    if (!table) {
        out->failed = true;
        return;
    }
    for (size_t i = 0; i < result->count_count; i++) {
        const struct riffle_count *count = &result->counts[i];
        find_tally(table, slots, riffle_set_id(set, count->rule))->count += count->count;
    }
    buffer_text(out, ",\"counts\":{");
    const char *separator = "";
    for (size_t i = 0; i < result->count_count; i++) {
        struct tally *tally = find_tally(table, slots, riffle_set_id(set, result->counts[i].rule));
        if (!tally->count)
            continue;
        buffer_text(out, separator);
        buffer_string(out, tally->id);
        buffer_text(out, ":");
        buffer_number(out, tally->count);
        tally->count = 0;
        separator = ",";
    }
    buffer_text(out, "}");
    free(table);
}

void reply_result(struct buffer *out, const struct riffle_set *set,
                  const struct riffle_result *result, struct reply_shape shape)
{
    if (shape.count)
        write_counts(out, set, result);
    else
        write_matches(out, set, result, shape);
    if (result->truncated)
        buffer_text(out, ",\"truncated\":true");
    for (size_t i = 0; i < result->incomplete_count; i++) {
        buffer_text(out, i ? ",{\"rule\":" : ",\"incomplete\":[{\"rule\":");
        buffer_string(out, riffle_set_id(set, result->incomplete[i].rule));
        reply_string(out, "reason", result->incomplete[i].reason);
        buffer_text(out, i + 1 == result->incomplete_count ? "}]" : "}");
    }
}
