/* The reverse search: one backward pass of a lazy DFA finds the possible starts for all the ends at
 * once. A new NFA thread joins at each end, each accepting state marks a start, and where no thread
 * is alive the pass jumps to the next end.
 *
 * For example, take the tree a[^;]*b, which is run as b[^;]*a, and the ends 6 and 8:
 *
 *      a ; a - a b - b
 *      0 1 2 3 4 5 6 7
 *
 * A thread joins at 8 and reads "b-". Another joins at 6, and after the next `b` the two are in the
 * same state. Reading on, they accept at 4 and at 2, and the semicolon kills them. The starts are 2
 * and 4; the search does not say which start belongs to which end.
 *
 * A long input is verified in slices, and for a rule such as a.*b the pass of each slice would run
 * back to the input's beginning. Checkpoints prevent that. A pass records its NFA states at the
 * offsets that it gets by clearing the low bits of its last end one by one: from 0x1b40, these are
 * 0x1b00, 0x1a00, 0x1800 and 0x1000. A later pass from 0x1d20 visits 0x1d00, 0x1c00 and then
 * 0x1800, where it drops the states that were recorded, because their starts are known. One
 * checkpoint is kept for each power of two, and all passes together read each byte O(log n)
 * times. */
#include "core/engines/confirm/reverse_search.h"

enum {
    CACHE_CELLS = 1 << 16, /* The lazy DFA's size, in cells of four bytes. */
    JOIN_BITS = 10,        /* The cache of joins has 2 to this power slots. */
    DENSE_ENDS = 32,       /* A search with this many ends is worth that cache. */
    LEAST_LEVEL = 8,       /* Checkpoints lie at multiples of 2 to this power. */
};

/* A cached step in which a thread joins, which the DFA's own rows have no place for. It is valid
 * until the DFA is next flushed. */
struct reverse_join {
    uint32_t from, symbol, flushes; /* The symbol includes the context, and is never 0. */
    uint32_t to;                    /* With LAZY_MATCH where a match starts. */
};

struct reverse_checkpoint {
    uint64_t offset;
    uint64_t *states; /* A bit for each NFA state that was followed from here. */
};

/* Swaps the two sides of an assertion. */
static uint32_t mirror(uint32_t contexts, enum reverse_newlines newlines)
{
    static const enum regex_before as_before[AFTER_COUNT] = {
        BEFORE_START, BEFORE_NEWLINE, BEFORE_NEWLINE, BEFORE_WORD, BEFORE_OTHER};
    static const enum regex_after as_after[BEFORE_COUNT] = {AFTER_END, AFTER_NEWLINE, AFTER_WORD,
                                                            AFTER_OTHER};
    uint32_t mirrored = 0;
    for (unsigned before = 0; before < BEFORE_COUNT; before++)
        for (unsigned after = 0; after < AFTER_COUNT; after++)
            if (contexts & REGEX_CONTEXT(before, after) &&
                (after != AFTER_LAST_NEWLINE || newlines == REVERSE_ANY_NEWLINES))
                mirrored |= REGEX_CONTEXT(as_before[after], as_after[before]);
    return mirrored;
}

bool reverse_program_build(struct lazy_dfa_program *out, struct regex *regex,
                           enum reverse_newlines newlines)
{
    for (struct regex_node *node = regex->nodes; node < regex->nodes + regex->node_count; node++) {
        if (node->kind == REGEX_ASSERT)
            node->contexts = mirror(node->contexts, newlines);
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

size_t reverse_program_bytes(const struct lazy_dfa_program *program)
{
    return program->hot ? nfa_bytes(&program->nfa) + program->nfa.word_count * sizeof *program->hot
                        : 0;
}

void reverse_program_fini(struct lazy_dfa_program *program)
{
    nfa_fini(&program->nfa);
    free(program->hot);
}

void reverse_cache_fini(struct reverse_cache *cache)
{
    lazy_dfa_fini(&cache->lazy);
    free(cache->joins);
}

void reverse_checkpoints_clear(struct reverse_checkpoints *checkpoints)
{
    if (!checkpoints->levels)
        return;
    for (size_t i = 0; i < checkpoints->count; i++)
        free(checkpoints->levels[i].states);
    free(checkpoints->levels);
    *checkpoints = (struct reverse_checkpoints){0};
}

size_t reverse_checkpoints_bytes(const struct reverse_checkpoints *checkpoints)
{
    return checkpoints->count *
           (sizeof *checkpoints->levels + checkpoints->words * sizeof(uint64_t));
}

/* The checkpoint for this offset, which replaces an older one of its level. NULL when out of
 * memory. */
static struct reverse_checkpoint *checkpoint_at(struct reverse_checkpoints *checkpoints,
                                                uint64_t offset, size_t words)
{
    assert(offset > 0 && offset % (1 << LEAST_LEVEL) == 0);
    size_t level = (size_t)__builtin_ctzll(offset) - LEAST_LEVEL;
    if (!ARRAY_RESERVE(checkpoints->levels, checkpoints->capacity, level + 1))
        return NULL;
    checkpoints->words = words;
    while (checkpoints->count <= level)
        checkpoints->levels[checkpoints->count++] = (struct reverse_checkpoint){0};
    struct reverse_checkpoint *checkpoint = &checkpoints->levels[level];
    if (checkpoint->offset != offset) {
        free(checkpoint->states);
        checkpoint->states = calloc(words, sizeof *checkpoint->states);
        checkpoint->offset = checkpoint->states ? offset : 0;
    }
    return checkpoint->states ? checkpoint : NULL;
}

/* ---- The pass. Each of these returns the new entry, or LAZY_UNKNOWN when out of memory. ---- */

/* The byte at `offset` is the one that a backward pass has just read, so it is the "before". */
static enum regex_before context_after(const struct view *view, uint64_t offset)
{
    if (offset < view->end)
        return nfa_before(*view_at(view, offset));
    return view->last ? BEFORE_START : BEFORE_OTHER;
}

/* The symbol that a backward pass reads next. The input's beginning is its end. */
static unsigned symbol_before(const struct reverse_search *s, uint64_t offset)
{
    assert(offset == 0 || (offset > s->view->base && offset <= s->view->end));
    const struct nfa *nfa = &s->program->nfa;
    return offset ? nfa->class_of[*view_at(s->view, offset - 1)] : nfa_end(nfa);
}

static bool add_start(const struct reverse_search *s, uint64_t offset)
{
    assert(offset >= s->floor && offset <= s->ends[s->count - 1]);
    return bitset_add(s->starts, s->ends[s->count - 1] - offset);
}

/* Drops the states that an earlier pass had at this offset, and records the others. */
static uint32_t pass_checkpoint(const struct reverse_search *s, uint32_t entry, uint64_t offset)
{
    const struct nfa *nfa = &s->program->nfa;
    struct reverse_checkpoint *checkpoint = checkpoint_at(s->checkpoints, offset, nfa->word_count);
    if (!checkpoint)
        return LAZY_UNKNOWN;
    const struct nfa_word *set = lazy_dfa_set(&s->cache->lazy, nfa, entry);
    struct nfa_word *fresh = s->shared->stepper.set;
    uint32_t len = 0;
    for (uint32_t i = 0; i < lazy_dfa_state(&s->cache->lazy, entry)->set_len; i++) {
        uint64_t *followed = &checkpoint->states[set[i].index];
        if (set[i].bits & ~*followed)
            fresh[len++] = (struct nfa_word){set[i].bits & ~*followed, set[i].index};
        *followed |= set[i].bits;
    }
    return lazy_dfa_enter(&s->cache->lazy, s->program, s->shared, fresh, len,
                          context_after(s->view, offset));
}

/* Computes a step in which a thread joins, on the NFA. */
static uint32_t build_join(const struct reverse_search *s, uint32_t entry, uint64_t offset)
{
    const struct nfa *nfa = &s->program->nfa;
    struct nfa_stepper *stepper = &s->shared->stepper;
    bool alive = !(entry & LAZY_COLD);
    nfa_step(nfa, stepper, alive ? lazy_dfa_set(&s->cache->lazy, nfa, entry) : stepper->set,
             alive ? lazy_dfa_state(&s->cache->lazy, entry)->set_len : 0,
             nfa->before_of[context_after(s->view, offset)], symbol_before(s, offset), true);
    uint32_t match = stepper->match_count ? LAZY_MATCH : 0;
    return match |
           lazy_dfa_enter(&s->cache->lazy, s->program, s->shared, stepper->set, stepper->set_len,
                          offset ? context_after(s->view, offset - 1) : BEFORE_OTHER);
}

/* Takes the step from a candidate end, in which a thread joins. */
static uint32_t step_from_end(const struct reverse_search *s, uint32_t entry, uint64_t offset)
{
    struct lazy_dfa *lazy = &s->cache->lazy;
    struct reverse_join key = {entry & LAZY_COLD ? 0 : entry & LAZY_OFFSET,
                               symbol_before(s, offset) * BEFORE_COUNT +
                                   context_after(s->view, offset) + 1,
                               lazy->flushes, 0};
    uint32_t hash = (key.from * 1031 + key.symbol) * UINT32_C(0x9e3779b1) >> (32 - JOIN_BITS);
    struct reverse_join *join =
        s->cache->joins && lazy->state_count ? &s->cache->joins[hash] : NULL;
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
static uint32_t step_down(struct reverse_search *s, uint32_t entry, uint64_t high, uint64_t low)
{
    uint64_t counted = high + 1, offset = high + 1;
    while (offset > low && !(entry & (LAZY_COLD | LAZY_UNKNOWN))) {
        unsigned symbol = symbol_before(s, --offset);
        uint32_t next = s->cache->lazy.cells[(entry & LAZY_OFFSET) + symbol];
        if (UNLIKELY(next & LAZY_UNKNOWN)) {
            s->cache->lazy.progress += counted - offset;
            counted = offset;
            next = lazy_dfa_build(&s->cache->lazy, s->program, s->shared, entry, symbol);
        }
        entry = UNLIKELY(next & LAZY_MATCH) && !add_start(s, offset) ? LAZY_UNKNOWN : next;
    }
    s->cache->lazy.progress += counted - offset;
    s->steps += high + 1 - offset;
    return entry;
}

/* The same, by way of the checkpoints. *stop is the offset of the next one, or 0. */
static uint32_t step_down_with_checkpoints(struct reverse_search *s, uint32_t entry, uint64_t high,
                                           uint64_t low, uint64_t *stop)
{
    while (*stop > high)
        *stop &= *stop - 1;
    for (; *stop && *stop >= low; *stop &= *stop - 1) {
        entry = step_down(s, entry, high, *stop + 1);
        if (entry & (LAZY_COLD | LAZY_UNKNOWN))
            return entry;
        high = *stop;
        entry = pass_checkpoint(s, entry, high);
    }
    return step_down(s, entry, high, low);
}

bool reverse_search_run(struct reverse_search *s)
{
    assert(s->count > 0 && s->floor <= s->ends[0]);
    assert(s->ends[s->count - 1] <= s->view->end);
    if (!nfa_stepper_fit(&s->shared->stepper, &s->program->nfa))
        return false;
    if (!s->cache->joins && s->count >= DENSE_ENDS &&
        (s->cache->joins = calloc(1 << JOIN_BITS, sizeof *s->cache->joins)))
        s->shared->bytes += sizeof *s->cache->joins << JOIN_BITS;
    uint64_t stop = s->checkpoints ? s->ends[s->count - 1] >> LEAST_LEVEL << LEAST_LEVEL : 0;
    uint32_t entry = LAZY_COLD;
    for (size_t i = s->count; i-- > 0;) {
        uint64_t end = s->ends[i], low = i ? s->ends[i - 1] + 1 : s->floor;
        assert(end >= low);
        entry = step_from_end(s, entry, end);
        if (end > low)
            entry = step_down_with_checkpoints(s, entry, end - 1, low, &stop);
        if (entry & LAZY_UNKNOWN)
            return false;
    }
    s->past_floor = s->floor > 0 && !(entry & LAZY_COLD);
    return true;
}
