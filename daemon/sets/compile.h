/* Makes a generation from files, from a request's bytes, or by editing another. */
#ifndef RIFFLE_DAEMON_SETS_COMPILE_H
#define RIFFLE_DAEMON_SETS_COMPILE_H
#include "daemon/sets/registry.h"

struct compile {
    const struct config *config;
    struct riffle_pool *pool;
    unsigned threads;                  /* 0: all of the pool. */
    const struct generation *previous; /* The one to be replaced, or NULL. Its parts are reused. */
    struct fault *fault;
};

/* Each returns a reference to a generation that is not yet published, or NULL with a fault. */

/* Refuses files that held rules for the previous generation and are now empty. */
struct generation *compile_files(const struct compile *compile, const struct set_config *source);

struct generation *compile_bytes(const struct compile *compile, const char *name,
                                 const struct buffer *bytes, const struct set_options *options);

/* `add` is a list of JSON rules, which replace those with their ids, and `remove` a list of ids.
 * Either may be NULL. */
struct generation *compile_edit(const struct compile *compile, json_t *add, const json_t *remove,
                                const struct set_options *options);
#endif
