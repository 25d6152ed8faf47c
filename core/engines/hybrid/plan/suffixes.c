/* Computes suffixes in one pass over the states. Their order follows every edge except those
 * that close a loop, and nothing is taken to be known where such an edge lands. A byte extends
 * each literal, and where paths join their sets are united. A set that grows too large is cut to
 * shorter suffixes, which is always safe: it only makes the trigger fire more often. */
#include "core/engines/hybrid/plan/suffixes.h"

enum {
    /* The largest class that is spelt out as literals. It admits the digits. */
    MAX_CLASS = 10
};

/* A set that may be over the limit for a moment. */
struct suffix_draft {
    unsigned count;
    bool caseless;
    uint8_t lens[2 * SUFFIX_MAX_COUNT];
    uint64_t words[2 * SUFFIX_MAX_COUNT];
};

static uint64_t last_bytes(uint64_t word, unsigned len)
{
    return len >= 8 ? word : word & ((UINT64_C(1) << 8 * len) - 1);
}

/* Adds a literal. Where one literal ends with another, only the shorter is kept, since it occurs
 * wherever the longer does. */
static void draft_add(struct suffix_draft *draft, uint64_t word, unsigned len)
{
    for (unsigned i = 0; i < draft->count; i++) {
        if (draft->lens[i] <= len && last_bytes(word, draft->lens[i]) == draft->words[i])
            return;
        if (draft->lens[i] > len && last_bytes(draft->words[i], len) == word) {
            draft->words[i] = draft->words[--draft->count];
            draft->lens[i--] = draft->lens[draft->count];
        }
    }
    assert(draft->count < ARRAY_LEN(draft->words));
    draft->words[draft->count] = word;
    draft->lens[draft->count++] = (uint8_t)len;
}

static void draft_add_all(struct suffix_draft *draft, const struct suffixes *suffixes,
                          unsigned max_len)
{
    draft->caseless |= suffixes->caseless;
    for (unsigned i = 0; i < suffixes->count; i++)
        draft_add(draft, last_bytes(suffixes->words[i], max_len), MIN(suffixes->lens[i], max_len));
}

/* Sets *out to the union of a and b, cut to the greatest length at which there are at most
 * max_count literals. b may be NULL, and out may be a. */
static void unite(const struct suffixes *a, const struct suffixes *b, unsigned max_len,
                  unsigned max_count, struct suffixes *out)
{
    for (; max_len > 0; max_len--) {
        struct suffix_draft draft;
        draft.count = 0;
        draft.caseless = false;
        draft_add_all(&draft, a, max_len);
        if (b)
            draft_add_all(&draft, b, max_len);
        if (draft.count <= max_count) {
            out->count = (uint8_t)draft.count;
            out->caseless = draft.caseless;
            memcpy(out->lens, draft.lens, draft.count);
            memcpy(out->words, draft.words, draft.count * sizeof *draft.words);
            return;
        }
    }
    out->count = 0;
}

bool suffixes_shrink(struct suffixes *suffixes)
{
    if (suffixes->count <= 1)
        return false;
    unite(suffixes, NULL, SUFFIX_MAX_LEN - 1, suffixes->count - 1U, suffixes);
    return suffixes->count != 0;
}

/* Lists the bytes of a class and returns their number, or 0 when there are too many. A letter
 * that is there in both cases is listed once, and sets *caseless. */
static unsigned spell(const struct byteset *set, uint8_t *bytes, bool *caseless)
{
    unsigned count = 0;
    for (unsigned c = byteset_next(set, 0); c < 256; c = byteset_next(set, c + 1)) {
        if (c != ascii_lower((uint8_t)c) && byteset_has(set, ascii_lower((uint8_t)c))) {
            *caseless = true;
            continue;
        }
        if (count == MAX_CLASS)
            return 0;
        bytes[count++] = (uint8_t)c;
    }
    return count;
}

/* Extends each literal with each byte of the class. */
static void append(struct suffixes *suffixes, const struct byteset *set)
{
    uint8_t bytes[MAX_CLASS];
    bool caseless = false;
    unsigned width = spell(set, bytes, &caseless);
    struct suffixes stems = {.count = 0};
    if (width && suffixes->count)
        unite(suffixes, NULL, SUFFIX_MAX_LEN - 1, SUFFIX_MAX_COUNT / width, &stems);
    suffixes->caseless = caseless || stems.caseless;
    suffixes->count = 0;
    for (unsigned i = 0; i < MAX(stems.count, 1U); i++) {
        for (unsigned k = 0; k < width; k++) {
            assert(suffixes->count < SUFFIX_MAX_COUNT);
            suffixes->words[suffixes->count] = stems.words[i] << 8 | bytes[k];
            suffixes->lens[suffixes->count++] = stems.lens[i] + 1;
        }
    }
}

/* Carries a set along an edge. If nothing is known on one path to a state, nothing is known
 * there. */
static void pass_on(const struct suffixes *from, struct suffixes *to, uint8_t *reached)
{
    if (!*reached && from->count)
        *to = *from;
    else if (*reached && to->count && from->count)
        unite(to, from, SUFFIX_MAX_LEN, SUFFIX_MAX_COUNT, to);
    else
        to->count = 0;
    *reached = true;
}

struct suffixes *suffixes_find(const struct graph *graph)
{
    uint32_t count = graph->nfa->state_count;
    struct suffixes *all = calloc(count, sizeof *all);
    uint8_t *reached = calloc(count, 1);
    if (!all || !reached) {
        free(reached);
        free(all);
        return NULL;
    }
    reached[graph->nfa->start] = true;
    for (uint32_t e = 0; e < graph->edge_count; e++)
        reached[graph->edges[e].to] |= graph->edges[e].to <= graph->edges[e].from;

    /* A state's empty edge comes after its byte's, so go through them backwards. */
    for (uint32_t s = 0; s < count; s++) {
        for (uint32_t e = graph->first_out[s + 1]; e-- > graph->first_out[s];) {
            const struct graph_edge *edge = &graph->edges[e];
            if (edge->takes_byte)
                append(&all[s], &graph->takes[s]);
            if (edge->to > s)
                pass_on(&all[s], &all[edge->to], &reached[edge->to]);
        }
    }
    free(reached);
    return all;
}
