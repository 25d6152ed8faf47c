/* Narrows a set down to the rules that could match a message. Each view has a literal matcher for
 * its fast patterns, a fast pattern being a content without which its rule cannot match. */
#ifndef RIFFLE_IDS_DETECT_PREFILTER_H
#define RIFFLE_IDS_DETECT_PREFILTER_H
#include "core/ids/rule.h"
#include "core/matcher/matcher.h"

struct ids_scratch;

#define IDS_NO_VIEW UINT32_MAX

/* The messages that a rule could be for. Rules that most messages cannot match, many of which have
 * short patterns, are kept apart from the rest. */
enum ids_audience {
    AUDIENCE_ALL,
    AUDIENCE_NOT_WEB,   /* Anything but HTTP over TCP. */
    AUDIENCE_FEW_PORTS, /* To or from one of the prefilter's `ports`. */
    AUDIENCE_FACT,      /* Plus the number of a fact that they must have. */
};

/* What a rule waits for. Without a group, nothing; without a content, only the group's view. */
struct ids_trigger {
    const struct ids_group *group;
    const struct ids_content *content;
    unsigned audience;
    const struct ids_points *ports; /* For AUDIENCE_FEW_PORTS. */
    /* A short content at a known place is not searched for: its last byte is looked up. */
    bool placed;
    int32_t place; /* Of that byte. When negative, from the end. */
};
struct ids_trigger ids_trigger_of(const struct ids_set *set, const struct ids_rule *rule);

struct ids_probe {
    int32_t place;
    uint32_t patterns[256]; /* By the byte there, in lower case. */
};

/* For the rules of one view and one audience. */
struct ids_filter {
    uint32_t view, buffer;
    unsigned audience;
    uint32_t first_pattern, pattern_count; /* The first is the empty one, which is always found. */
    struct matcher *matcher;               /* May be NULL. */
    struct ids_probe *probes;
    size_t probe_count, probe_capacity;
};

/* Equal patterns are one. Pattern i wakes ranks[starts[i]] up to ranks[starts[i + 1]], and pattern
 * 0 wakes none. All zero can be given to _fini. */
struct ids_prefilter {
    struct ids_filter *filters;
    size_t filter_count, filter_capacity;
    uint32_t *starts, *ranks;
    size_t pattern_count, rank_count;
    uint64_t ports[65536 / 64];
};

RIFFLE_MUST_USE enum riffle_code ids_prefilter_build(struct ids_set *set,
                                                     const struct ids_load_options *options,
                                                     struct riffle_error *err);
size_t ids_prefilter_bytes(const struct ids_prefilter *prefilter);
void ids_prefilter_fini(struct ids_prefilter *prefilter);

/* One thread's set of ranks, and its means of finding them. All zero can be given to _fini. */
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

/* Removes the least rank, given that none is below *rank. False when there is none. */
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
