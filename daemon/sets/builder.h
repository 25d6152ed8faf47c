/* The thread that builds and publishes every generation after the first, one at a time. It serves
 * `load` and `reload` requests and SIGHUP, and watches the rule files and the certificates. */
#ifndef RIFFLE_DAEMON_SETS_BUILDER_H
#define RIFFLE_DAEMON_SETS_BUILDER_H
#include <sys/queue.h>

#include "daemon/sets/registry.h"

struct tls;

/* What the builder uses of the daemon. All of it must outlive the builder. */
struct builder_options {
    struct registry *registry;
    struct tls *tls;  /* Its certificates are reloaded with the sets. NULL without TLS. */
    unsigned workers; /* The size of the builder's own pool. */

    /* These are called on the builder's thread, around each reload. `all` says that every set is
     * being read again, as after SIGHUP. The fault has no code if all went well. */
    void (*reload_began)(void *context, bool all);
    void (*reload_ended)(void *context, const struct fault *fault);
    void *context;
};

/* A `load` or a `reload`. The caller fills the first two groups, and the rest starts as zero. */
struct build_request {
    bool reload;
    const char *set; /* A reload without a name reads every configured set again. */
    struct fault *fault;

    /* For a load. It brings a rule file if `text` is not NULL, and is otherwise an edit. */
    const uint8_t *text;
    size_t text_len;
    const char *format; /* The name of the file's format, not yet checked. */
    json_t *add, *remove;
    struct ruleset_settings settings; /* Its format is not used. */
    bool has_engine, has_whole,
        has_unpack;   /* An edit keeps these two settings unless they are given. */
    unsigned threads; /* 0: all of the builder's pool. */

    /* The outcome, unless there is a fault. */
    uint64_t number;               /* The generation that is now live. */
    struct generation *generation; /* The caller's reference to it; NULL after reloading all. */

    /* Only the builder uses these, under its lock. */
    bool done;
    STAILQ_ENTRY(build_request) link;
};

/* Builds every configured set on the calling thread and the pool, and logs what is wrong. */
bool builder_load_all(struct registry *registry, struct riffle_pool *pool);

/* Starts the thread, once builder_load_all() has succeeded. NULL on failure. */
struct builder *builder_new(const struct builder_options *options);

/* From any thread: queues the request, and waits until it has been carried out. */
void builder_run(struct builder *builder, struct build_request *request);

/* From any thread: asks for a reload of everything, and returns at once. */
void builder_ask_reload(struct builder *builder);

/* Stops the builder from starting reloads by itself, and returns whether it is idle. Requests are
 * still served. */
bool builder_wind_down(struct builder *builder);

/* Waits for the build in progress. No request may be waiting. Accepts NULL. */
void builder_free(struct builder *builder);
#endif
