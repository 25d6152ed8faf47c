/* The inside of struct riffle_set. All but the last group of fields is fixed once it is compiled.
 */
#ifndef RIFFLE_SET_SET_H
#define RIFFLE_SET_SET_H
#include "core/engines/confirm/starts.h"
#include "core/set/layer.h"
#include "core/set/tags.h"

/* A layer as one set uses it. */
struct layer_use {
    struct layer *layer;
    uint32_t *map; /* The layer's numbers to the set's indices or RULE_NONE. NULL: the same. */
};

static inline uint32_t map_rule(const uint32_t *map, uint32_t number)
{
    return map ? map[number] : number;
}

struct set_stage {
    const struct matcher *matcher;
    const uint32_t *map;
};

/* What a rule's hits are checked for. */
enum trait {
    TRAIT_ONCE = 1,
    TRAIT_BOUNDED = 2,
};

struct scan_scratch;
enum {
    SET_RECENT_BITS = 6
};

struct riffle_set {
    struct riffle_rules *rules;
    struct layer_options options; /* Without the pool. */
    /* The base, and the rules that have been added or changed since the base was built. */
    struct layer_use layers[2];
    size_t layer_count;
    struct set_stage *stages; /* Every matcher of the layers; those with state come first. */
    size_t stage_count, stateful_count;
    size_t history;     /* The most that a matcher needs, and at least 1. */
    size_t lookback;    /* The most that one without state does. */
    unsigned rule_bits; /* Enough for any index. */
    bool needs_every_end;
    bool hits_are_matches; /* No stage has a map, and no rule has a trait. */
    uint8_t *traits;       /* By rule. NULL when no rule has any. */
    uint32_t *id_owners;   /* By rule, the first with the same id. NULL when all ids differ. */
    struct tags tags;

    atomic_size_t references;
    _Atomic(struct start_finder *) start_finder; /* Published once, when first needed. */
    /* scan_scratch.h explains these. Both are stored with release order. */
    _Atomic(struct scan_scratch *) all_scratch, recent_scratch[1 << SET_RECENT_BITS];
};

/* Whether it has rules that need confirming, which a stream may be unable to decide. */
bool set_has_confirmed_rules(const struct riffle_set *set);
#endif
