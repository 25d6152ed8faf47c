/* The optional part of a long repeat always gains by a counter. The required part does if it is a
 * gap, such as the [^\n]{500} of /USER [^\n]{500}/: it can hold any pattern of threads, each of
 * which is a DFA state. So does a run such as the [0-9a-f]{40} of /token=[0-9a-f]{40}/, which would
 * be a DFA state and a cache miss for each byte. But without a literal before it, a run keeps its
 * states, since triggers must be made of them, and so does a gap that is entered at nearly every
 * byte. */
#include "core/nfa/nfa_counters.h"

enum {
    LEAST_OPTIONAL = 12,
    LEAST_REQUIRED = 28,
    GOOD_LITERAL = 4,
    MOST_REQUIRED = 1 << 15, /* Bounds the words of deadlines that one NFA can have. */
    GAP_CLASS = 128,         /* A gap takes at least so many bytes, */
    NARROW_CLASS = 64        /* and what comes before it at most so many. */
};

/* Fills in how often each node will be laid out, capped just above NFA_MAX_COUNTERS. What lies in
 * a repeat with peers gets the cap, since a peer cannot subsume one whose counter runs longer. */
static void count_copies(const struct regex *regex, uint32_t *copies)
{
    const uint64_t cap = NFA_MAX_COUNTERS + 1;
    copies[regex->root] = 1;
    for (uint32_t i = regex->node_count; i-- > 0;) {
        const struct regex_node *node = &regex->nodes[i];
        if (node->kind == REGEX_REPEAT) {
            uint64_t times = node->max == REGEX_UNBOUNDED               ? MAX(node->min, 1U)
                             : node->max - node->min >= NFA_MANY_COPIES ? cap
                                                                        : node->max;
            copies[node->child] = (uint32_t)MIN(copies[node->child] + copies[i] * times, cap);
        } else if (node->kind == REGEX_CONCAT || node->kind == REGEX_ALT) {
            for (uint32_t k = 0; k < node->count; k++) {
                uint32_t *kid = &copies[regex->kids[node->first + k]];
                *kid = (uint32_t)MIN((uint64_t)*kid + copies[i], cap);
            }
        }
    }
}

/* How many bytes a node takes if it is a byte or a repeat of one, and otherwise 0. */
static unsigned class_size(const struct regex *regex, const struct regex_node *node)
{
    node = node->kind == REGEX_REPEAT ? &regex->nodes[node->child] : node;
    return node->kind == REGEX_BYTE ? byteset_count(&regex->sets[node->set]) : 0;
}

/* Whether a node is a byte that is spelt out, in one case or both. */
static bool is_spelt(const struct regex *regex, const struct regex_node *node)
{
    return node->kind == REGEX_BYTE && byteset_count(&regex->sets[node->set]) <= 2;
}

/* Adds `copies` to suited[i] for each kid whose required part should be counted in this place. */
static void mark_required(const struct regex *regex, const struct regex_node *concat,
                          uint32_t copies, uint8_t *suited)
{
    const uint32_t *kids = regex->kids + concat->first;
    for (uint32_t k = 1, spelt = 0, longest = 0; k < concat->count; k++) {
        const struct regex_node *node = &regex->nodes[kids[k]],
                                *before = &regex->nodes[kids[k - 1]];
        spelt = is_spelt(regex, before) ? spelt + 1 : 0;
        longest = MAX(longest, spelt);
        if (node->kind != REGEX_REPEAT || node->min < LEAST_REQUIRED || node->min > MOST_REQUIRED ||
            before->kind == REGEX_ASSERT || class_size(regex, before) > NARROW_CLASS)
            continue;
        unsigned size = class_size(regex, node);
        if (size >= GAP_CLASS || (size && longest >= GOOD_LITERAL))
            suited[kids[k]] = (uint8_t)MIN(suited[kids[k]] + copies, (uint32_t)UINT8_MAX);
    }
}

void nfa_counters_choose(const struct regex *regex, uint32_t *copies, uint8_t *counted,
                         uint32_t *spare)
{
    count_copies(regex, copies);
    for (uint32_t i = 0; i < regex->node_count; i++) {
        if (copies[i] && regex->nodes[i].kind == REGEX_CONCAT && regex->nodes[i].count > 1)
            mark_required(regex, &regex->nodes[i], copies[i], counted);
    }
    for (uint32_t i = 0; i < regex->node_count; i++) {
        const struct regex_node *node = &regex->nodes[i];
        /* A node may stand in several places, and all of them must suit. */
        uint32_t wanted = counted[i] && counted[i] == copies[i];
        counted[i] = wanted ? NFA_COUNT_REQUIRED : 0;
        if (node->kind == REGEX_REPEAT && regex->nodes[node->child].kind == REGEX_BYTE &&
            node->max != REGEX_UNBOUNDED && node->max - node->min >= LEAST_OPTIONAL) {
            counted[i] |= NFA_COUNT_OPTIONAL;
            wanted++;
        }
        if (wanted * copies[i] <= *spare)
            *spare -= wanted * copies[i];
        else
            counted[i] = 0;
    }
}
