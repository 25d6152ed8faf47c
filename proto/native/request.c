/* One table lists every field with its type and the operations that take it. A line reaches the
 * table in one of two ways: a short line of plain scalars is split in place, and any other is
 * parsed into a jansson tree. The first way gives up at any error, so only the second reports
 * them. */
#include "proto/native/request.h"

#include "core/base/suggest.h"
#include "proto/json/member.h"
#include "proto/json/quick_json.h"

/* Sets of operations, as bits. */
enum {
    SCAN = 1 << OP_SCAN,
    OPEN = 1 << OP_OPEN,
    FEED = 1 << OP_FEED,
    LOAD = 1 << OP_LOAD,
    QUICK_OPS =
        SCAN | OPEN | FEED | 1 << OP_CLOSE | 1 << OP_PING, /* Worth reading without jansson. */
    TAKE_BYTES = SCAN | FEED | LOAD | 1 << OP_INSPECT,
    TAKE_SET = SCAN | OPEN | LOAD | 1 << OP_INSPECT | 1 << OP_RELOAD,
};

enum field_type {
    TEXT,
    FLAG,
    NUMBER,
    POSITIVE,
    LIST,
    TEXTS,
    SIZES, /* The framer has lifted the numbers out. */
    TAGS,
    DEFINES,
    REPORT,
    ENGINE,
    DIRECTION,
    FLOW,
    PAYLOAD_TEXT,
    PAYLOAD_SIZE,
};

static const char *const expectations[] = {
    [TEXT] = "a string",
    [FLAG] = "true or false",
    [NUMBER] = "a whole number from 0",
    [POSITIVE] = "a whole number from 1",
    [LIST] = "a list",
    [TEXTS] = "a list of strings",
    [SIZES] = "a list",
    [TAGS] = "a list of strings",
    [DEFINES] = "an object of strings, numbers and booleans, with names such as file_kind",
    [REPORT] = "all, first or any",
    [ENGINE] = "auto, ac, pfac, spac, dfa, sfa, parem or opencl",
    [DIRECTION] = "to_server or to_client",
    [FLOW] = "an object",
    [PAYLOAD_TEXT] = "a string",
    [PAYLOAD_SIZE] = "a whole number from 0",
};

/* A field that has the same name on the wire as in struct request. */
#define FIELD(name, type, ops)                                                                     \
    {                                                                                              \
#name, type, ops, offsetof(struct request, name)                                           \
    }
static const struct field {
    const char *name;
    enum field_type type;
    unsigned ops;
    size_t offset;
} fields[] = {
    FIELD(set, TEXT, TAKE_SET),
    {"size", PAYLOAD_SIZE, TAKE_BYTES, 0},
    {"data", PAYLOAD_TEXT, TAKE_BYTES, 0},
    {"base64", PAYLOAD_TEXT, TAKE_BYTES, 0},
    FIELD(fd, FLAG, TAKE_BYTES),
    FIELD(stream, NUMBER, FEED | 1 << OP_CLOSE),
    {"direction", DIRECTION, FEED, 0},
    {"flow", FLOW, OPEN, 0},
    FIELD(report, REPORT, SCAN | OPEN),
    FIELD(count, FLAG, SCAN | OPEN),
    FIELD(start, FLAG, SCAN),
    {"sizes", SIZES, SCAN, 0},
    {"tags", TAGS, SCAN | OPEN, 0},
    FIELD(name, TEXT, SCAN | OPEN),
    {"define", DEFINES, SCAN | OPEN | LOAD, 0},
    FIELD(metadata, FLAG, SCAN | OPEN),
    FIELD(max_matches, NUMBER, SCAN | OPEN),
    FIELD(threads, POSITIVE, SCAN | OPEN | LOAD),
    FIELD(chunk_size, POSITIVE, SCAN | OPEN),
    FIELD(timeout_ms, POSITIVE, SCAN | FEED),
    FIELD(unpack, FLAG, SCAN | LOAD),
    FIELD(excerpts, FLAG, SCAN),
    FIELD(format, TEXT, LOAD),
    FIELD(column, TEXT, LOAD),
    FIELD(engine, ENGINE, LOAD),
    FIELD(skip_invalid, FLAG, LOAD),
    FIELD(whole, FLAG, LOAD),
    FIELD(caseless, FLAG, LOAD),
    FIELD(iupac, FLAG, LOAD),
    FIELD(add, LIST, LOAD),
    FIELD(remove, TEXTS, LOAD),
};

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

/* Copies the tags' pointers to an array. True also when memory ran out, which sets the fault. */
static bool store_tags(struct request *request, struct frame *frame, const json_t *list)
{
    if (!json_is_array(list) || !all_texts(list))
        return false;
    request->tag_count = json_array_size(list);
    request->tags = frame->tags = calloc(request->tag_count + 1, sizeof *frame->tags);
    if (!frame->tags)
        fault_nomem(&frame->message.fault);
    for (size_t i = 0; frame->tags && i < request->tag_count; i++)
        frame->tags[i] = json_string_value(json_array_get(list, i));
    return true;
}

/* Writes each variable as NAME=VALUE, with a string in quotes so that it stays one. True also when
 * memory ran out, which sets the fault. */
static bool store_defines(struct request *request, struct frame *frame, json_t *object)
{
    struct arena *arena = &frame->defines;
    struct yara_define *defines = arena_alloc(arena, json_object_size(object) * sizeof *defines);
    struct buffer text = {0};
    struct riffle_error err;
    bool valid = true;
    const char *name;
    json_t *value;
    json_object_foreach (object, name, value) {
        text.len = 0;
        if (member_of(name, value).text)
            buffer_format(&text, "%s=\"%s\"", name, json_string_value(value));
        else if (json_is_real(value))
            buffer_format(&text, "%s=%.17f", name, json_real_value(value));
        else if (json_is_integer(value) || json_is_boolean(value))
            buffer_format(&text, "%s=%" JSON_INTEGER_FORMAT, name,
                          json_is_true(value) ? 1 : json_integer_value(value));
        buffer_bytes(&text, "", 1);
        const char *kept = text.failed ? NULL : arena_copy(arena, text.data, text.len);
        if (!kept || !defines)
            fault_nomem(&frame->message.fault);
        else if (!strchr(name, '=') &&
                 !yara_define_parse(kept, arena, &defines[request->define_count], &err))
            request->define_count++;
        else
            valid = false;
    }
    buffer_fini(&text);
    request->defines = defines;
    return valid;
}

/* Puts the member's value in the request. False when it is not of the field's type. */
static bool store(struct request *request, struct frame *frame, const struct field *field,
                  const struct json_member *member)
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
    case SIZES:
        request->batch = true;
        request->sizes = frame->sizes;
        request->size_count = frame->size_count;
        return member->type == JSON_ARRAY;
    case TAGS:
        return store_tags(request, frame, member->value);
    case DEFINES:
        return member->type == JSON_OBJECT && store_defines(request, frame, member->value);
    case REPORT: {
        int index = index_of(member->text, reports, ARRAY_LEN(reports));
        request->report = (enum riffle_report)MAX(index, 0);
        return index >= 0;
    }
    case ENGINE:
        return member->text && riffle_engine_from_name(member->text, &request->engine);
    case DIRECTION: {
        static const char *const directions[] = {"to_server", "to_client"};
        int index = index_of(member->text, directions, ARRAY_LEN(directions));
        request->to_client = index == 1;
        return request->has_direction = index >= 0;
    }
    case FLOW:
        request->flow = member->value;
        return member->type == JSON_OBJECT;
    case PAYLOAD_TEXT:
        return member->type == JSON_STRING;
    case PAYLOAD_SIZE:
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

_Static_assert(ARRAY_LEN(fields) <= 64, "each field has a bit in `given`");

static uint64_t bit_of(const struct field *field)
{
    return field ? UINT64_C(1) << (field - fields) : 0;
}

static bool has_field(const struct request *request, const struct frame *frame, const char *name)
{
    return frame->given & bit_of(find_field(name, request->op));
}

/* Reports an unknown field, with the nearest known one if it looks like a typing error. */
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
static bool read_field(struct request *request, struct frame *frame,
                       const struct json_member *member, struct fault *fault)
{
    const struct field *field = find_field(member->name, request->op);
    if (!field) /* inspect checks its further fields itself. */
        return request->op == OP_INSPECT || refuse_field(member->name, request->op, fault);
    bool had_fd = request->fd;
    if (!store(request, frame, field, member))
        return fault_set(fault, FAULT_BAD_REQUEST, "'%s' must be %s", member->name,
                         expectations[field->type]);
    bool carries =
        field->type == PAYLOAD_TEXT || field->type == PAYLOAD_SIZE || request->fd != had_fd;
    if (carries && request->has_bytes)
        return fault_set(fault, FAULT_BAD_REQUEST,
                         "give only one of 'data', 'base64', 'size' and 'fd'");
    request->has_bytes |= carries;
    request->has_unpack |= field->offset == offsetof(struct request, unpack);
    frame->given |= bit_of(field);
    return true;
}

/* Checks what no single field can show: that required fields are there, and fit together. */
static bool check_required(const struct request *request, const struct frame *frame,
                           struct fault *fault)
{
    enum op op = request->op;
    bool edits = request->add || request->remove;
    if (edits && (request->has_bytes || request->define_count || request->format))
        return fault_set(fault, FAULT_BAD_REQUEST,
                         "load takes either a rule file, or 'add' and 'remove'");
    if ((op == OP_SCAN || op == OP_FEED || (op == OP_LOAD && !edits)) && !request->has_bytes)
        return fault_set(fault, FAULT_BAD_REQUEST, "%s needs 'data', 'base64', 'size' or 'fd'",
                         op_name(op));
    if ((op == OP_FEED || op == OP_CLOSE) && !has_field(request, frame, "stream"))
        return fault_set(fault, FAULT_BAD_REQUEST, "%s needs 'stream'", op_name(op));
    if (op == OP_LOAD && !(request->set && set_name_is_valid(request->set)))
        return fault_set(fault, FAULT_BAD_REQUEST, "load needs 'set', a name of " SET_NAME_RULE);
    if (op == OP_LOAD && !edits && !request->format)
        return fault_set(fault, FAULT_BAD_REQUEST, "load needs 'format'");
    if (request->excerpts && (!request->unpack || request->batch))
        return fault_set(fault, FAULT_BAD_REQUEST,
                         "'excerpts' needs 'unpack', and takes no 'sizes'");
    if (request->tags && !request->tag_count)
        return fault_set(fault, FAULT_BAD_REQUEST, "'tags' is empty, which would select no rule");
    return true;
}

bool request_read(struct request *request, struct frame *frame, json_t *root)
{
    struct fault *fault = &frame->message.fault;
    assert(!frame->root && !frame->id.value);
    request_init(request);
    frame->given = 0;
    frame->root = root;
    if (!json_is_object(root))
        return fault_set(fault, FAULT_BAD_REQUEST, "a request must be a JSON object");
    frame->id.value = json_incref(json_object_get(root, "id"));
    json_t *value = json_object_get(root, "op");
    const char *name, *op = value ? member_of("op", value).text : NULL;
    request->op = op_from_name(op);
    if (request->op == OP_UNKNOWN)
        return fault_set(fault, FAULT_BAD_REQUEST,
                         "'op' must be ping, stats, scan, open, feed, close, inspect, load or "
                         "reload; found '%.64s'",
                         op ? op : "");
    json_object_foreach (root, name, value) {
        struct json_member member = member_of(name, value);
        if (strcmp(name, "op") != 0 && strcmp(name, "id") != 0 &&
            !read_field(request, frame, &member, fault))
            return false;
    }
    request->document = request->op == OP_INSPECT ? root : NULL;
    request->has_engine = has_field(request, frame, "engine");
    request->has_whole = has_field(request, frame, "whole");
    return check_required(request, frame, fault) && !fault->code;
}

/* Keeps the id of a line that is read without jansson. False when only jansson can hold it. */
static bool keep_id(struct request_id *id, const struct json_member *member)
{
    size_t len = member->text ? strlen(member->text) : 0;
    if (!len || len >= sizeof id->text)
        return member->type == JSON_INTEGER; /* lift_number_id() has it. */
    memcpy(id->text, member->text, len + 1);
    return true;
}

/* Reads a short, plain and valid request without jansson. False leaves any other request to it. */
static bool read_quickly(struct request *request, struct frame *frame)
{
    const struct buffer *header = &frame->message.header;
    struct json_member members[MEMBERS_MAX];
    request_init(request);
    if (header->len >= sizeof frame->line || memchr(header->data, '\0', header->len))
        return false;
    memcpy(frame->line, header->data, header->len);
    frame->line[header->len] = '\0';
    size_t count = members_split(frame->line, members), op_at = 0;
    while (op_at < count && strcmp(members[op_at].name, "op") != 0)
        op_at++;
    request->op = op_from_name(op_at < count ? members[op_at].text : NULL);
    if (!(QUICK_OPS >> request->op & 1))
        return false;
    struct fault fault;
    fault.code = FAULT_NONE;
    bool has_id = false;
    for (size_t i = 0; i < count; i++) {
        uint64_t given = frame->given;
        if (!has_id && strcmp(members[i].name, "id") == 0) {
            if (!(has_id = keep_id(&frame->id, &members[i])))
                return false;
        } else if (i != op_at &&
                   (!read_field(request, frame, &members[i], &fault) || frame->given == given)) {
            return false;
        }
    }
    return check_required(request, frame, &fault);
}

/* Moves an id that is a number out of the line, and leaves a 0 in its place. The reply must
 * repeat the number exactly, and jansson holds only 63 bits. */
static void lift_number_id(struct frame *frame, struct request_id *id)
{
    char *at = frame->message.header.data + frame->id_at,
         *end = frame->message.header.data + frame->message.header.len;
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

/* Reads `id` alone from a line that was cut short or is not JSON, so that the error can repeat
 * it. */
static json_t *salvage_id(const struct frame *frame)
{
    enum {
        LONGEST_ID = 4096
    };
    if (!frame->id_at)
        return NULL;
    return json_loadb(frame->message.header.data + frame->id_at,
                      MIN(frame->message.header.len - frame->id_at, LONGEST_ID),
                      JSON_DECODE_ANY | JSON_DISABLE_EOF_CHECK | JSON_ALLOW_NUL, NULL);
}

bool request_parse(struct request *request, struct frame *frame)
{
    struct message *message = &frame->message;
    assert(message->complete || message->parsable);
    if (frame->id_at)
        lift_number_id(frame, &frame->id);
    if (!message->fault.code) {
        if (read_quickly(request, frame))
            return true;
        frame->id.text[0] = '\0';
        json_error_t error;
        json_t *root = quick_json_load(message->header.data, message->header.len,
                                       JSON_REJECT_DUPLICATES | JSON_ALLOW_NUL, &error);
        if (root)
            return request_read(request, frame, root);
        /* jansson leaves the text empty when an allocation fails. */
        if (!error.text[0] || json_error_code(&error) == json_error_out_of_memory)
            fault_nomem(&message->fault);
        fault_set(&message->fault, FAULT_BAD_REQUEST, "invalid JSON: %s", error.text);
    }
    request_init(request);
    frame->id.value = salvage_id(frame);
    return false;
}
