/* The prefilter narrows a set down to the rules that could match a message, its candidates.
 *
 * Each rule gives one fast pattern: a content without which it cannot match. The rules are
 * divided into filters by the view of that content and by their traffic class, and each filter
 * has one literal matcher. A message is scanned by the filters whose buffer it has and whose
 * class it is in. Each pattern that is found marks its rules in a bitset, from which they are
 * taken in the order of evaluation. A rule's place in that order is its rank.
 *
 * Packets and chunks are most of what a sensor inspects, and each kind of them can match only a
 * small share of the rules. So each such context has filters of its own, with those rules again.
 *
 * The prefilter may give too many candidates but never too few, so it does not change a verdict. */
#ifndef RIFFLE_IDS_DETECT_PREFILTER_H
#define RIFFLE_IDS_DETECT_PREFILTER_H
#include "core/ids/rule.h"
#include "core/matcher/matcher.h"

struct ids_scratch;

#define IDS_NO_VIEW UINT32_MAX

/* The kind of message that a rule could match. Many payload rules for other protocols have short
 * patterns, which would be found all over web traffic; their own filters spare it that cost. */
enum ids_traffic_class {
    TRAFFIC_ALL,
    TRAFFIC_NOT_WEB,   /* Anything but HTTP over TCP. */
    TRAFFIC_FEW_PORTS, /* To or from one of the prefilter's `ports`. */
    TRAFFIC_FACT,      /* Plus the number of a fact that they must have. */
};

/* A context is one of these kinds in one direction. Context 0 is for every other message. */
enum ids_context_kind {
    CONTEXT_WEB_SEGMENT,
    CONTEXT_OTHER_SEGMENT,
    CONTEXT_WEB_CHUNK,
    CONTEXT_OTHER_CHUNK,
    CONTEXT_DATAGRAM,
    CONTEXT_KINDS,
};
#define IDS_CONTEXTS (1 + 2 * CONTEXT_KINDS)

static inline unsigned ids_context(enum ids_context_kind kind, enum ids_direction direction)
{
    assert(direction != IDS_EITHER_WAY);
    return 2 * kind + direction;
}

/* What makes a rule a candidate. Without a group, any message of its traffic class does. With a
 * group but no content, any such message that has the group's buffer does. */
struct ids_fast_pattern {
    const struct ids_group *group;
    const struct ids_content *content;
    unsigned traffic_class;
    const struct ids_intervals *ports; /* For TRAFFIC_FEW_PORTS. */
    /* A short content at a fixed place is not searched for. Its last byte is looked up instead. */
    bool anchored;
    int32_t place; /* Of that byte. When negative, from the end. */
};
/* Chooses the rule's fast pattern. The result points into the rule. */
struct ids_fast_pattern ids_fast_pattern_of(const struct ids_set *set, const struct ids_rule *rule);

/* The anchored patterns that end at one place in a buffer. */
struct ids_byte_lookup {
    int32_t place;
    uint32_t patterns[256]; /* By the byte there, in lower case. */
};

/* The patterns of the rules that share a context, a view and a traffic class. They have consecutive
 * numbers. */
struct ids_filter {
    uint32_t view, buffer;
    unsigned traffic_class;
    unsigned units;                        /* Those of all its rules. */
    uint32_t first_pattern, pattern_count; /* The first is the empty one, which is always found. */
    struct matcher *matcher;               /* May be NULL. */
    struct ids_byte_lookup *lookups;
    size_t lookup_count, lookup_capacity;
};

/* Equal patterns of a filter share one number. The rules of pattern i are ranks[starts[i]] up
 * to, but not including, ranks[starts[i + 1]]. Pattern 0 has no rules, and stands for "none".
 * ids_prefilter_fini() accepts all zero. */
struct ids_prefilter {
    struct ids_filter *filters;
    size_t filter_count, filter_capacity;
    size_t context_ends[IDS_CONTEXTS]; /* The filters are in the order of their contexts. */
    uint32_t *starts, *ranks;
    size_t pattern_count, rank_count;
    uint64_t ports[65536 / 64]; /* Every port that a rule of TRAFFIC_FEW_PORTS names. */
};

/* Builds set->prefilter from the set's ordered rules. After a failure it must still be given to
 * ids_prefilter_fini(). */
RIFFLE_MUST_USE enum riffle_code ids_prefilter_build(struct ids_set *set,
                                                     const struct ids_load_options *options,
                                                     struct riffle_error *err);
size_t ids_prefilter_bytes(const struct ids_prefilter *prefilter);
void ids_prefilter_fini(struct ids_prefilter *prefilter);

/* One thread's candidates, as a two-level bitset of ranks, and the scratch for finding them. The
 * set is empty between messages. ids_candidates_fini() accepts all zero. */
struct ids_candidates {
    struct sink sink; /* First, so that its callbacks find the rest. */
    struct hit hits[256];
    const struct ids_prefilter *prefilter;
    uint64_t *bits, *summary; /* A bit of the summary says that a word of `bits` is not 0. */
    size_t summary_words;
    uint32_t *seen, serial; /* By pattern: the serial of the last message that held it. */
    void **matcher_scratch; /* By filter. */
};

bool ids_candidates_init(struct ids_candidates *candidates, const struct ids_set *set);
void ids_candidates_fini(struct ids_candidates *candidates, const struct ids_set *set);

/* Adds the candidates for the scratch's message. */
void ids_candidates_find(struct ids_scratch *scratch);

/* Removes the lowest rank and stores it in *rank, which on entry must not exceed any rank in the
 * set. Returns false when the set is empty. */
static inline bool ids_candidates_pop(struct ids_candidates *candidates, uint32_t *rank)
{
    for (size_t i = *rank / 4096; i < candidates->summary_words; i++) {
        if (!candidates->summary[i])
            continue;
        size_t word = i * 64 + (size_t)__builtin_ctzll(candidates->summary[i]);
        *rank = (uint32_t)(word * 64 + (size_t)__builtin_ctzll(candidates->bits[word]));
        candidates->bits[word] &= candidates->bits[word] - 1;
        candidates->summary[i] &= candidates->summary[i] - !candidates->bits[word];
        return true;
    }
    return false;
}
#endif
