/* The operations that the daemon performs. */
#ifndef RIFFLE_PROTO_OP_H
#define RIFFLE_PROTO_OP_H
#include <stdbool.h>

enum op {
    OP_UNKNOWN, /* The request could not be understood. */
    OP_PING,
    OP_STATS,
    OP_SCAN,
    OP_OPEN,
    OP_FEED,
    OP_CLOSE,
    OP_INSPECT,
    OP_LOAD,
    OP_RELOAD,
    OP_KINDS, /* The native protocol has those above, and the metrics count them. */

    OP_HEALTH = OP_KINDS, /* Whether no thread is stuck. */
    OP_READY,             /* Whether new work is welcome. */
    OP_METRICS,
    OP_INGEST, /* The next part of a feed. */
    OP_ALL_KINDS
};

/* Whether it watches the daemon, and so is answered when others are turned away. */
static inline bool op_is_probe(enum op op)
{
    return op == OP_HEALTH || op == OP_READY || op == OP_METRICS;
}

/* The name that the native protocol, the log and the metrics use. */
const char *op_name(enum op op);

/* The reverse of op_name(). Any other name, or NULL, gives OP_UNKNOWN. */
enum op op_from_name(const char *name);
#endif
