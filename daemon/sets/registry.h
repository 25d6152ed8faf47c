/* The named sets, and the generation of each that is live. Any thread may use these functions,
 * except that only one at a time publishes. */
#ifndef RIFFLE_DAEMON_SETS_REGISTRY_H
#define RIFFLE_DAEMON_SETS_REGISTRY_H
#include <pthread.h>
#include <stdatomic.h>

#include "config/config.h"
#include "proto/native/request.h"

/* A name. It lasts as long as the registry. */
struct entry {
    char name[SET_NAME_MAX + 1];
    const struct set_config *config; /* NULL when a request made the set. */
    struct ids_state *ids_state;     /* Set before the first IDS generation is published. */
    struct entry *_Atomic next;

    struct generation *live;     /* Under the registry's lock. NULL until the first build. */
    struct riffle_error failure; /* Under the lock: why the last reload failed, if it did. */

    /* Counters, relaxed. */
    _Atomic uint64_t scans, bytes, matches, incomplete, reloads, reload_failures, generations;

    uint64_t stamp_built, stamp_seen; /* The builder's own: see watch_stamp(). */
};

/* One build of a set. Immutable once published, but for the atomics. */
struct generation {
    struct entry *entry;
    uint64_t number;
    struct riffle_set *set; /* One of these two. */
    struct ids_set *ids;
    struct set_options options;
    bool from_files;
    atomic_size_t references;
    _Atomic uint64_t cost_ps; /* Relaxed. Recent time for a byte of a small request. */
};

struct registry {
    pthread_mutex_t lock;
    const struct config *config;
    struct entry *_Atomic first; /* The list only grows, so it may be walked without the lock. */
    size_t count;                /* The publisher's own. */
};

/* Makes an entry for each configured set. On false, still call registry_fini(). */
bool registry_init(struct registry *registry, const struct config *config);
void registry_fini(struct registry *registry);

struct entry *registry_find(struct registry *registry, const char *name);

/* A reference to the entry's live generation, or NULL. */
struct generation *registry_live(struct registry *registry, struct entry *entry);

/* The same by name, with a fault for NULL. No name means the only set, or else "default". */
struct generation *registry_acquire(struct registry *registry, const char *name,
                                    struct fault *fault);

/* Makes the generation live under the name. The caller keeps its reference. Its number becomes one
 * more than the last, and at least `least`. */
bool registry_publish(struct registry *registry, const char *name, struct generation *generation,
                      uint64_t least, struct fault *fault);

/* Records why a reload failed. The next generation clears it. */
void registry_note_failure(struct registry *registry, struct entry *entry,
                           const struct riffle_error *err);
struct riffle_error registry_failure(struct registry *registry, struct entry *entry);

struct generation *generation_new(const struct set_options *options); /* NULL: out of memory. */
struct generation *generation_ref(struct generation *generation);
void generation_unref(struct generation *generation);

size_t generation_rules(const struct generation *generation);
size_t generation_bytes(const struct generation *generation);
const struct riffle_notice *generation_skipped(const struct generation *generation, size_t *count);
const struct riffle_notice *generation_warnings(const struct generation *generation, size_t *count);

/* Counts one scan, feed or inspection towards the entry's figures. */
void entry_count(struct entry *entry, uint64_t bytes, uint64_t matches, bool incomplete);
#endif
