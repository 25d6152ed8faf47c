/* The named sets, and the generation of each that is live.
 *
 * A generation is one build of a set. A request takes a reference to the live one and keeps it to
 * the end, so a reload never changes the rules under a scan or a stream; the old generation is
 * freed by whoever drops the last reference. Any thread may use these functions, except that only
 * one thread at a time publishes. */
#ifndef RIFFLE_DAEMON_SETS_REGISTRY_H
#define RIFFLE_DAEMON_SETS_REGISTRY_H
#include <pthread.h>
#include <stdatomic.h>

#include "config/config.h"
#include "proto/fault.h"
#include "proto/operation.h"

/* What belongs to a set's name, and so outlasts its generations. It lives as long as the registry.
 */
struct named_set {
    char *name;
    const struct set_config *config; /* NULL when a request made the set. */
    struct ruleset_state state;      /* Prepared for each generation before it is published. */
    struct named_set *_Atomic next;  /* The configured sets come first. */

    struct generation *live;     /* Under the registry's lock. NULL until the first build. */
    struct riffle_error failure; /* Under the lock: why the last reload failed, if it did. */

    /* Counters for the metrics, which order nothing. `generations` counts those still in memory. */
    _Atomic uint64_t scans, bytes, matches, incomplete, reloads, reload_failures, generations;

    /* Only the builder uses these: the watch_stamp() of the files when they were last built, and
     * when they were last looked at. */
    uint64_t stamp_built, stamp_seen;
};

/* One build of a set. Once it is published, only its atomic fields change. */
struct generation {
    struct named_set *owner; /* NULL until it is published. */
    uint64_t number;
    struct ruleset *rules;
    struct ruleset_settings settings; /* An edit starts from these. */
    bool from_files;
    atomic_size_t references;
    /* Relaxed. The recent time for one byte of a small request, in picoseconds, from which a loop
     * thread judges whether to answer a request itself. */
    _Atomic uint64_t cost_ps;
};

struct registry {
    pthread_mutex_t lock;
    const struct config *config;
    /* The list only grows, so it may be walked without the lock. */
    struct named_set *_Atomic first;
    size_t count; /* Only the publishing thread uses this. */
};

/* Adds each configured set, without a generation. On false, still call registry_fini(). */
bool registry_init(struct registry *registry, const struct config *config);
void registry_fini(struct registry *registry);

/* NULL when no set has the name. */
struct named_set *registry_find(struct registry *registry, const char *name);

/* A new reference to the set's live generation, or NULL if it has none yet. */
struct generation *registry_live(struct registry *registry, struct named_set *set);

/* The same by name, with a fault for NULL. A NULL name means the only configured set, or else the
 * one named "default". */
struct generation *registry_acquire(struct registry *registry, const char *name,
                                    struct fault *fault);

/* Makes the generation live under the name, which may be new. The caller keeps its reference. The
 * generation's number becomes one more than the last, and at least `min_number`. */
bool registry_publish(struct registry *registry, const char *name, struct generation *generation,
                      uint64_t min_number, struct fault *fault);

/* Record and return why a reload failed. Publishing the next generation clears it. */
void registry_note_failure(struct registry *registry, struct named_set *set,
                           const struct riffle_error *err);
struct riffle_error registry_failure(struct registry *registry, struct named_set *set);

/* Takes the rules, also when it returns NULL for lack of memory. */
struct generation *generation_new(struct ruleset *rules, const struct ruleset_settings *settings);
struct generation *generation_ref(struct generation *generation);
void generation_unref(struct generation *generation); /* Accepts NULL. */

/* Counts one scan, feed or inspection towards the set's metrics. */
void named_set_count(struct named_set *set, uint64_t bytes, uint64_t matches, bool incomplete);
#endif
