/* The operations that the daemon performs. */
#ifndef RIFFLE_PROTO_OP_H
#define RIFFLE_PROTO_OP_H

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
    OP_KINDS
};

/* The name that the native protocol, the log and the metrics use. */
const char *op_name(enum op op);

/* The reverse of op_name(). Any other name, or NULL, gives OP_UNKNOWN. */
enum op op_from_name(const char *name);
#endif
