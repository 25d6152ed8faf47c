/* The inside of an IDS set. The loader adds rules and views to a new set and then finishes it.
 * From then on only the reference count, the idle scratch and the regexes' machine code change. */
#ifndef RIFFLE_IDS_DETECT_SET_H
#define RIFFLE_IDS_DETECT_SET_H
#include <pthread.h>
#include <stdatomic.h>

#include "core/ids/detect/prefilter.h"
#include "core/ids/detect/regex.h"
#include "core/ids/rule.h"

/* A buffer after a chain of transforms: `transform` applied to the view `parent`. The view of a
 * plain buffer has the buffer's own number. The transformed views follow, each after its parent. */
struct ids_view {
    uint32_t parent, buffer;
    struct ids_transform transform;
};

struct ids_notices {
    struct riffle_notice *items;
    size_t count, capacity;
};

struct ids_set {
    atomic_size_t references;
    struct arena arena; /* Whatever rules and notices point to. */
    struct ids_rule *rules;
    size_t rule_count, rule_capacity;
    uint32_t *order; /* Rule indexes in the order of evaluation. A place in it is a rank. */
    struct ids_view *views;
    size_t view_count, view_capacity;
    struct ids_regex *regexes;    /* A list. */
    struct ids_dataset *datasets; /* A list, in the arena. */
    struct ids_reputation reputation;
    struct ids_suppression *suppressions;
    size_t suppression_count, suppression_capacity;
    struct ids_notices skipped, warnings;
    struct ids_prefilter prefilter;
    unsigned work_limit, pcre_limit;

    pthread_mutex_t lock;     /* Guards `idle`. */
    struct ids_scratch *idle; /* A list of the working memory that no thread is using. */
};

/* Makes a set without rules, with one reference. Returns NULL when out of memory. */
struct ids_set *ids_set_new(const struct ids_load_options *options);

/* Orders the rules and builds the prefilter, once all have been added. */
RIFFLE_MUST_USE enum riffle_code ids_set_finish(struct ids_set *set,
                                                const struct ids_load_options *options,
                                                struct riffle_error *err);
#endif
