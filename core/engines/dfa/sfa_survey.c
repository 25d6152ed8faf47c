/* Surveying with an SFA: a lane is one run of the SFA from the identity, and the state that it ends
 * in is the lane's mapping. The link composes the mappings by applying them in turn. */
#include "core/engines/dfa/surveyors.h"

struct sfa_surveyor {
    struct surveyor surveyor;
    struct sfa sfa;
    struct table table;
};

const struct sfa *sfa_surveyor_sfa(const struct surveyor *surveyor)
{
    return &((const struct sfa_surveyor *)surveyor)->sfa;
}

const struct table *sfa_surveyor_table(const struct surveyor *surveyor)
{
    return &((const struct sfa_surveyor *)surveyor)->table;
}

static size_t begin(const struct surveyor *surveyor, void *scratch, struct chunk *chunk,
                    unsigned width)
{
    for (size_t lane = 0; lane < LANES; lane++) {
        chunk->sfa.text[lane] = chunk->text + lane * chunk->stride;
        chunk->sfa.row[lane] = sfa_surveyor_table(surveyor)->row_of[SFA_IDENTITY];
    }
    return 0;
}

static bool follow(const struct surveyor *surveyor, struct chunk *chunk, size_t from, size_t to)
{
    return table_walk(sfa_surveyor_table(surveyor), &chunk->sfa, from, to);
}

static uint32_t lane_state(const struct surveyor *surveyor, const struct chunk *chunk, size_t lane)
{
    return table_state(sfa_surveyor_table(surveyor), chunk->sfa.row[lane]);
}

static uint32_t common(const struct surveyor *surveyor, const struct chunk *chunk, size_t lane)
{
    const struct sfa_facts *facts = sfa_surveyor_sfa(surveyor)->facts;
    facts += lane_state(surveyor, chunk, lane);
    return facts->constant ? facts->first : SURVEY_OPEN;
}

static uint32_t apply(const struct surveyor *surveyor, const struct chunk *chunk, size_t lane,
                      uint32_t entry)
{
    const struct mappings *mappings = &sfa_surveyor_sfa(surveyor)->mappings;
    return mappings_apply(mappings, lane_state(surveyor, chunk, lane), entry);
}

static void sfa_surveyor_free(struct surveyor *surveyor)
{
    struct sfa_surveyor *self = (struct sfa_surveyor *)surveyor;
    table_fini(&self->table);
    sfa_fini(&self->sfa);
    free(self);
}

static const struct surveyor_ops ops = {begin, follow, common, apply, sfa_surveyor_free};

static bool lay_out(struct sfa_surveyor *self, const struct dfa *dfa)
{
    struct sfa *sfa = &self->sfa;
    uint8_t *reports = malloc(sfa->state_count);
    if (!reports)
        return false;
    for (uint32_t state = 0; state < sfa->state_count; state++)
        reports[state] = sfa->facts[state].reports;
    bool done = table_init(&self->table, sfa->next, sfa->state_count, sfa->class_count,
                           dfa->class_of, reports, 1);
    free(reports);
    free(sfa->next);
    sfa->next = NULL;
    return done;
}

struct surveyor *sfa_surveyor_new(const struct machine *machine, struct sfa *sfa)
{
    struct sfa_surveyor *self = calloc(1, sizeof *self);
    if (!self) {
        sfa_fini(sfa);
        return NULL;
    }
    self->sfa = *sfa;
    *sfa = (struct sfa){0};
    if (!lay_out(self, &machine->dfa)) {
        sfa_surveyor_free(&self->surveyor);
        return NULL;
    }
    self->surveyor = (struct surveyor){
        .ops = &ops,
        .machine = machine,
        .bytes = sizeof *self + self->table.bytes + sfa_bytes(&self->sfa),
        .min_stride = 24,
    };
    return &self->surveyor;
}
