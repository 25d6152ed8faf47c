/* The thread that builds and publishes every generation after the first, one at a time. */
#ifndef RIFFLE_DAEMON_SETS_BUILDER_H
#define RIFFLE_DAEMON_SETS_BUILDER_H
#include <sys/queue.h>

#include "daemon/sets/registry.h"

struct server;

/* A `load` or a `reload`. */
struct order {
    const struct request *request;
    const struct buffer *bytes; /* A load's rule file. */
    struct fault *fault;

    uint64_t number;               /* The generation that is now live. */
    struct generation *generation; /* The caller's reference to it; NULL after reloading all. */

    bool done; /* The builder's own, as is `link`. */
    STAILQ_ENTRY(order) link;
};

/* Builds every configured set on the calling thread, and logs what is wrong. */
bool builder_load_all(struct server *server);

struct builder *builder_new(struct server *server); /* NULL on failure. */

/* From any thread: waits for the order to be carried out. */
void builder_run(struct builder *builder, struct order *order);

/* From any thread: has everything reloaded soon. */
void builder_ask_reload(struct builder *builder);

/* Has it begin no more reloads of its own, and says whether it is idle. */
bool builder_wind_down(struct builder *builder);

/* Waits for the build in progress. */
void builder_free(struct builder *builder);
#endif
