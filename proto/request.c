#include "proto/request.h"

static const char *const op_names[OP_KINDS] = {
    [OP_UNKNOWN] = "unknown", [OP_PING] = "ping",       [OP_STATS] = "stats",
    [OP_SCAN] = "scan",       [OP_OPEN] = "open",       [OP_FEED] = "feed",
    [OP_CLOSE] = "close",     [OP_INSPECT] = "inspect", [OP_LOAD] = "load",
    [OP_RELOAD] = "reload",
};

enum {
    SCAN = 1 << OP_SCAN,
    OPEN = 1 << OP_OPEN,
    FEED = 1 << OP_FEED,
    LOAD = 1 << OP_LOAD,
    CARRIERS = SCAN | FEED | LOAD | 1 << OP_INSPECT,
    NAMERS = SCAN | OPEN | LOAD | 1 << OP_INSPECT | 1 << OP_RELOAD,
};

enum type {
    TEXT,
    FLAG,
    NUMBER,
    POSITIVE,
    LIST,
    TEXTS,
    REPORT,
    ENGINE,
    BULK_TEXT,
    BULK_SIZE,
};

static const char *const expectations[] = {
    [TEXT] = "a string",
    [FLAG] = "true or false",
    [NUMBER] = "a whole number from 0",
    [POSITIVE] = "a whole number from 1",
    [LIST] = "a list",
    [TEXTS] = "a list of strings",
    [REPORT] = "all, first or any",
    [ENGINE] = "auto, ac, pfac, spac, dfa, sfa, parem or opencl",
    [BULK_TEXT] = "a string",
    [BULK_SIZE] = "a whole number from 0",
};

#define FIELD(name, type, ops)                                                                     \
    {                                                                                              \
#name, type, ops, offsetof(struct request, name)                                           \
    }
static const struct field {
    const char *name;
    enum type type;
    unsigned ops;
    size_t offset;
} fields[] = {
    FIELD(set, TEXT, NAMERS),
    {"size", BULK_SIZE, CARRIERS, 0},
    {"data", BULK_TEXT, CARRIERS, 0},
    {"base64", BULK_TEXT, CARRIERS, 0},
    FIELD(fd, FLAG, CARRIERS),
    FIELD(stream, NUMBER, FEED | 1 << OP_CLOSE),
    FIELD(report, REPORT, SCAN | OPEN),
    FIELD(count, FLAG, SCAN | OPEN),
    FIELD(start, FLAG, SCAN),
    FIELD(sizes, LIST, SCAN),
    FIELD(tags, TEXTS, SCAN | OPEN),
    FIELD(metadata, FLAG, SCAN | OPEN),
    FIELD(max_matches, NUMBER, SCAN | OPEN),
    FIELD(threads, POSITIVE, SCAN | OPEN | LOAD),
    FIELD(chunk_size, POSITIVE, SCAN | OPEN),
    FIELD(timeout_ms, POSITIVE, SCAN | FEED),
    FIELD(format, TEXT, LOAD),
    FIELD(engine, ENGINE, LOAD),
    FIELD(skip_invalid, FLAG, LOAD),
    FIELD(whole, FLAG, LOAD),
    FIELD(caseless, FLAG, LOAD),
    FIELD(iupac, FLAG, LOAD),
    FIELD(add, LIST, LOAD),
    FIELD(remove, TEXTS, LOAD),
};

const char *op_name(enum op op)
{
    return op_names[op];
}

bool set_name_is_valid(const char *name)
{
    size_t len = 0;
    while (ascii_is_word((uint8_t)name[len]) || name[len] == '-' || name[len] == '.')
        len++;
    return len >= 1 && len <= SET_NAME_MAX && !name[len];
}

/* NULL unless the value is a string that C can hold. */
static const char *text_of(const json_t *value)
{
    const char *text = json_string_value(value);
    return text && strlen(text) == json_string_length(value) ? text : NULL;
}

static int index_of(const char *text, const char *const *names, size_t count)
{
    for (size_t i = 0; text && i < count; i++) {
        if (strcmp(text, names[i]) == 0)
            return (int)i;
    }
    return -1;
}

static bool all_texts(const json_t *list)
{
    for (size_t i = 0; i < json_array_size(list); i++) {
        if (!text_of(json_array_get(list, i)))
            return false;
    }
    return true;
}

/* False when the value is not of the field's type. */
static bool store(struct request *request, const struct field *field, json_t *value)
{
    static const char *const reports[] = {"all", "first", "any"};
    void *slot = (char *)request + field->offset;
    switch (field->type) {
    case TEXT:
        *(const char **)slot = text_of(value);
        return text_of(value);
    case FLAG:
        *(bool *)slot = json_is_true(value);
        return json_is_boolean(value);
    case NUMBER:
    case POSITIVE:
        *(uint64_t *)slot = (uint64_t)json_integer_value(value);
        return json_is_integer(value) && json_integer_value(value) >= (field->type == POSITIVE);
    case LIST:
    case TEXTS:
        *(json_t **)slot = value;
        return json_is_array(value) && (field->type == LIST || all_texts(value));
    case REPORT: {
        int index = index_of(text_of(value), reports, ARRAY_LEN(reports));
        request->report = (enum riffle_report)MAX(index, 0);
        return index >= 0;
    }
    case ENGINE:
        return text_of(value) && riffle_engine_from_name(text_of(value), &request->engine);
    case BULK_TEXT:
        return json_is_string(value);
    case BULK_SIZE:
        return json_is_integer(value) && json_integer_value(value) >= 0;
    }
    return false;
}

static const struct field *find_field(const char *name, enum op op)
{
    for (const struct field *field = fields; field < fields + ARRAY_LEN(fields); field++) {
        if (field->ops >> op & 1 && strcmp(field->name, name) == 0)
            return field;
    }
    return NULL;
}

static bool read_fields(struct request *request, struct fault *fault)
{
    unsigned carriers = 0;
    const char *name;
    json_t *value;
    json_object_foreach(request->root, name, value)
    {
        if (strcmp(name, "op") == 0 || strcmp(name, "id") == 0)
            continue;
        const struct field *field = find_field(name, request->op);
        if (!field && request->op == OP_INSPECT)
            continue; /* inspect_run() knows the rest. */
        if (!field)
            return fault_set(fault, FAULT_BAD_REQUEST, "unknown field '%.64s' for %s", name,
                             op_name(request->op));
        if (!store(request, field, value))
            return fault_set(fault, FAULT_BAD_REQUEST, "'%s' must be %s", name,
                             expectations[field->type]);
        carriers += field->type == BULK_TEXT || field->type == BULK_SIZE;
    }
    carriers += request->fd;
    request->has_bytes = carriers;
    return carriers <= 1 || fault_set(fault, FAULT_BAD_REQUEST,
                                      "give only one of 'data', 'base64', 'size' and 'fd'");
}

static bool check_required(const struct request *request, struct fault *fault)
{
    enum op op = request->op;
    bool edits = request->add || request->remove;
    if (edits && (request->has_bytes || request->format))
        return fault_set(fault, FAULT_BAD_REQUEST,
                         "load takes either a rule file, or 'add' and 'remove'");
    if ((op == OP_SCAN || op == OP_FEED || (op == OP_LOAD && !edits)) && !request->has_bytes)
        return fault_set(fault, FAULT_BAD_REQUEST, "%s needs 'data', 'base64', 'size' or 'fd'",
                         op_name(op));
    if ((op == OP_FEED || op == OP_CLOSE) && !json_object_get(request->root, "stream"))
        return fault_set(fault, FAULT_BAD_REQUEST, "%s needs 'stream'", op_name(op));
    if (op == OP_LOAD && !(request->set && set_name_is_valid(request->set)))
        return fault_set(fault, FAULT_BAD_REQUEST, "load needs 'set', a name of " SET_NAME_RULE);
    if (op == OP_LOAD && !edits && !request->format)
        return fault_set(fault, FAULT_BAD_REQUEST, "load needs 'format'");
    if (request->tags && !json_array_size(request->tags))
        return fault_set(fault, FAULT_BAD_REQUEST, "'tags' is empty, which would select no rule");
    return true;
}

bool request_read(struct request *request, json_t *root, struct fault *fault)
{
    *request = (struct request){.root = root, .max_matches = RIFFLE_DEFAULT_MAX_MATCHES};
    if (!json_is_object(root))
        return fault_set(fault, FAULT_BAD_REQUEST, "a request must be a JSON object");
    request->id = json_incref(json_object_get(root, "id"));
    const char *op = text_of(json_object_get(root, "op"));
    int index = index_of(op, op_names, OP_KINDS);
    if (index <= OP_UNKNOWN)
        return fault_set(fault, FAULT_BAD_REQUEST,
                         "'op' must be ping, stats, scan, open, feed, close, inspect, load or "
                         "reload; found '%.64s'",
                         op ? op : "");
    request->op = (enum op)index;
    return read_fields(request, fault) && check_required(request, fault);
}

/* Reads `id` alone from a line that is not whole, or not JSON. */
static json_t *salvage_id(const struct frame *frame)
{
    enum {
        LONGEST_ID = 4096
    };
    if (!frame->id_at)
        return NULL;
    return json_loadb(frame->header.data + frame->id_at,
                      MIN(frame->header.len - frame->id_at, LONGEST_ID),
                      JSON_DECODE_ANY | JSON_DISABLE_EOF_CHECK | JSON_ALLOW_NUL, NULL);
}

bool request_parse(struct request *request, struct frame *frame)
{
    if (!frame->fault.code) {
        json_error_t error;
        json_t *root = json_loadb(frame->header.data, frame->header.len,
                                  JSON_REJECT_DUPLICATES | JSON_ALLOW_NUL, &error);
        if (root)
            return request_read(request, root, &frame->fault);
        /* jansson leaves the text empty when an allocation fails. */
        if (!error.text[0] || json_error_code(&error) == json_error_out_of_memory)
            fault_nomem(&frame->fault);
        fault_set(&frame->fault, FAULT_BAD_REQUEST, "invalid JSON: %s", error.text);
    }
    *request = (struct request){.id = salvage_id(frame)};
    return false;
}

void request_fini(struct request *request)
{
    json_decref(request->id);
    json_decref(request->root);
}
