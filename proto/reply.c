#include "proto/reply.h"

#include <xxhash.h>

static int append_dump(const char *text, size_t len, void *out)
{
    writer_bytes(out, text, len);
    return 0;
}

static void write_value(struct writer *out, const json_t *value)
{
    if (json_is_integer(value) && json_integer_value(value) >= 0)
        writer_number(out, (uint64_t)json_integer_value(value));
    else if (json_is_string(value))
        writer_string_bytes(out, json_string_value(value), json_string_length(value));
    else if (json_dump_callback(value, append_dump, out, JSON_COMPACT | JSON_ENCODE_ANY) != 0)
        out->failed = true;
}

static void write_id(struct writer *out, const struct request_id *id)
{
    if (!id || !(id->number[0] || id->text[0] || id->value))
        return;
    reply_name(out, "id");
    if (id->number[0])
        writer_text(out, id->number);
    else if (id->value)
        write_value(out, id->value);
    else
        writer_string(out, id->text);
}

void reply_begin(struct writer *out, const struct request_id *id)
{
    writer_text(out, "{\"ok\":true");
    write_id(out, id);
}

void reply_end(struct writer *out)
{
    writer_text(out, "}\n");
}

void reply_string(struct writer *out, const char *name, const char *value)
{
    reply_name(out, name);
    writer_string(out, value);
}

static void write_place(struct writer *out, const char *file, unsigned line, unsigned column)
{
    if (file && *file)
        reply_string(out, "file", file);
    if (line)
        reply_number(out, "line", line);
    if (column)
        reply_number(out, "column", column);
}

void reply_fault(struct writer *out, const struct request_id *id, const struct fault *fault)
{
    const struct riffle_error *err = &fault->error;
    char message[sizeof *err];
    writer_text(out, "{\"ok\":false");
    write_id(out, id);
    writer_text(out, ",\"error\":{\"code\":");
    writer_string(out, fault_name(fault->code));
    reply_string(out, "message", riffle_error_format(err, false, message, sizeof message));
    write_place(out, err->file, err->line, err->column);
    if (err->excerpt[0]) {
        reply_string(out, "excerpt", err->excerpt);
        reply_number(out, "caret", err->caret);
    }
    writer_text(out, "}}\n");
}

void reply_members(struct writer *out, json_t *object)
{
    const char *name;
    json_t *value;
    json_object_foreach (object, name, value) {
        reply_name(out, name);
        write_value(out, value);
    }
}

void reply_notices(struct writer *out, const char *name, const struct riffle_notice *notices,
                   size_t count)
{
    reply_name(out, name);
    writer_text(out, "[");
    for (size_t i = 0; i < count; i++) {
        writer_text(out, i ? ",{\"rule\":" : "{\"rule\":");
        writer_string(out, notices[i].id);
        reply_string(out, "reason", notices[i].message);
        write_place(out, notices[i].file, notices[i].line, notices[i].column);
        writer_text(out, "}");
    }
    writer_text(out, "]");
}

#define PUT(to, text) ((char *)memcpy(to, text, sizeof(text) - 1) + sizeof(text) - 1)

enum {
    SHORT_ID_BYTES = 64,
    MATCH_BYTES = SHORT_ID_BYTES + 3 * DECIMAL_MAX_DIGITS + 48,
};

/* Writes a match up to its closing brace. There may be millions, so room is checked just once. */
static void write_match(struct writer *out, const char *id, const struct riffle_match *match,
                        struct reply_shape shape)
{
    if (!writer_reserve(out, MATCH_BYTES))
        return;
    char *to = PUT(out->data + out->len, "{\"rule\":\"");
    size_t len = 0;
    for (; len < SHORT_ID_BYTES && json_is_plain((uint8_t)id[len]); len++)
        *to++ = id[len];
    *to++ = '"';
    if (UNLIKELY(id[len])) {
        writer_text(out, "{\"rule\":");
        writer_string(out, id);
        if (!writer_reserve(out, MATCH_BYTES))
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

static void write_metadata(struct writer *out, struct riffle_rule rule)
{
    for (size_t i = 0; i < rule.tag_count; i++) {
        writer_text(out, i ? "," : ",\"tags\":[");
        writer_string(out, rule.tags[i]);
    }
    writer_text(out, rule.tag_count ? "]" : "");
    if (rule.metadata) {
        reply_name(out, "metadata");
        writer_text(out, rule.metadata);
    }
}

static void write_matches(struct writer *out, const struct riffle_set *set,
                          const struct riffle_result *result, struct reply_shape shape)
{
    enum {
        USUAL_MATCH_BYTES = 32,
        IDS_AT_ONCE = 32,
    };
    writer_reserve(out, result->match_count * USUAL_MATCH_BYTES + MATCH_BYTES);
    writer_text(out, ",\"matches\":[");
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
        writer_text(out, "},");
    }
    out->len -= result->match_count && !out->failed;
    writer_text(out, "]");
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
static void write_counts(struct writer *out, const struct riffle_set *set,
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
    writer_text(out, ",\"counts\":{");
    const char *separator = "";
    for (size_t i = 0; i < result->count_count; i++) {
        struct tally *tally = find_tally(table, slots, riffle_set_id(set, result->counts[i].rule));
        if (!tally->count)
            continue;
        writer_text(out, separator);
        writer_string(out, tally->id);
        writer_text(out, ":");
        writer_number(out, tally->count);
        tally->count = 0;
        separator = ",";
    }
    writer_text(out, "}");
    free(table);
}

void reply_result(struct writer *out, const struct riffle_set *set,
                  const struct riffle_result *result, struct reply_shape shape)
{
    if (shape.count)
        write_counts(out, set, result);
    else
        write_matches(out, set, result, shape);
    if (result->truncated)
        writer_text(out, ",\"truncated\":true");
    for (size_t i = 0; i < result->incomplete_count; i++) {
        writer_text(out, i ? ",{\"rule\":" : ",\"incomplete\":[{\"rule\":");
        writer_string(out, riffle_set_id(set, result->incomplete[i].rule));
        reply_string(out, "reason", result->incomplete[i].reason);
        writer_text(out, i + 1 == result->incomplete_count ? "}]" : "}");
    }
}
