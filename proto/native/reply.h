/* Writes replies: reply_begin(), any members, reply_end(). */
#ifndef RIFFLE_PROTO_NATIVE_REPLY_H
#define RIFFLE_PROTO_NATIVE_REPLY_H
#include <jansson.h>

#include "proto/fault.h"
#include "proto/json/buffer.h"

/* A request's `id`. All zero is none. A number comes back as it was written, whatever its size. */
struct request_id {
    char number[48];
    char text[48]; /* Or a string, if it is short and not empty. */
    json_t *value; /* Or any other value: a reference. */
};

/* id may be NULL. */
void reply_begin(struct buffer *out, const struct request_id *id);
void reply_end(struct buffer *out);

/* A whole reply. */
void reply_fault(struct buffer *out, const struct request_id *id, const struct fault *fault);

/* Each of these adds members after those that are there. A name needs no escaping. */
static inline void reply_name(struct buffer *out, const char *name)
{
    buffer_text(out, ",\"");
    buffer_text(out, name);
    buffer_text(out, "\":");
}

static inline void reply_number(struct buffer *out, const char *name, uint64_t value)
{
    reply_name(out, name);
    buffer_number(out, value);
}

void reply_string(struct buffer *out, const char *name, const char *value);
void reply_members(struct buffer *out, json_t *object);
void reply_notices(struct buffer *out, const char *name, const struct riffle_notice *notices,
                   size_t count);

/* What a reply says of its matches. */
struct reply_shape {
    bool count, start, item, metadata;
};

/* `matches` or `counts`, and `truncated` and `incomplete` where they apply. */
void reply_result(struct buffer *out, const struct riffle_set *set,
                  const struct riffle_result *result, struct reply_shape shape);
#endif
