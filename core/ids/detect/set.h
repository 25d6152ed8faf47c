/* The inside of an IDS set. */
#ifndef RIFFLE_IDS_DETECT_SET_H
#define RIFFLE_IDS_DETECT_SET_H
#include <pthread.h>
#include <stdatomic.h>

#include "core/ids/detect/prefilter.h"
#include "core/ids/detect/regex.h"
#include "core/ids/rule.h"

/* A buffer's own view has the buffer's number. The rest follow, each after its parent. */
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
    struct ids_regex *regexes; /* A list. */
    struct ids_notices skipped, warnings;
    struct ids_prefilter prefilter;
    unsigned work_limit, pcre_limit;

    pthread_mutex_t lock;     /* Guards `idle`. */
    struct ids_scratch *idle; /* A list of the working memory that no thread is using. */
};

/* NULL when out of memory. */
struct ids_set *ids_set_new(const struct ids_load_options *options);

/* Orders the rules and builds the prefilter, once all have been added. */
RIFFLE_MUST_USE enum riffle_code ids_set_finish(struct ids_set *set,
                                                const struct ids_load_options *options,
                                                struct riffle_error *err);
#endif
