/* PaREM (Memeti and Pllana, 2014): the byte before a cut leaves few states possible, and the byte
 * after it kills some of those. The rest are run, and runs that meet go on as one.
 *
 * The cut is moved to the nearby byte that leaves the fewest states. The runs are stepped as a set
 * until a handful is left; that point is the lane's head, and the link reads up to it, so nobody
 * has to remember which run came from which entry. Runs that fall into an absorbing state are
 * dropped, since the link needs no help with those. Where many runs never meet, following them
 * costs more than reading the chunk in order, and the link does that instead. */
#include <assert.h>

#include "core/engines/dfa/surveyors.h"

enum {
    CUT_WINDOW = 16,
    RUNS_PER_WORKER = 4, /* That many runs in lanes take as long as one run alone. */
    FREE_STEPS = 64,     /* Narrowing may take this many steps, and one for two bytes of a lane. */
};

struct parem {
    struct surveyor surveyor;
    int32_t *feasible;   /* For each class, the rows that it leads to, but for absorbing ones. */
    uint32_t first[257]; /* Where each class begins in `feasible`. */
};

/* Scratch is room for the longest feasible list, and then a mark for each state. */
struct narrowing {
    const struct machine *machine;
    int32_t *rows;
    uint8_t *seen;
    uint32_t count;
};

static uint32_t feasible_count(const struct parem *parem, uint8_t byte)
{
    unsigned c = parem->surveyor.machine->dfa.class_of[byte];
    return parem->first[c + 1] - parem->first[c];
}

/* Steps `count` rows over a byte, and keeps the distinct ones that do not absorb. The marks of
 * absorbing states are never cleared, which does no harm. */
static void step_set(struct narrowing *set, const int32_t *rows, uint32_t count, uint8_t byte)
{
    const struct table *table = &set->machine->table;
    uint32_t kept = 0;
    for (uint32_t i = 0; i < count; i++) {
        int32_t row = table->column[byte][rows[i]];
        uint32_t state = table_state(table, row);
        set->rows[kept] = row;
        kept += !(set->seen[state] | (set->machine->traits[state] & TRAIT_ABSORBS));
        set->seen[state] = 1;
    }
    for (uint32_t i = 0; i < kept; i++)
        set->seen[table_state(table, set->rows[i])] = 0;
    set->count = kept;
}

/* Returns the offset at which at most max_runs are left in `runs`, or `len` on giving up. */
static size_t narrow(const struct parem *parem, struct narrowing *set, const uint8_t *text,
                     size_t len, uint32_t max_runs, struct parem_runs *runs)
{
    size_t cut = 0;
    for (size_t i = 1; i < MIN(len / 2, (size_t)CUT_WINDOW); i++) {
        if (feasible_count(parem, text[i]) < feasible_count(parem, text[cut]))
            cut = i;
    }
    const int32_t *rows = parem->feasible + parem->first[set->machine->dfa.class_of[text[cut]]];
    uint32_t count = feasible_count(parem, text[cut]);
    size_t at = cut + 1, steps = 0;
    for (; count > max_runs; at++) {
        steps += count;
        if (at == len || steps > FREE_STEPS + len / 2)
            return len;
        step_set(set, rows, count, text[at]);
        rows = set->rows;
        count = set->count;
    }
    memcpy(runs->from, rows, count * sizeof *rows);
    runs->count = count;
    return at;
}

static struct narrowing narrowing_in(const struct surveyor *surveyor, void *scratch)
{
    const struct machine *machine = surveyor->machine;
    uint8_t *seen = (uint8_t *)scratch + surveyor->scratch_bytes - machine->dfa.state_count;
    return (struct narrowing){.machine = machine, .rows = scratch, .seen = seen};
}

static size_t begin(const struct surveyor *surveyor, void *scratch, struct chunk *chunk,
                    unsigned width)
{
    struct narrowing set = narrowing_in(surveyor, scratch);
    uint32_t max_runs = MIN(RUNS_PER_WORKER * width, (unsigned)PAREM_MAX_RUNS);
    size_t reached[LANES], head = 0;
    for (size_t lane = 0; lane < LANES; lane++) {
        reached[lane] =
            narrow((const struct parem *)surveyor, &set, chunk->text + lane * chunk->stride,
                   chunk->stride, max_runs, &chunk->parem[lane]);
        head = MAX(head, reached[lane]);
        if (head == chunk->stride)
            return head;
    }
    for (size_t lane = 0; lane < LANES; lane++) {
        struct parem_runs *runs = &chunk->parem[lane];
        set.rows = runs->from;
        for (size_t at = reached[lane]; at < head; at++) {
            step_set(&set, runs->from, runs->count, chunk->text[lane * chunk->stride + at]);
            runs->count = set.count;
        }
        memcpy(runs->to, runs->from, runs->count * sizeof *runs->to);
    }
    return head;
}

/* The distinct runs of a chunk that can still change, packed for table_walk(). */
struct packing {
    struct lanes groups[PAREM_MAX_RUNS];
    uint8_t place[LANES][PAREM_MAX_RUNS];
    unsigned count;
};
#define UNPACKED UINT8_MAX

static void pack_lane(const struct machine *machine, struct packing *packing,
                      const struct chunk *chunk, size_t lane)
{
    const struct parem_runs *runs = &chunk->parem[lane];
    uint8_t *place = packing->place[lane];
    for (uint32_t i = 0; i < runs->count; i++) {
        uint32_t twin = 0;
        while (runs->to[twin] != runs->to[i])
            twin++;
        if (twin < i) {
            place[i] = place[twin];
        } else if (machine_rests(machine, table_state(&machine->table, runs->to[i]))) {
            place[i] = UNPACKED;
        } else {
            struct lanes *group = &packing->groups[packing->count / LANES];
            group->text[packing->count % LANES] = chunk->text + lane * chunk->stride;
            group->row[packing->count % LANES] = runs->to[i];
            place[i] = (uint8_t)packing->count++;
        }
    }
}

static bool follow(const struct surveyor *surveyor, struct chunk *chunk, size_t from, size_t to)
{
    struct packing packing;
    packing.count = 0;
    for (size_t lane = 0; lane < LANES; lane++)
        pack_lane(surveyor->machine, &packing, chunk, lane);
    for (; packing.count % LANES; packing.count++) {
        struct lanes *group = &packing.groups[packing.count / LANES];
        group->text[packing.count % LANES] = group->text[0];
        group->row[packing.count % LANES] = group->row[0];
    }
    bool reports = false;
    for (unsigned i = 0; i < packing.count / LANES; i++)
        reports |= table_walk(&surveyor->machine->table, &packing.groups[i], from, to);
    for (size_t lane = 0; lane < LANES; lane++) {
        for (uint32_t i = 0; i < chunk->parem[lane].count; i++) {
            unsigned place = packing.place[lane][i];
            if (place != UNPACKED)
                chunk->parem[lane].to[i] = packing.groups[place / LANES].row[place % LANES];
        }
    }
    return reports;
}

static uint32_t common(const struct surveyor *surveyor, const struct chunk *chunk, size_t lane)
{
    const struct parem_runs *runs = &chunk->parem[lane];
    /* The true run may be one that was dropped. */
    if (surveyor->machine->any_trait & TRAIT_ABSORBS)
        return SURVEY_OPEN;
    for (uint32_t i = 1; i < runs->count; i++) {
        if (runs->to[i] != runs->to[0])
            return SURVEY_OPEN;
    }
    return table_state(&surveyor->machine->table, runs->to[0]);
}

static uint32_t apply(const struct surveyor *surveyor, const struct chunk *chunk, size_t lane,
                      uint32_t entry)
{
    const struct table *table = &surveyor->machine->table;
    const struct parem_runs *runs = &chunk->parem[lane];
    uint32_t i = 0;
    while (i + 1 < runs->count && runs->from[i] != table->row_of[entry])
        i++;
    assert(runs->from[i] == table->row_of[entry]);
    return table_state(table, runs->to[i]);
}

static void parem_free(struct surveyor *surveyor)
{
    free(((struct parem *)surveyor)->feasible);
    free(surveyor);
}

static const struct surveyor_ops ops = {begin, follow, common, apply, parem_free};

static bool list_feasible(struct parem *parem, uint8_t *seen)
{
    const struct machine *machine = parem->surveyor.machine;
    uint32_t states = machine->dfa.state_count, longest = 0;
    size_t capacity = 0;
    for (uint32_t c = 0; c < machine->dfa.class_count; c++) {
        const uint8_t *member = memchr(machine->dfa.class_of, (int)c, 256);
        if (!ARRAY_RESERVE(parem->feasible, capacity, (size_t)parem->first[c] + states))
            return false;
        struct narrowing set = {machine, parem->feasible + parem->first[c], seen, 0};
        step_set(&set, machine->table.row_of, states, (uint8_t)(member - machine->dfa.class_of));
        parem->first[c + 1] = parem->first[c] + set.count;
        longest = MAX(longest, set.count);
    }
    parem->surveyor.bytes = sizeof *parem + capacity * sizeof *parem->feasible;
    parem->surveyor.scratch_bytes = longest * sizeof *parem->feasible + states;
    return true;
}

struct surveyor *parem_surveyor_new(const struct machine *machine)
{
    struct parem *parem = calloc(1, sizeof *parem);
    if (!parem)
        return NULL;
    parem->surveyor = (struct surveyor){.ops = &ops, .machine = machine, .min_stride = 128};
    uint8_t *seen = calloc(machine->dfa.state_count, 1);
    bool listed = seen && list_feasible(parem, seen);
    free(seen);
    if (listed)
        return &parem->surveyor;
    parem_free(&parem->surveyor);
    return NULL;
}
