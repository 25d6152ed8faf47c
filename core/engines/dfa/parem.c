/* Enumeration by PaREM (parallel regular expression matching; see docs/papers.md). It needs no
 * automaton beyond the DFA.
 *
 * Whatever came before a cut, the byte at the cut leads to only a few states, the feasible ones.
 * In the DFA that searches for `abc`, a `b` can only lead to the start or to "seen ab". One path
 * is followed from each feasible state, and paths that meet go on as one.
 *
 * The cut is moved to the nearby byte that has the fewest feasible states. Those are stepped as
 * a set until few enough are left. That point is the lane's head. The link reads up to the head
 * itself, so there is no need to remember which path came from which entry state. Paths that
 * fall into an absorbing state are dropped, since the link needs no help with those. Where many
 * paths never meet, following them costs more than reading the chunk in order, and the link does
 * that instead. */
#include "core/engines/dfa/enumerators.h"

enum {
    CUT_WINDOW = 16, /* How many bytes are considered for a cut. */
    /* Following this many paths in lanes takes about as long as following one without lanes. */
    PATHS_PER_WORKER = 4,
    /* narrow() gives up after this many steps, plus one for every two bytes of the lane. */
    FREE_STEPS = 64,
};

struct parem_enumerator {
    struct dfa_enumerator enumerator;
    int32_t *feasible;   /* For each class, the rows that it leads to, but for absorbing ones. */
    uint32_t first[257]; /* Where each class begins in `feasible`. */
};

/* A set of states that is being narrowed. It lives in the worker's scratch, which has room for
 * the longest list of feasible rows, followed by a mark for each state. */
struct state_set {
    const struct dfa_exec *exec;
    int32_t *rows;
    uint8_t *seen;
    uint32_t count;
};

static uint32_t feasible_count(const struct parem_enumerator *parem, uint8_t byte)
{
    unsigned c = parem->enumerator.exec->dfa.class_of[byte];
    return parem->first[c + 1] - parem->first[c];
}

/* Steps `count` rows over a byte, and keeps the distinct ones that do not absorb. The marks of
 * absorbing states are never cleared, which does no harm. */
static void step_set(struct state_set *set, const int32_t *rows, uint32_t count, uint8_t byte)
{
    const struct dfa_table *table = &set->exec->table;
    uint32_t kept = 0;
    for (uint32_t i = 0; i < count; i++) {
        int32_t row = table->column[byte][rows[i]];
        uint32_t state = dfa_table_state(table, row);
        set->rows[kept] = row;
        kept += !(set->seen[state] | (set->exec->traits[state] & TRAIT_ABSORBS));
        set->seen[state] = 1;
    }
    for (uint32_t i = 0; i < kept; i++)
        set->seen[dfa_table_state(table, set->rows[i])] = 0;
    set->count = kept;
}

/* Steps the feasible states of one lane until at most max_paths are left, and stores those in
 * `paths`. Returns the offset that it reached, or `len` on giving up. */
static size_t narrow(const struct parem_enumerator *parem, struct state_set *set,
                     const uint8_t *text, size_t len, uint32_t max_paths, struct parem_paths *paths)
{
    assert(len > 0 && max_paths <= PAREM_MAX_PATHS);
    size_t cut = 0;
    for (size_t i = 1; i < MIN(len / 2, (size_t)CUT_WINDOW); i++) {
        if (feasible_count(parem, text[i]) < feasible_count(parem, text[cut]))
            cut = i;
    }
    const int32_t *rows = parem->feasible + parem->first[set->exec->dfa.class_of[text[cut]]];
    uint32_t count = feasible_count(parem, text[cut]);
    size_t at = cut + 1, steps = 0;
    for (; count > max_paths; at++) {
        steps += count;
        if (at == len || steps > FREE_STEPS + len / 2)
            return len;
        step_set(set, rows, count, text[at]);
        rows = set->rows;
        count = set->count;
    }
    memcpy(paths->from, rows, count * sizeof *rows);
    paths->count = count;
    return at;
}

static struct state_set narrowing_in(const struct dfa_enumerator *enumerator, void *scratch)
{
    const struct dfa_exec *exec = enumerator->exec;
    uint8_t *seen = (uint8_t *)scratch + enumerator->scratch_bytes - exec->dfa.state_count;
    return (struct state_set){.exec = exec, .rows = scratch, .seen = seen};
}

/* Narrows each lane, then steps them all to the furthest offset that any needed, since a chunk
 * has one head. */
static size_t begin(const struct dfa_enumerator *enumerator, void *scratch, struct dfa_chunk *chunk,
                    unsigned width)
{
    struct state_set set = narrowing_in(enumerator, scratch);
    uint32_t max_paths = MIN(PATHS_PER_WORKER * width, (unsigned)PAREM_MAX_PATHS);
    size_t reached[DFA_LANES], head = 0;
    for (size_t lane = 0; lane < DFA_LANES; lane++) {
        reached[lane] = narrow((const struct parem_enumerator *)enumerator, &set,
                               chunk->text + lane * chunk->stride, chunk->stride, max_paths,
                               &chunk->parem[lane]);
        head = MAX(head, reached[lane]);
        if (head == chunk->stride)
            return head;
    }
    for (size_t lane = 0; lane < DFA_LANES; lane++) {
        struct parem_paths *paths = &chunk->parem[lane];
        set.rows = paths->from;
        for (size_t at = reached[lane]; at < head; at++) {
            step_set(&set, paths->from, paths->count, chunk->text[lane * chunk->stride + at]);
            paths->count = set.count;
        }
        memcpy(paths->to, paths->from, paths->count * sizeof *paths->to);
    }
    return head;
}

/* The distinct paths of all lanes that can still change, packed into full groups for
 * dfa_table_walk(). `place` says where each path went, or is UNPACKED. */
struct packed_paths {
    struct dfa_lanes groups[PAREM_MAX_PATHS];
    uint8_t place[DFA_LANES][PAREM_MAX_PATHS];
    unsigned count;
};
#define UNPACKED UINT8_MAX

static void pack_lane(const struct dfa_exec *exec, struct packed_paths *packing,
                      const struct dfa_chunk *chunk, size_t lane)
{
    const struct parem_paths *paths = &chunk->parem[lane];
    uint8_t *place = packing->place[lane];
    for (uint32_t i = 0; i < paths->count; i++) {
        uint32_t same = 0;
        while (paths->to[same] != paths->to[i])
            same++;
        if (same < i) {
            place[i] = place[same];
        } else if (dfa_exec_is_dead(exec, dfa_table_state(&exec->table, paths->to[i]))) {
            place[i] = UNPACKED;
        } else {
            struct dfa_lanes *group = &packing->groups[packing->count / DFA_LANES];
            group->text[packing->count % DFA_LANES] = chunk->text + lane * chunk->stride;
            group->row[packing->count % DFA_LANES] = paths->to[i];
            place[i] = (uint8_t)packing->count++;
        }
    }
}

static bool follow(const struct dfa_enumerator *enumerator, struct dfa_chunk *chunk, size_t from,
                   size_t to)
{
    struct packed_paths packing;
    packing.count = 0;
    for (size_t lane = 0; lane < DFA_LANES; lane++)
        pack_lane(enumerator->exec, &packing, chunk, lane);
    /* Fill the last group with copies of its first path. */
    for (; packing.count % DFA_LANES; packing.count++) {
        struct dfa_lanes *group = &packing.groups[packing.count / DFA_LANES];
        group->text[packing.count % DFA_LANES] = group->text[0];
        group->row[packing.count % DFA_LANES] = group->row[0];
    }
    bool reports = false;
    for (unsigned i = 0; i < packing.count / DFA_LANES; i++)
        reports |= dfa_table_walk(&enumerator->exec->table, &packing.groups[i], from, to);
    for (size_t lane = 0; lane < DFA_LANES; lane++) {
        for (uint32_t i = 0; i < chunk->parem[lane].count; i++) {
            unsigned place = packing.place[lane][i];
            if (place != UNPACKED)
                chunk->parem[lane].to[i] = packing.groups[place / DFA_LANES].row[place % DFA_LANES];
        }
    }
    return reports;
}

static uint32_t common(const struct dfa_enumerator *enumerator, const struct dfa_chunk *chunk,
                       size_t lane)
{
    const struct parem_paths *paths = &chunk->parem[lane];
    /* The true path may be one that was dropped, so agreement among the others proves nothing. */
    if (enumerator->exec->any_trait & TRAIT_ABSORBS)
        return DFA_NOT_CONVERGED;
    for (uint32_t i = 1; i < paths->count; i++) {
        if (paths->to[i] != paths->to[0])
            return DFA_NOT_CONVERGED;
    }
    return dfa_table_state(&enumerator->exec->table, paths->to[0]);
}

static uint32_t apply(const struct dfa_enumerator *enumerator, const struct dfa_chunk *chunk,
                      size_t lane, uint32_t entry)
{
    const struct dfa_table *table = &enumerator->exec->table;
    const struct parem_paths *paths = &chunk->parem[lane];
    uint32_t i = 0;
    while (i + 1 < paths->count && paths->from[i] != table->row_of[entry])
        i++;
    assert(paths->from[i] == table->row_of[entry]);
    return dfa_table_state(table, paths->to[i]);
}

static void parem_free(struct dfa_enumerator *enumerator)
{
    free(((struct parem_enumerator *)enumerator)->feasible);
    free(enumerator);
}

static const struct dfa_enumerator_ops ops = {begin, follow, common, apply, parem_free};

/* Lists the feasible rows of each class by stepping all the states over one of its bytes. */
static bool list_feasible(struct parem_enumerator *parem, uint8_t *seen)
{
    const struct dfa_exec *exec = parem->enumerator.exec;
    uint32_t states = exec->dfa.state_count, longest = 0;
    size_t capacity = 0;
    for (uint32_t c = 0; c < exec->dfa.class_count; c++) {
        const uint8_t *member = memchr(exec->dfa.class_of, (int)c, 256);
        if (!ARRAY_RESERVE(parem->feasible, capacity, (size_t)parem->first[c] + states))
            return false;
        struct state_set set = {exec, parem->feasible + parem->first[c], seen, 0};
        step_set(&set, exec->table.row_of, states, (uint8_t)(member - exec->dfa.class_of));
        parem->first[c + 1] = parem->first[c] + set.count;
        longest = MAX(longest, set.count);
    }
    parem->enumerator.bytes = sizeof *parem + capacity * sizeof *parem->feasible;
    parem->enumerator.scratch_bytes = longest * sizeof *parem->feasible + states;
    return true;
}

struct dfa_enumerator *parem_enumerator_new(const struct dfa_exec *exec)
{
    struct parem_enumerator *parem = calloc(1, sizeof *parem);
    if (!parem)
        return NULL;
    parem->enumerator = (struct dfa_enumerator){.ops = &ops, .exec = exec, .min_stride = 128};
    uint8_t *seen = calloc(exec->dfa.state_count, 1);
    bool listed = seen && list_feasible(parem, seen);
    free(seen);
    if (listed)
        return &parem->enumerator;
    parem_free(&parem->enumerator);
    return NULL;
}
