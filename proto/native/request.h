/* A request's fields, checked against its operation. */
#ifndef RIFFLE_PROTO_NATIVE_REQUEST_H
#define RIFFLE_PROTO_NATIVE_REQUEST_H
#include <jansson.h>

#include "proto/native/frame.h"
#include "proto/native/reply.h"

enum op {
    OP_UNKNOWN,
    OP_PING,
    OP_STATS,
    OP_SCAN,
    OP_OPEN,
    OP_FEED,
    OP_CLOSE,
    OP_INSPECT,
    OP_LOAD,
    OP_RELOAD,
    OP_KINDS
};

const char *op_name(enum op op);

/* A field that was left out is zero, but for max_matches. Pointers lead into `root` or `line`. */
struct request {
    json_t *root; /* NULL for most requests of scan, feed, open, close and ping. */
    struct request_id id;
    char line[192];
    enum op op;
    const char *set;
    bool has_bytes, fd;
    uint64_t given; /* Which fields were there. */
    uint64_t stream, timeout_ms;

    enum riffle_report report;
    bool count, start, metadata;
    uint64_t max_matches, threads, chunk_size;
    json_t *sizes; /* Only says that there is a batch: the numbers are in the frame. */
    json_t *tags;

    const char *format;
    enum riffle_engine engine;
    bool skip_invalid, whole, caseless, iupac;
    json_t *add, *remove;
};

/* Reads a complete frame. On failure the frame has a fault, and `id` is set if it could be read.
 * Either way, call request_fini(). */
bool request_parse(struct request *request, struct frame *frame);

/* The same for an object that is already parsed, which it takes. */
bool request_read(struct request *request, json_t *root, struct fault *fault);

bool request_has(const struct request *request, const char *field);

void request_fini(struct request *request);

/* Letters, digits, '_', '-' and '.', so that it needs no escaping in a URL, a log or a metric. */
#define SET_NAME_MAX 64
#define SET_NAME_RULE "1 to 64 letters, digits, '_', '-' and '.'"
bool set_name_is_valid(const char *name);
#endif
