/* Enumeration by an SFA. Each lane is read once with the SFA, from the identity, and the state
 * that it ends in is the lane's mapping. The link composes the mappings by applying them in
 * turn. A lane has converged when its mapping is constant. */
#include "core/engines/dfa/enumerators.h"

struct sfa_enumerator {
    struct dfa_enumerator enumerator;
    struct sfa sfa;
    struct dfa_table table;
};

const struct sfa *sfa_enumerator_sfa(const struct dfa_enumerator *enumerator)
{
    return &((const struct sfa_enumerator *)enumerator)->sfa;
}

const struct dfa_table *sfa_enumerator_table(const struct dfa_enumerator *enumerator)
{
    return &((const struct sfa_enumerator *)enumerator)->table;
}

static size_t begin(const struct dfa_enumerator *enumerator, void *scratch, struct dfa_chunk *chunk,
                    unsigned width)
{
    for (size_t lane = 0; lane < DFA_LANES; lane++) {
        chunk->sfa.text[lane] = chunk->text + lane * chunk->stride;
        chunk->sfa.row[lane] = sfa_enumerator_table(enumerator)->row_of[SFA_IDENTITY];
    }
    return 0;
}

static bool follow(const struct dfa_enumerator *enumerator, struct dfa_chunk *chunk, size_t from,
                   size_t to)
{
    return dfa_table_walk(sfa_enumerator_table(enumerator), &chunk->sfa, from, to);
}

static uint32_t lane_state(const struct dfa_enumerator *enumerator, const struct dfa_chunk *chunk,
                           size_t lane)
{
    return dfa_table_state(sfa_enumerator_table(enumerator), chunk->sfa.row[lane]);
}

static uint32_t common(const struct dfa_enumerator *enumerator, const struct dfa_chunk *chunk,
                       size_t lane)
{
    const struct sfa_facts *facts = sfa_enumerator_sfa(enumerator)->facts;
    facts += lane_state(enumerator, chunk, lane);
    return facts->constant ? facts->first : DFA_NOT_CONVERGED;
}

static uint32_t apply(const struct dfa_enumerator *enumerator, const struct dfa_chunk *chunk,
                      size_t lane, uint32_t entry)
{
    const struct mappings *mappings = &sfa_enumerator_sfa(enumerator)->mappings;
    return mappings_apply(mappings, lane_state(enumerator, chunk, lane), entry);
}

static void sfa_enumerator_free(struct dfa_enumerator *enumerator)
{
    struct sfa_enumerator *self = (struct sfa_enumerator *)enumerator;
    dfa_table_fini(&self->table);
    sfa_fini(&self->sfa);
    free(self);
}

static const struct dfa_enumerator_ops ops = {begin, follow, common, apply, sfa_enumerator_free};

/* Replaces the SFA's transitions with a table laid out for scanning. */
static bool lay_out(struct sfa_enumerator *self, const struct dfa *dfa)
{
    assert(self->sfa.class_count == dfa->class_count);
    struct sfa *sfa = &self->sfa;
    uint8_t *reports = malloc(sfa->state_count);
    if (!reports)
        return false;
    for (uint32_t state = 0; state < sfa->state_count; state++)
        reports[state] = sfa->facts[state].reports;
    bool done = dfa_table_init(&self->table, sfa->next, sfa->state_count, sfa->class_count,
                               dfa->class_of, reports, 1);
    free(reports);
    free(sfa->next);
    sfa->next = NULL;
    return done;
}

struct dfa_enumerator *sfa_enumerator_new(const struct dfa_exec *exec, struct sfa *sfa)
{
    struct sfa_enumerator *self = calloc(1, sizeof *self);
    if (!self) {
        sfa_fini(sfa);
        return NULL;
    }
    self->sfa = *sfa;
    *sfa = (struct sfa){0};
    if (!lay_out(self, &exec->dfa)) {
        sfa_enumerator_free(&self->enumerator);
        return NULL;
    }
    self->enumerator = (struct dfa_enumerator){
        .ops = &ops,
        .exec = exec,
        .bytes = sizeof *self + self->table.bytes + sfa_bytes(&self->sfa),
        .min_stride = 24,
    };
    return &self->enumerator;
}
