/* One backward pass of a lazy DFA serves all the ends: a thread joins at each, and where none is
 * alive the pass leaps to the next end.
 *
 * A rule such as a.*b would lead each later pass back to the input's start. So a pass leaves its
 * threads at the offsets that it gets by clearing the low bits of its first one, and drops those
 * that an earlier pass left there. All passes together then read each byte O(log n) times. */
#include "core/engines/confirm/origins.h"

enum {
    CACHE_CELLS = 1 << 16,
    JOIN_BITS = 10,
    DENSE_ENDS = 32,
    LEAST_LEVEL = 8, /* Footprints lie at multiples of 2 to this power. */
};

struct join {
    uint32_t from, symbol, flushes; /* The symbol includes the context, and is never 0. */
    uint32_t to;                    /* With LAZY_MATCH where a match starts. */
};

struct footprint {
    uint64_t offset;
    uint64_t *states;
};

/* Reading backwards does not see whether a newline is the last one, and takes it for both. */
static uint32_t mirror(uint32_t contexts)
{
    static const enum regex_before as_before[AFTER_COUNT] = {
        BEFORE_START, BEFORE_NEWLINE, BEFORE_NEWLINE, BEFORE_WORD, BEFORE_OTHER};
    static const enum regex_after as_after[BEFORE_COUNT] = {AFTER_END, AFTER_NEWLINE, AFTER_WORD,
                                                            AFTER_OTHER};
    uint32_t mirrored = 0;
    for (unsigned before = 0; before < BEFORE_COUNT; before++)
        for (unsigned after = 0; after < AFTER_COUNT; after++)
            if (contexts & REGEX_CONTEXT(before, after))
                mirrored |= REGEX_CONTEXT(as_before[after], as_after[before]);
    return mirrored;
}

bool origins_build(struct lazy_dfa_program *out, struct regex *regex)
{
    for (struct regex_node *node = regex->nodes; node < regex->nodes + regex->node_count; node++) {
        if (node->kind == REGEX_ASSERT)
            node->contexts = mirror(node->contexts);
        for (uint32_t i = 0; node->kind == REGEX_CONCAT && i < node->count / 2; i++) {
            uint32_t *kids = regex->kids + node->first, kid = kids[i];
            kids[i] = kids[node->count - 1 - i];
            kids[node->count - 1 - i] = kid;
        }
    }
    const struct regex *regexes[] = {regex};
    struct riffle_error err;
    *out = (struct lazy_dfa_program){.max_cells = CACHE_CELLS, .anchored = true};
    if (nfa_build(regexes, 1, &out->nfa, &err) != RIFFLE_OK)
        return false;
    /* With every state hot, LAZY_COLD says that no thread is alive. */
    out->hot = malloc(out->nfa.word_count * sizeof *out->hot);
    if (out->hot)
        memset(out->hot, 0xff, out->nfa.word_count * sizeof *out->hot);
    return out->hot;
}

size_t origins_bytes(const struct lazy_dfa_program *source)
{
    return source->hot ? nfa_bytes(&source->nfa) + source->nfa.word_count * sizeof *source->hot : 0;
}

void origins_fini(struct lazy_dfa_program *source)
{
    nfa_fini(&source->nfa);
    free(source->hot);
}

void origin_cache_fini(struct origin_cache *cache)
{
    lazy_dfa_fini(&cache->lazy);
    free(cache->joins);
}

void trail_clear(struct trail *trail)
{
    for (size_t i = 0; i < trail->count; i++)
        free(trail->levels[i].states);
    free(trail->levels);
    *trail = (struct trail){0};
}

size_t trail_bytes(const struct trail *trail, const struct lazy_dfa_program *source)
{
    return trail->count * (sizeof *trail->levels + source->nfa.word_count * sizeof(uint64_t));
}

static struct footprint *footprint_at(struct trail *trail, uint64_t offset, size_t words)
{
    size_t level = (size_t)__builtin_ctzll(offset) - LEAST_LEVEL;
    if (!ARRAY_RESERVE(trail->levels, trail->capacity, level + 1))
        return NULL;
    while (trail->count <= level)
        trail->levels[trail->count++] = (struct footprint){0};
    struct footprint *footprint = &trail->levels[level];
    if (footprint->offset != offset) {
        free(footprint->states);
        footprint->states = calloc(words, sizeof *footprint->states);
        footprint->offset = footprint->states ? offset : 0;
    }
    return footprint->states ? footprint : NULL;
}

/* ---- The pass. Each of these returns the new entry, or LAZY_UNKNOWN when out of memory. ---- */

static enum regex_before context_after(const struct view *view, uint64_t offset)
{
    if (offset < view->end)
        return nfa_before(*view_at(view, offset));
    return view->last ? BEFORE_START : BEFORE_OTHER;
}

static unsigned symbol_before(const struct origin_search *s, uint64_t offset)
{
    const struct nfa *nfa = &s->source->nfa;
    return offset ? nfa->class_of[*view_at(s->view, offset - 1)] : nfa_end(nfa);
}

static bool add_start(const struct origin_search *s, uint64_t offset)
{
    return bitset_add(s->starts, s->ends[s->count - 1] - offset);
}

static uint32_t leave_footprint(const struct origin_search *s, uint32_t entry, uint64_t offset)
{
    const struct nfa *nfa = &s->source->nfa;
    struct footprint *footprint = footprint_at(s->trail, offset, nfa->word_count);
    if (!footprint)
        return LAZY_UNKNOWN;
    const struct nfa_word *set = lazy_dfa_set(&s->cache->lazy, nfa, entry);
    struct nfa_word *fresh = s->shared->stepper.set;
    uint32_t len = 0;
    for (uint32_t i = 0; i < lazy_dfa_state(&s->cache->lazy, entry)->set_len; i++) {
        uint64_t *followed = &footprint->states[set[i].index];
        if (set[i].bits & ~*followed)
            fresh[len++] = (struct nfa_word){set[i].bits & ~*followed, set[i].index};
        *followed |= set[i].bits;
    }
    return lazy_dfa_enter(&s->cache->lazy, s->source, s->shared, fresh, len,
                          context_after(s->view, offset));
}

static uint32_t build_join(const struct origin_search *s, uint32_t entry, uint64_t offset)
{
    const struct nfa *nfa = &s->source->nfa;
    struct nfa_stepper *stepper = &s->shared->stepper;
    bool alive = !(entry & LAZY_COLD);
    nfa_step(nfa, stepper, alive ? lazy_dfa_set(&s->cache->lazy, nfa, entry) : stepper->set,
             alive ? lazy_dfa_state(&s->cache->lazy, entry)->set_len : 0,
             nfa->before_of[context_after(s->view, offset)], symbol_before(s, offset), true);
    uint32_t match = stepper->match_count ? LAZY_MATCH : 0;
    return match |
           lazy_dfa_enter(&s->cache->lazy, s->source, s->shared, stepper->set, stepper->set_len,
                          offset ? context_after(s->view, offset - 1) : BEFORE_OTHER);
}

/* One step, in which a thread joins. */
static uint32_t step_from_end(const struct origin_search *s, uint32_t entry, uint64_t offset)
{
    struct lazy_dfa *lazy = &s->cache->lazy;
    struct join key = {entry & LAZY_COLD ? 0 : entry & LAZY_OFFSET,
                       symbol_before(s, offset) * BEFORE_COUNT + context_after(s->view, offset) + 1,
                       lazy->flushes, 0};
    uint32_t hash = (key.from * 1031 + key.symbol) * UINT32_C(0x9e3779b1) >> (32 - JOIN_BITS);
    struct join *join = s->cache->joins && lazy->state_count ? &s->cache->joins[hash] : NULL;
    lazy->progress++;
    if (join && join->from == key.from && join->symbol == key.symbol &&
        join->flushes == key.flushes) {
        key.to = join->to;
    } else {
        key.to = build_join(s, entry, offset);
        if (join && offset && !(key.to & LAZY_UNKNOWN))
            *join = key;
    }
    return key.to & LAZY_MATCH && !add_start(s, offset) ? LAZY_UNKNOWN : key.to;
}

/* Steps from each offset in [low, high], falling, while a thread is alive. */
static uint32_t step_down(struct origin_search *s, uint32_t entry, uint64_t high, uint64_t low)
{
    uint64_t counted = high + 1, offset = high + 1;
    while (offset > low && !(entry & (LAZY_COLD | LAZY_UNKNOWN))) {
        unsigned symbol = symbol_before(s, --offset);
        uint32_t next = s->cache->lazy.cells[(entry & LAZY_OFFSET) + symbol];
        if (UNLIKELY(next & LAZY_UNKNOWN)) {
            s->cache->lazy.progress += counted - offset;
            counted = offset;
            next = lazy_dfa_build(&s->cache->lazy, s->source, s->shared, entry, symbol);
        }
        entry = UNLIKELY(next & LAZY_MATCH) && !add_start(s, offset) ? LAZY_UNKNOWN : next;
    }
    s->cache->lazy.progress += counted - offset;
    s->steps += high + 1 - offset;
    return entry;
}

/* The same, by way of the footprints. *stop is the next of those, or 0. */
static uint32_t walk_down(struct origin_search *s, uint32_t entry, uint64_t high, uint64_t low,
                          uint64_t *stop)
{
    while (*stop > high)
        *stop &= *stop - 1;
    for (; *stop && *stop >= low; *stop &= *stop - 1) {
        entry = step_down(s, entry, high, *stop + 1);
        if (entry & (LAZY_COLD | LAZY_UNKNOWN))
            return entry;
        high = *stop;
        entry = leave_footprint(s, entry, high);
    }
    return step_down(s, entry, high, low);
}

bool origins_search(struct origin_search *s)
{
    if (!nfa_stepper_fit(&s->shared->stepper, &s->source->nfa))
        return false;
    if (!s->cache->joins && s->count >= DENSE_ENDS &&
        (s->cache->joins = calloc(1 << JOIN_BITS, sizeof *s->cache->joins)))
        s->shared->bytes += sizeof *s->cache->joins << JOIN_BITS;
    uint64_t stop = s->trail ? s->ends[s->count - 1] >> LEAST_LEVEL << LEAST_LEVEL : 0;
    uint32_t entry = LAZY_COLD;
    for (size_t i = s->count; i-- > 0;) {
        uint64_t end = s->ends[i], low = i ? s->ends[i - 1] + 1 : s->floor;
        entry = step_from_end(s, entry, end);
        if (end > low)
            entry = walk_down(s, entry, end - 1, low, &stop);
        if (entry & LAZY_UNKNOWN)
            return false;
    }
    s->past_floor = s->floor > 0 && !(entry & LAZY_COLD);
    return true;
}
