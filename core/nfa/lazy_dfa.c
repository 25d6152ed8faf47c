/* The lazy DFA's cache: subset construction one transition at a time, with a hash table that
 * finds the states which exist already. */
#include "core/nfa/lazy_dfa.h"

#include "core/base/frequency.h"

enum {
    HEADER_CELLS = sizeof(struct lazy_dfa_state) / 4,
    CLASS_CELLS = sizeof(struct byte_class) / 4,
    WORKER_BYTES = 48 << 20, /* Past this, a worker's caches are emptied in place of growing. */
    MIN_BYTES_PER_STATE = 4, /* A cache that did less for each state that it held is not paying. */
    /* After a cache has not paid, this many steps for each state that it held are not cached. */
    UNCACHED_PER_STATE = 64,
    /* A state is skipped through if the bytes that leave it are a smaller share of ordinary
     * input. */
    MAX_EXITS_PERCENT = 20,
    /* How many bytes skipping may lose in a new state before it is given up. */
    FIRST_SKIP_CREDIT = 2000,
};

/* All that tells one DFA state from another. */
struct state_key {
    const struct nfa_word *set;
    const uint32_t *matches;
    uint32_t set_len, match_count, before;
};

static struct state_key key_of(const struct lazy_dfa *dfa, const struct nfa *nfa, uint32_t entry)
{
    const struct lazy_dfa_state *state = lazy_dfa_state(dfa, entry);
    return (struct state_key){lazy_dfa_set(dfa, nfa, entry), lazy_dfa_matches(dfa, nfa, entry),
                              state->set_len, state->match_count, state->before};
}

static uint32_t key_hash(const struct state_key *key)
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

static bool key_equal(const struct state_key *a, const struct state_key *b)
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

/* Writes all of a state but its row, and returns its entry. */
static uint32_t write_state(struct lazy_dfa *dfa, const struct lazy_dfa_program *program,
                            uint32_t row, const struct state_key *key)
{
    assert(row + state_cells(&program->nfa, key->set_len, key->match_count) - HEADER_CELLS <=
           dfa->capacity);
    *lazy_dfa_state(dfa, row) = (struct lazy_dfa_state){
        key->set_len,     key->match_count, LAZY_EXITS_UNTRIED, (uint8_t)key->before, 0,
        FIRST_SKIP_CREDIT};
    struct nfa_word *set =
        (struct nfa_word *)(dfa->cells + row + lazy_dfa_row_cells(&program->nfa));
    uint64_t hot = !program->hot;
    for (uint32_t i = 0; i < key->set_len && !hot; i++)
        hot = key->set[i].bits & program->hot[key->set[i].index];
    uint64_t counts = 0;
    for (uint32_t i = 0; i < key->set_len && program->nfa.counter_count; i++)
        counts |= key->set[i].bits & program->nfa.masks[key->set[i].index].counter_entries;
    if (key->set_len)
        memcpy(set, key->set, key->set_len * sizeof *set);
    if (key->match_count)
        memcpy(set + key->set_len, key->matches, key->match_count * sizeof *key->matches);
    return row | (hot ? 0 : LAZY_COLD) | (key->match_count ? LAZY_MATCH : 0) |
           (counts ? LAZY_COUNT : 0);
}

static void clear_row(struct lazy_dfa *dfa, const struct nfa *nfa, uint32_t row)
{
    for (uint32_t i = 0, count = lazy_dfa_row_cells(nfa); i < count; i++)
        dfa->cells[row + i] = LAZY_UNKNOWN;
}

static bool resize(struct lazy_dfa *dfa, struct lazy_dfa_shared *shared, uint32_t capacity)
{
    uint32_t *cells = realloc(dfa->cells, capacity * sizeof *cells);
    if (!cells)
        return false;
    shared->bytes += (capacity - dfa->capacity) * sizeof *cells;
    dfa->cells = cells;
    dfa->capacity = capacity;
    return true;
}

/* Makes room for more cells, if the budgets allow. An empty cache may always grow to hold one
 * state. */
static bool make_room(struct lazy_dfa *dfa, const struct lazy_dfa_program *program,
                      struct lazy_dfa_shared *shared, uint32_t cells)
{
    uint32_t need = dfa->used + cells;
    if (need <= dfa->capacity)
        return true;
    if (dfa->state_count && (need > program->max_cells || shared->bytes > WORKER_BYTES))
        return false;
    return resize(dfa, shared, MAX(need, MIN(need + need / 6 + cells, program->max_cells)));
}

static void insert(struct lazy_dfa *dfa, uint32_t hash, uint32_t entry)
{
    while (dfa->slots[hash & (dfa->slot_count - 1)])
        hash++;
    dfa->slots[hash & (dfa->slot_count - 1)] = entry;
}

/* Keeps the hash table under two thirds full. Returns false when out of memory. */
static bool make_slot(struct lazy_dfa *dfa, const struct nfa *nfa, struct lazy_dfa_shared *shared)
{
    if (dfa->state_count * 3 < dfa->slot_count * 2)
        return true;
    uint32_t *old = dfa->slots, old_count = dfa->slot_count;
    uint32_t count = MAX(old_count * 2, 8U), *slots = calloc(count, sizeof *slots);
    if (!slots)
        return false;
    shared->bytes += (count - old_count) * sizeof *slots;
    dfa->slots = slots;
    dfa->slot_count = count;
    for (uint32_t i = 0; i < old_count; i++) {
        if (old[i]) {
            struct state_key key = key_of(dfa, nfa, old[i]);
            insert(dfa, key_hash(&key), old[i]);
        }
    }
    free(old);
    return true;
}

/* Empties the cache. If it was not paying, leaves one state that each step overwrites. */
static void flush(struct lazy_dfa *dfa, const struct nfa *nfa, struct lazy_dfa_shared *shared)
{
    uint32_t largest = state_cells(nfa, nfa->word_count, nfa->regex_count);
    if (dfa->progress < (uint64_t)dfa->state_count * MIN_BYTES_PER_STATE &&
        (largest <= dfa->capacity || resize(dfa, shared, largest))) {
        dfa->uncached_steps = dfa->state_count * UNCACHED_PER_STATE;
        clear_row(dfa, nfa, HEADER_CELLS);
    }
    memset(dfa->slots, 0, dfa->slot_count * sizeof *dfa->slots);
    memset(dfa->starts, 0, sizeof dfa->starts);
    memset(dfa->kept, 0, sizeof dfa->kept);
    dfa->used = dfa->state_count = 0;
    dfa->flushes++;
    dfa->progress = 0;
}

/* Returns the entry for a key, and adds the state if it is new. *kept is cleared when earlier
 * entries are no longer valid. */
static uint32_t intern(struct lazy_dfa *dfa, const struct lazy_dfa_program *program,
                       struct lazy_dfa_shared *shared, const struct state_key *key, bool *kept)
{
    const struct nfa *nfa = &program->nfa;
    uint32_t hash = 0, cells = state_cells(nfa, key->set_len, key->match_count);
    *kept = dfa->state_count != 0;
    if (!dfa->uncached_steps) {
        hash = key_hash(key);
        for (uint32_t i = hash; *kept && dfa->slots[i & (dfa->slot_count - 1)]; i++) {
            uint32_t entry = dfa->slots[i & (dfa->slot_count - 1)];
            struct state_key other = key_of(dfa, nfa, entry);
            if (key_equal(key, &other))
                return entry;
        }
        if (*kept && !make_room(dfa, program, shared, cells)) {
            flush(dfa, nfa, shared);
            *kept = false;
        }
    }
    if (dfa->uncached_steps) {
        dfa->uncached_steps--;
        dfa->progress = 0;
        return write_state(dfa, program, HEADER_CELLS, key);
    }
    dfa->used = MAX(dfa->used, lazy_dfa_row_cells(nfa));
    if (!make_room(dfa, program, shared, cells) || !make_slot(dfa, nfa, shared))
        return LAZY_UNKNOWN;
    if (!dfa->state_count)
        clear_row(dfa, nfa, 0);
    uint32_t row = dfa->used + HEADER_CELLS, entry = write_state(dfa, program, row, key);
    clear_row(dfa, nfa, row);
    insert(dfa, hash, entry);
    dfa->used += cells;
    dfa->state_count++;
    return entry;
}

#ifndef NDEBUG
/* Whether a set has the form that nfa.h describes. Equal sets must be equal byte for byte. */
static bool is_well_formed(const struct nfa *nfa, const struct nfa_word *set, uint32_t set_len)
{
    for (uint32_t i = 0; i < set_len; i++) {
        if (!set[i].bits || set[i].index >= nfa->word_count ||
            (i && set[i].index <= set[i - 1].index))
            return false;
    }
    return true;
}
#endif

uint32_t lazy_dfa_enter(struct lazy_dfa *dfa, const struct lazy_dfa_program *program,
                        struct lazy_dfa_shared *shared, const struct nfa_word *set,
                        uint32_t set_len, enum regex_before before)
{
    assert(before < BEFORE_COUNT && is_well_formed(&program->nfa, set, set_len));
    assert(!set_len ||
           (uintptr_t)set - (uintptr_t)dfa->cells >= dfa->capacity * sizeof *dfa->cells);
    struct state_key key = {
        .set = set, .set_len = set_len, .before = program->nfa.before_of[before]};
    bool kept;
    uint32_t entry = intern(dfa, program, shared, &key, &kept);
    if (!set_len && dfa->state_count && entry != LAZY_UNKNOWN)
        dfa->starts[before] = entry;
    return entry;
}

/* Whether the next step can meet an assertion about the previous byte. If it cannot, that byte
 * is left out of the state's key, so that there are fewer states and more of them loop. */
static bool needs_lookbehind(const struct lazy_dfa_program *program,
                             const struct nfa_stepper *stepper)
{
    bool needed = !program->anchored && nfa_needs_lookbehind(&program->nfa, program->nfa.start);
    for (uint32_t i = 0; !needed && i < stepper->set_len; i++)
        needed = stepper->set[i].bits & program->nfa.masks[stepper->set[i].index].needs_lookbehind;
    return needed;
}

/* The key of the state that a symbol leads to. It points into the stepper. */
static struct state_key successor(const struct lazy_dfa_program *program,
                                  struct nfa_stepper *stepper, const struct state_key *key,
                                  unsigned symbol)
{
    const struct nfa *nfa = &program->nfa;
    bool begin = !program->anchored && (!program->only_at_start || key->before == BEFORE_START);
    nfa_step(nfa, stepper, key->set, key->set_len, key->before, symbol, begin);
    enum regex_before before =
        symbol < nfa->class_count ? nfa_before(nfa->class_byte[symbol]) : BEFORE_NEWLINE;
    if (nfa->before_of[before] != BEFORE_OTHER && !needs_lookbehind(program, stepper))
        before = BEFORE_OTHER;
    return (struct state_key){stepper->set, stepper->matches, stepper->set_len,
                              stepper->match_count, nfa->before_of[before]};
}

/* Called when a state turns out to loop, and fills in all its loops. If few bytes leave it, stores
 * them as a class, so that the caller can skip to the next of them with a vector search. */
static void find_exits(struct lazy_dfa *dfa, const struct lazy_dfa_program *program,
                       struct lazy_dfa_shared *shared, uint32_t entry)
{
    const struct nfa *nfa = &program->nfa;
    struct state_key key = key_of(dfa, nfa, entry);
    bool stays[256] = {0};
    for (unsigned symbol = 0; symbol < nfa->class_count; symbol++) {
        struct state_key next = successor(program, &shared->stepper, &key, symbol);
        stays[symbol] = key_equal(&key, &next);
    }
    struct byteset exits = {0};
    for (unsigned c = 0; c < 256; c++) {
        if (!stays[nfa->class_of[c]])
            byteset_add(&exits, (uint8_t)c);
    }
    uint32_t where = LAZY_EXITS_MANY;
    if (byteset_chance(&exits) * 100 < MAX_EXITS_PERCENT &&
        make_room(dfa, program, shared, CLASS_CELLS)) {
        where = dfa->used;
        dfa->used += CLASS_CELLS;
        *(struct byte_class *)(dfa->cells + where) = byte_class_from(&exits);
    }
    lazy_dfa_state(dfa, entry)->exits = where;
    for (unsigned symbol = 0; symbol < nfa->class_count; symbol++) {
        if (stays[symbol])
            dfa->cells[(entry & LAZY_OFFSET) + symbol] =
                entry | (where == LAZY_EXITS_MANY ? 0 : LAZY_SKIP);
    }
}

uint32_t lazy_dfa_build(struct lazy_dfa *dfa, const struct lazy_dfa_program *program,
                        struct lazy_dfa_shared *shared, uint32_t entry, unsigned symbol)
{
    assert(entry != LAZY_UNKNOWN && symbol <= nfa_end(&program->nfa));
    assert(dfa->cells[(entry & LAZY_OFFSET) + symbol] & LAZY_UNKNOWN);
    const struct nfa *nfa = &program->nfa;
    struct state_key key = key_of(dfa, nfa, entry);
    shared->builds++;
    struct state_key next_key = successor(program, &shared->stepper, &key, symbol);
    bool kept;
    uint32_t next = intern(dfa, program, shared, &next_key, &kept), row = entry & LAZY_OFFSET;
    if (!kept || next == LAZY_UNKNOWN)
        return next;
    if ((next & LAZY_OFFSET) == row && !(next & (LAZY_MATCH | LAZY_COUNT)) &&
        symbol < nfa->class_count) {
        if (lazy_dfa_state(dfa, row)->exits == LAZY_EXITS_UNTRIED)
            find_exits(dfa, program, shared, next);
        if (lazy_dfa_state(dfa, row)->exits != LAZY_EXITS_MANY)
            next |= LAZY_SKIP;
    }
    dfa->cells[row + symbol] = next;
    return next;
}

void lazy_dfa_stop_skipping(struct lazy_dfa *dfa, const struct nfa *nfa, uint32_t entry)
{
    lazy_dfa_state(dfa, entry)->exits = LAZY_EXITS_MANY;
    for (unsigned symbol = 0; symbol < nfa->class_count; symbol++)
        dfa->cells[(entry & LAZY_OFFSET) + symbol] &= ~LAZY_SKIP;
}

void lazy_dfa_clear(struct lazy_dfa *dfa, struct lazy_dfa_shared *shared)
{
    shared->bytes -= dfa->capacity * sizeof *dfa->cells + dfa->slot_count * sizeof *dfa->slots;
    lazy_dfa_fini(dfa);
    *dfa = (struct lazy_dfa){0};
}

void lazy_dfa_fini(struct lazy_dfa *dfa)
{
    free(dfa->slots);
    free(dfa->cells);
}
