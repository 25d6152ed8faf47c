#include "proto/native/request.h"

#include "core/base/suggest.h"
#include "proto/json/member.h"
#include "proto/json/quick_json.h"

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
    QUICK_OPS = SCAN | OPEN | FEED | 1 << OP_CLOSE | 1 << OP_PING,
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
        if (!member_of("", json_array_get(list, i)).text)
            return false;
    }
    return true;
}

/* False when the value is not of the field's type. */
static bool store(struct request *request, const struct field *field, const struct member *member)
{
    static const char *const reports[] = {"all", "first", "any"};
    void *slot = (char *)request + field->offset;
    switch (field->type) {
    case TEXT:
        *(const char **)slot = member->text;
        return member->text;
    case FLAG:
        *(bool *)slot = member->type == JSON_TRUE;
        return member->type == JSON_TRUE || member->type == JSON_FALSE;
    case NUMBER:
    case POSITIVE:
        *(uint64_t *)slot = (uint64_t)member->integer;
        return member->type == JSON_INTEGER && member->integer >= (field->type == POSITIVE);
    case LIST:
    case TEXTS:
        *(json_t **)slot = member->value;
        return member->type == JSON_ARRAY && (field->type == LIST || all_texts(member->value));
    case REPORT: {
        int index = index_of(member->text, reports, ARRAY_LEN(reports));
        request->report = (enum riffle_report)MAX(index, 0);
        return index >= 0;
    }
    case ENGINE:
        return member->text && riffle_engine_from_name(member->text, &request->engine);
    case BULK_TEXT:
        return member->type == JSON_STRING;
    case BULK_SIZE:
        return member->type == JSON_INTEGER && member->integer >= 0;
    }
    return false;
}

static const struct field *find_field(const char *name, enum op op)
{
    for (const struct field *field = fields; field < fields + ARRAY_LEN(fields); field++) {
        if (field->ops >> op & 1 && field->name[0] == name[0] && strcmp(field->name, name) == 0)
            return field;
    }
    return NULL;
}

static uint64_t bit_of(const struct field *field)
{
    return field ? UINT64_C(1) << (field - fields) : 0;
}

bool request_has(const struct request *request, const char *field)
{
    return request->given & bit_of(find_field(field, request->op));
}

static bool refuse_field(const char *name, enum op op, struct fault *fault)
{
    struct suggestion guess = {.word = name};
    for (size_t i = 0; i < ARRAY_LEN(fields) && strlen(name) <= 64; i++) {
        if (fields[i].ops >> op & 1)
            suggest_offer(&guess, fields[i].name);
    }
    if (guess.nearest)
        return fault_set(fault, FAULT_BAD_REQUEST, "unknown field '%s' for %s; did you mean '%s'?",
                         name, op_name(op), guess.nearest);
    return fault_set(fault, FAULT_BAD_REQUEST, "unknown field '%.64s' for %s", name, op_name(op));
}

/* For any member but `op` and `id`. */
static bool read_field(struct request *request, const struct member *member, struct fault *fault)
{
    const struct field *field = find_field(member->name, request->op);
    if (!field) /* inspect_run() knows more. */
        return request->op == OP_INSPECT || refuse_field(member->name, request->op, fault);
    bool had_fd = request->fd;
    if (!store(request, field, member))
        return fault_set(fault, FAULT_BAD_REQUEST, "'%s' must be %s", member->name,
                         expectations[field->type]);
    bool carries = field->type == BULK_TEXT || field->type == BULK_SIZE || request->fd != had_fd;
    if (carries && request->has_bytes)
        return fault_set(fault, FAULT_BAD_REQUEST,
                         "give only one of 'data', 'base64', 'size' and 'fd'");
    request->has_bytes |= carries;
    request->given |= bit_of(field);
    return true;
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
    if ((op == OP_FEED || op == OP_CLOSE) && !request_has(request, "stream"))
        return fault_set(fault, FAULT_BAD_REQUEST, "%s needs 'stream'", op_name(op));
    if (op == OP_LOAD && !(request->set && set_name_is_valid(request->set)))
        return fault_set(fault, FAULT_BAD_REQUEST, "load needs 'set', a name of " SET_NAME_RULE);
    if (op == OP_LOAD && !edits && !request->format)
        return fault_set(fault, FAULT_BAD_REQUEST, "load needs 'format'");
    if (request->tags && !json_array_size(request->tags))
        return fault_set(fault, FAULT_BAD_REQUEST, "'tags' is empty, which would select no rule");
    return true;
}

static void clear(struct request *request)
{
    *request = (struct request){.max_matches = RIFFLE_DEFAULT_MAX_MATCHES};
}

bool request_read(struct request *request, json_t *root, struct fault *fault)
{
    clear(request);
    request->root = root;
    if (!json_is_object(root))
        return fault_set(fault, FAULT_BAD_REQUEST, "a request must be a JSON object");
    request->id.value = json_incref(json_object_get(root, "id"));
    json_t *value = json_object_get(root, "op");
    const char *name, *op = value ? member_of("op", value).text : NULL;
    int index = index_of(op, op_names, OP_KINDS);
    if (index <= OP_UNKNOWN)
        return fault_set(fault, FAULT_BAD_REQUEST,
                         "'op' must be ping, stats, scan, open, feed, close, inspect, load or "
                         "reload; found '%.64s'",
                         op ? op : "");
    request->op = (enum op)index;
    json_object_foreach (root, name, value) {
        struct member member = member_of(name, value);
        if (strcmp(name, "op") != 0 && strcmp(name, "id") != 0 &&
            !read_field(request, &member, fault))
            return false;
    }
    return check_required(request, fault);
}

static bool keep_id(struct request_id *id, const struct member *member)
{
    size_t len = member->text ? strlen(member->text) : 0;
    if (!len || len >= sizeof id->text)
        return member->type == JSON_INTEGER; /* lift_number_id() has it. */
    memcpy(id->text, member->text, len + 1);
    return true;
}

/* Reads a plain, valid request without jansson. False leaves any other to it. */
static bool read_quickly(struct request *request, const struct buffer *header)
{
    struct member members[MEMBERS_MAX];
    clear(request);
    if (header->len >= sizeof request->line || memchr(header->data, '\0', header->len))
        return false;
    memcpy(request->line, header->data, header->len);
    size_t count = members_split(request->line, members), op_at = 0;
    while (op_at < count && strcmp(members[op_at].name, "op") != 0)
        op_at++;
    int op = op_at < count ? index_of(members[op_at].text, op_names, OP_KINDS) : -1;
    if (op < 0 || !(QUICK_OPS >> op & 1))
        return false;
    request->op = (enum op)op;
    struct fault fault;
    fault.code = FAULT_NONE;
    bool has_id = false;
    for (size_t i = 0; i < count; i++) {
        uint64_t given = request->given;
        if (!has_id && strcmp(members[i].name, "id") == 0) {
            if (!(has_id = keep_id(&request->id, &members[i])))
                return false;
        } else if (i != op_at &&
                   (!read_field(request, &members[i], &fault) || request->given == given)) {
            return false;
        }
    }
    return check_required(request, &fault);
}

/* Moves an id that is a number out of the line, and leaves a 0: jansson holds only 63 bits. */
static void lift_number_id(struct frame *frame, struct request_id *id)
{
    char *at = frame->header.data + frame->id_at, *end = frame->header.data + frame->header.len;
    while (at < end && (*at == ' ' || *at == '\t' || *at == '\r'))
        at++;
    size_t len = 0;
    bool whole = true;
    for (; at + len < end && at[len] && strchr("0123456789+-.eE", at[len]); len++)
        whole &= ascii_is_digit((uint8_t)at[len]);
    if (!len || len >= sizeof id->number || at + len == end)
        return;
    if (!whole || (len > 1 && *at == '0')) {
        json_t *number = json_loadb(at, len, JSON_DECODE_ANY | JSON_DECODE_INT_AS_REAL, NULL);
        if (!number)
            return;
        json_decref(number);
    }
    memcpy(id->number, at, len);
    memset(at, ' ', len);
    *at = '0';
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

static bool read_line(struct request *request, struct frame *frame)
{
    if (!frame->fault.code) {
        if (read_quickly(request, &frame->header))
            return true;
        json_error_t error;
        json_t *root = quick_json_load(frame->header.data, frame->header.len,
                                       JSON_REJECT_DUPLICATES | JSON_ALLOW_NUL, &error);
        if (root)
            return request_read(request, root, &frame->fault);
        /* jansson leaves the text empty when an allocation fails. */
        if (!error.text[0] || json_error_code(&error) == json_error_out_of_memory)
            fault_nomem(&frame->fault);
        fault_set(&frame->fault, FAULT_BAD_REQUEST, "invalid JSON: %s", error.text);
    }
    *request = (struct request){.id.value = salvage_id(frame)};
    return false;
}

bool request_parse(struct request *request, struct frame *frame)
{
    struct request_id id = {0};
    if (frame->id_at)
        lift_number_id(frame, &id);
    bool valid = read_line(request, frame);
    memcpy(request->id.number, id.number, sizeof id.number);
    return valid;
}

void request_fini(struct request *request)
{
    json_decref(request->id.value);
    json_decref(request->root);
}
