#include "core/nfa/lazy_dfa.h"

#include "core/base/frequency.h"

enum {
    HEADER_CELLS = sizeof(struct lazy_dfa_state) / 4,
    CLASS_CELLS = sizeof(struct byte_class) / 4,
    WORKER_BYTES = 48 << 20, /* Past this, a worker's caches are emptied in place of growing. */
    MIN_BYTES_PER_STATE = 4, /* A cache that did less for each state that it held is not paying. */
    UNCACHED_PER_STATE = 64,
    MAX_EXITS_PERCENT = 20,
    FIRST_SKIP_CREDIT = 2000,
};

struct key {
    const struct nfa_word *set;
    const uint32_t *matches;
    uint32_t set_len, match_count, before;
};

static struct key key_of(const struct lazy_dfa *lazy, const struct nfa *nfa, uint32_t entry)
{
    const struct lazy_dfa_state *state = lazy_dfa_state(lazy, entry);
    return (struct key){lazy_dfa_set(lazy, nfa, entry), lazy_dfa_matches(lazy, nfa, entry),
                        state->set_len, state->match_count, state->before};
}

static uint32_t key_hash(const struct key *key)
{
    const uint64_t odd = UINT64_C(0x9e3779b97f4a7c15);
    uint64_t hash = key->before + 1;
    for (uint32_t i = 0; i < key->set_len; i++) {
        hash = (hash + key->set[i].bits) * odd;
        hash = (hash ^ hash >> 32) + key->set[i].index;
    }
    for (uint32_t i = 0; i < key->match_count; i++)
        hash = (hash + key->matches[i] + 1) * odd;
    return (uint32_t)(hash * odd >> 32);
}

static bool key_equal(const struct key *a, const struct key *b)
{
    return a->set_len == b->set_len && a->match_count == b->match_count && a->before == b->before &&
           (!a->set_len || memcmp(a->set, b->set, a->set_len * sizeof *a->set) == 0) &&
           (!a->match_count ||
            memcmp(a->matches, b->matches, a->match_count * sizeof *a->matches) == 0);
}

static uint32_t state_cells(const struct nfa *nfa, uint32_t set_len, uint32_t match_count)
{
    return HEADER_CELLS + lazy_dfa_row_cells(nfa) + set_len * 4 + ((match_count + 1) & ~1U);
}

/* Writes all of a state but its row. */
static uint32_t write_state(struct lazy_dfa *lazy, const struct lazy_dfa_program *source,
                            uint32_t row, const struct key *key)
{
    *lazy_dfa_state(lazy, row) =
        (struct lazy_dfa_state){key->set_len, key->match_count, LAZY_EXITS_UNTRIED,
                                (uint16_t)key->before, FIRST_SKIP_CREDIT};
    struct nfa_word *set =
        (struct nfa_word *)(lazy->cells + row + lazy_dfa_row_cells(&source->nfa));
    uint64_t hot = !source->hot;
    for (uint32_t i = 0; i < key->set_len && !hot; i++)
        hot = key->set[i].bits & source->hot[key->set[i].index];
    if (key->set_len)
        memcpy(set, key->set, key->set_len * sizeof *set);
    if (key->match_count)
        memcpy(set + key->set_len, key->matches, key->match_count * sizeof *key->matches);
    return row | (hot ? 0 : LAZY_COLD) | (key->match_count ? LAZY_MATCH : 0);
}

static void clear_row(struct lazy_dfa *lazy, const struct nfa *nfa, uint32_t row)
{
    for (uint32_t i = 0, count = lazy_dfa_row_cells(nfa); i < count; i++)
        lazy->cells[row + i] = LAZY_UNKNOWN;
}

static bool resize(struct lazy_dfa *lazy, struct lazy_dfa_shared *shared, uint32_t capacity)
{
    uint32_t *cells = realloc(lazy->cells, capacity * sizeof *cells);
    if (!cells)
        return false;
    shared->bytes += (capacity - lazy->capacity) * sizeof *cells;
    lazy->cells = cells;
    lazy->capacity = capacity;
    return true;
}

/* Makes room for more cells, if the budgets allow. */
static bool make_room(struct lazy_dfa *lazy, const struct lazy_dfa_program *source,
                      struct lazy_dfa_shared *shared, uint32_t cells)
{
    uint32_t need = lazy->used + cells;
    if (need <= lazy->capacity)
        return true;
    if (lazy->state_count && (need > source->max_cells || shared->bytes > WORKER_BYTES))
        return false;
    return resize(lazy, shared, MAX(need, MIN(need + need / 8 + 16, source->max_cells)));
}

static void insert(struct lazy_dfa *lazy, uint32_t hash, uint32_t entry)
{
    while (lazy->slots[hash & (lazy->slot_count - 1)])
        hash++;
    lazy->slots[hash & (lazy->slot_count - 1)] = entry;
}

static bool make_slot(struct lazy_dfa *lazy, const struct nfa *nfa, struct lazy_dfa_shared *shared)
{
    if (lazy->state_count * 3 < lazy->slot_count * 2)
        return true;
    uint32_t *old = lazy->slots, old_count = lazy->slot_count;
    uint32_t count = MAX(old_count * 2, 8U), *slots = calloc(count, sizeof *slots);
    if (!slots)
        return false;
    shared->bytes += (count - old_count) * sizeof *slots;
    lazy->slots = slots;
    lazy->slot_count = count;
    for (uint32_t i = 0; i < old_count; i++) {
        if (old[i]) {
            struct key key = key_of(lazy, nfa, old[i]);
            insert(lazy, key_hash(&key), old[i]);
        }
    }
    free(old);
    return true;
}

/* Empties the cache. If it was not paying, leaves one state that each step overwrites. */
static void flush(struct lazy_dfa *lazy, const struct nfa *nfa, struct lazy_dfa_shared *shared)
{
    uint32_t largest = state_cells(nfa, nfa->word_count, nfa->regex_count);
    if (lazy->progress < (uint64_t)lazy->state_count * MIN_BYTES_PER_STATE &&
        (largest <= lazy->capacity || resize(lazy, shared, largest))) {
        lazy->uncached_steps = lazy->state_count * UNCACHED_PER_STATE;
        clear_row(lazy, nfa, HEADER_CELLS);
    }
    memset(lazy->slots, 0, lazy->slot_count * sizeof *lazy->slots);
    memset(lazy->starts, 0, sizeof lazy->starts);
    lazy->used = lazy->state_count = 0;
    lazy->flushes++;
    lazy->progress = 0;
}

/* *kept is cleared when earlier entries are no longer valid. */
static uint32_t intern(struct lazy_dfa *lazy, const struct lazy_dfa_program *source,
                       struct lazy_dfa_shared *shared, const struct key *key, bool *kept)
{
    const struct nfa *nfa = &source->nfa;
    uint32_t hash = 0, cells = state_cells(nfa, key->set_len, key->match_count);
    *kept = lazy->state_count != 0;
    if (!lazy->uncached_steps) {
        hash = key_hash(key);
        for (uint32_t i = hash; *kept && lazy->slots[i & (lazy->slot_count - 1)]; i++) {
            uint32_t entry = lazy->slots[i & (lazy->slot_count - 1)];
            struct key other = key_of(lazy, nfa, entry);
            if (key_equal(key, &other))
                return entry;
        }
        if (*kept && !make_room(lazy, source, shared, cells)) {
            flush(lazy, nfa, shared);
            *kept = false;
        }
    }
    if (lazy->uncached_steps) {
        lazy->uncached_steps--;
        lazy->progress = 0;
        return write_state(lazy, source, HEADER_CELLS, key);
    }
    lazy->used = MAX(lazy->used, lazy_dfa_row_cells(nfa));
    if (!make_room(lazy, source, shared, cells) || !make_slot(lazy, nfa, shared))
        return LAZY_UNKNOWN;
    if (!lazy->state_count)
        clear_row(lazy, nfa, 0);
    uint32_t row = lazy->used + HEADER_CELLS, entry = write_state(lazy, source, row, key);
    clear_row(lazy, nfa, row);
    insert(lazy, hash, entry);
    lazy->used += cells;
    lazy->state_count++;
    return entry;
}

uint32_t lazy_dfa_enter(struct lazy_dfa *lazy, const struct lazy_dfa_program *source,
                        struct lazy_dfa_shared *shared, const struct nfa_word *set,
                        uint32_t set_len, enum regex_before before)
{
    struct key key = {.set = set, .set_len = set_len, .before = source->nfa.before_of[before]};
    bool kept;
    uint32_t entry = intern(lazy, source, shared, &key, &kept);
    if (!set_len && lazy->state_count && entry != LAZY_UNKNOWN)
        lazy->starts[before] = entry;
    return entry;
}

/* A state that will not ask what came before it is not split by that, and so can loop. */
static bool minds_before(const struct lazy_dfa_program *source, const struct nfa_stepper *stepper)
{
    bool minds = !source->anchored && nfa_needs_lookbehind(&source->nfa, source->nfa.start);
    for (uint32_t i = 0; !minds && i < stepper->set_len; i++)
        minds = stepper->set[i].bits & source->nfa.masks[stepper->set[i].index].mindful;
    return minds;
}

static struct key successor(const struct lazy_dfa_program *source, struct nfa_stepper *stepper,
                            const struct key *key, unsigned symbol)
{
    const struct nfa *nfa = &source->nfa;
    nfa_step(nfa, stepper, key->set, key->set_len, key->before, symbol, !source->anchored);
    enum regex_before before =
        symbol < nfa->class_count ? nfa_before(nfa->class_byte[symbol]) : BEFORE_NEWLINE;
    if (nfa->before_of[before] != BEFORE_OTHER && !minds_before(source, stepper))
        before = BEFORE_OTHER;
    return (struct key){stepper->set, stepper->matches, stepper->set_len, stepper->match_count,
                        nfa->before_of[before]};
}

/* For a state that has turned out to loop: if few bytes leave it, notes which. */
static void find_exits(struct lazy_dfa *lazy, const struct lazy_dfa_program *source,
                       struct lazy_dfa_shared *shared, uint32_t entry)
{
    const struct nfa *nfa = &source->nfa;
    struct key key = key_of(lazy, nfa, entry);
    bool stays[256] = {0};
    for (unsigned symbol = 0; symbol < nfa->class_count; symbol++) {
        struct key next = successor(source, &shared->stepper, &key, symbol);
        stays[symbol] = key_equal(&key, &next);
    }
    struct byteset exits = {0};
    for (unsigned c = 0; c < 256; c++) {
        if (!stays[nfa->class_of[c]])
            byteset_add(&exits, (uint8_t)c);
    }
    uint32_t where = LAZY_EXITS_MANY;
    if (byteset_chance(&exits) * 100 < MAX_EXITS_PERCENT &&
        make_room(lazy, source, shared, CLASS_CELLS)) {
        where = lazy->used;
        lazy->used += CLASS_CELLS;
        *(struct byte_class *)(lazy->cells + where) = byte_class_from(&exits);
    }
    lazy_dfa_state(lazy, entry)->exits = where;
}

uint32_t lazy_dfa_build(struct lazy_dfa *lazy, const struct lazy_dfa_program *source,
                        struct lazy_dfa_shared *shared, uint32_t entry, unsigned symbol)
{
    const struct nfa *nfa = &source->nfa;
    struct key key = key_of(lazy, nfa, entry);
    struct key next_key = successor(source, &shared->stepper, &key, symbol);
    bool kept;
    uint32_t next = intern(lazy, source, shared, &next_key, &kept), row = entry & LAZY_OFFSET;
    if (!kept || next == LAZY_UNKNOWN)
        return next;
    if ((next & LAZY_OFFSET) == row && !(next & LAZY_MATCH) && symbol < nfa->class_count) {
        if (lazy_dfa_state(lazy, row)->exits == LAZY_EXITS_UNTRIED)
            find_exits(lazy, source, shared, row);
        if (lazy_dfa_state(lazy, row)->exits != LAZY_EXITS_MANY)
            next |= LAZY_SKIP;
    }
    lazy->cells[row + symbol] = next;
    return next;
}

void lazy_dfa_stop_skipping(struct lazy_dfa *lazy, const struct nfa *nfa, uint32_t entry)
{
    lazy_dfa_state(lazy, entry)->exits = LAZY_EXITS_MANY;
    for (unsigned symbol = 0; symbol < nfa->class_count; symbol++)
        lazy->cells[(entry & LAZY_OFFSET) + symbol] &= ~LAZY_SKIP;
}

void lazy_dfa_fini(struct lazy_dfa *lazy)
{
    free(lazy->slots);
    free(lazy->cells);
}
