/* Writes replies: reply_begin(), any members, reply_end(). */
#ifndef RIFFLE_PROTO_REPLY_H
#define RIFFLE_PROTO_REPLY_H
#include <jansson.h>

#include "proto/fault.h"
#include "proto/writer.h"

/* A request's `id`. All zero is none. A number comes back as it was written, whatever its size. */
struct request_id {
    char number[48];
    char text[48]; /* Or a string, if it is short and not empty. */
    json_t *value; /* Or any other value: a reference. */
};

/* id may be NULL. */
void reply_begin(struct writer *out, const struct request_id *id);
void reply_end(struct writer *out);

/* A whole reply. */
void reply_fault(struct writer *out, const struct request_id *id, const struct fault *fault);

/* Each of these adds members after those that are there. A name needs no escaping. */
static inline void reply_name(struct writer *out, const char *name)
{
    writer_text(out, ",\"");
    writer_text(out, name);
    writer_text(out, "\":");
}

static inline void reply_number(struct writer *out, const char *name, uint64_t value)
{
    reply_name(out, name);
    writer_number(out, value);
}

void reply_string(struct writer *out, const char *name, const char *value);
void reply_members(struct writer *out, json_t *object);
void reply_notices(struct writer *out, const char *name, const struct riffle_notice *notices,
                   size_t count);

/* What a reply says of its matches. */
struct reply_shape {
    bool count, start, item, metadata;
};

/* `matches` or `counts`, and `truncated` and `incomplete` where they apply. */
void reply_result(struct writer *out, const struct riffle_set *set,
                  const struct riffle_result *result, struct reply_shape shape);
#endif
