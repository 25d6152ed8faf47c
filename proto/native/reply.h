/* Writes the replies of the native protocol, which are also the bodies of HTTP's. */
#ifndef RIFFLE_PROTO_NATIVE_REPLY_H
#define RIFFLE_PROTO_NATIVE_REPLY_H
#include "proto/json/buffer.h"
#include "proto/operation.h"

/* A request's `id`. All zero is none. A number comes back as it was written, whatever its size. */
struct request_id {
    char number[48];
    char text[48]; /* Or a string, if it is short and not empty. */
    json_t *value; /* Or any other value, of which this holds a reference. */
};

/* Each appends one whole line. `id` may be NULL. Running out of memory sets out->failed. */
void reply_response(struct buffer *out, const struct request_id *id, enum op op,
                    const struct response *response);
void reply_fault(struct buffer *out, const struct request_id *id, const struct fault *fault);
#endif
