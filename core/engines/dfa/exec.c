/* Reads input from a known state, in one lane or in several, and turns the states that report
 * into hits. States that report have negative rows (table.h), so the byte loops test only a
 * sign. */
#include "core/engines/dfa/exec.h"

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#define NO_SOLE_RULE UINT32_MAX

/* `when` holds dfa_when() of every state. */
static unsigned traits_of(const struct dfa *dfa, const uint8_t *when, uint32_t state)
{
    unsigned next_when = 0;
    for (uint32_t c = 0; c < dfa->class_count; c++)
        next_when |= when[dfa_row(dfa, state)[c]];
    const unsigned before_open = WHEN_BEFORE_IF_MORE | WHEN_BEFORE_IF_END;
    bool now_open = (when[state] & WHEN_NOW_IF_END) || (next_when & (WHEN_BEFORE | before_open));
    return (when[state] & WHEN_IN_PASSING ? TRAIT_REPORTS : 0) |
           (dfa_absorbs(dfa, state) ? TRAIT_ABSORBS : 0) | (now_open ? TRAIT_NOW_OPEN : 0) |
           (when[state] & before_open ? TRAIT_BEFORE_OPEN : 0);
}

static bool find_traits(struct dfa_exec *exec, const struct dfa *dfa)
{
    uint8_t *when = calloc(dfa->state_count, 1);
    exec->traits = calloc(dfa->state_count, 1);
    exec->sole_rule = calloc(dfa->state_count, sizeof *exec->sole_rule);
    bool allocated = when && exec->traits && exec->sole_rule;
    for (uint32_t state = 0; allocated && state < dfa->state_count; state++)
        when[state] = (uint8_t)dfa_when(dfa, state);
    for (uint32_t state = 0; allocated && state < dfa->state_count; state++) {
        exec->traits[state] = (uint8_t)traits_of(dfa, when, state);
        exec->any_trait |= exec->traits[state];
        uint32_t first = dfa->first_report[state];
        bool sole = when[state] == WHEN_NOW && dfa->first_report[state + 1] == first + 1;
        exec->sole_rule[state] = sole ? dfa->reports[first].rule : NO_SOLE_RULE;
    }
    free(when);
    return allocated;
}

bool dfa_exec_init(struct dfa_exec *exec, struct dfa *dfa)
{
    assert(dfa->next && dfa->state_count > 0);
    *exec = (struct dfa_exec){0};
    if (!find_traits(exec, dfa) ||
        !dfa_table_init(&exec->table, dfa->next, dfa->state_count, dfa->class_count, dfa->class_of,
                        exec->traits, TRAIT_REPORTS)) {
        dfa_exec_fini(exec);
        return false;
    }
    free(dfa->next);
    dfa->next = NULL;
    exec->dfa = *dfa;
    *dfa = (struct dfa){0};
    return true;
}

void dfa_exec_fini(struct dfa_exec *exec)
{
    dfa_fini(&exec->dfa);
    dfa_table_fini(&exec->table);
    free(exec->traits);
    free(exec->sole_rule);
    *exec = (struct dfa_exec){0};
}

size_t dfa_exec_bytes(const struct dfa_exec *exec)
{
    return dfa_bytes(&exec->dfa) + exec->table.bytes +
           exec->dfa.state_count * (sizeof *exec->traits + sizeof *exec->sole_rule);
}

static ALWAYS_INLINE void push_reports(const struct dfa_reader *reader, uint32_t state,
                                       uint64_t offset, unsigned when)
{
    const struct dfa *dfa = &reader->exec->dfa;
    const struct dfa_report *end = dfa->reports + dfa->first_report[state + 1];
    for (const struct dfa_report *r = dfa->reports + dfa->first_report[state]; r < end; r++) {
        if (r->when & when & (WHEN_BEFORE | WHEN_BEFORE_IF_MORE | WHEN_BEFORE_IF_END))
            sink_push(reader->sink, r->rule, offset - 1);
        if (r->when & when & (WHEN_NOW | WHEN_NOW_IF_END))
            sink_push(reader->sink, r->rule, offset);
    }
}

void dfa_report_state(const struct dfa_reader *reader, uint32_t state, uint64_t offset,
                      unsigned when)
{
    assert(state < reader->exec->dfa.state_count);
    push_reports(reader, state, offset, when);
}

static ALWAYS_INLINE void report_row(const struct dfa_reader *reader, int32_t row, uint64_t offset)
{
    push_reports(reader, dfa_table_state(&reader->exec->table, row), offset,
                 dfa_when_passing(reader->view, offset));
}

uint32_t dfa_read(const struct dfa_reader *reader, uint32_t state, uint64_t from, uint64_t to)
{
    assert(state < reader->exec->dfa.state_count);
    assert(reader->view->base <= from && from <= to && to <= reader->view->end);
    if (from == to || dfa_exec_is_dead(reader->exec, state))
        return state;
    const struct dfa_table *table = &reader->exec->table;
    const uint8_t *at = view_at(reader->view, from), *end = view_at(reader->view, to);
    ptrdiff_t row = table->row_of[state];
    while (at < end) {
        row = table->column[*at++][row];
        if (UNLIKELY(row < 0))
            report_row(reader, (int32_t)row, to - (uint64_t)(end - at));
    }
    return dfa_table_state(table, (int32_t)row);
}

/* A bit for each negative row. */
static uint64_t flagged_rows(const int32_t rows[DFA_TABLE_BLOCK])
{
    uint64_t bits = 0;
#ifdef __SSE2__
    for (int i = 0; i < DFA_TABLE_BLOCK; i += 16) {
        const __m128i *four = (const __m128i *)(rows + i);
        __m128i low = _mm_packs_epi32(_mm_loadu_si128(four), _mm_loadu_si128(four + 1));
        __m128i high = _mm_packs_epi32(_mm_loadu_si128(four + 2), _mm_loadu_si128(four + 3));
        bits |= (uint64_t)_mm_movemask_epi8(_mm_packs_epi16(low, high)) << i;
    }
#else
    for (int i = 0; i < DFA_TABLE_BLOCK; i++)
        bits |= (uint64_t)(rows[i] < 0) << i;
#endif
    return bits;
}

/* Pushes the matches of one lane's block, which began at `from`. `bits` marks the rows that
 * report. Matches may be dense, so the usual state, which reports one rule without delay, is
 * written straight to the sink. */
static void report_trace(const struct dfa_reader *reader, const int32_t *rows, uint64_t bits,
                         uint64_t from)
{
    const int32_t *state_of = reader->exec->table.state_of;
    const uint32_t *sole_rule = reader->exec->sole_rule;
    struct sink *sink = reader->sink;
    struct hit *at = sink->at;
    for (; bits; bits &= bits - 1) {
        unsigned i = (unsigned)__builtin_ctzll(bits);
        uint32_t rule = sole_rule[state_of[rows[i]]];
        if (LIKELY(rule != NO_SOLE_RULE && at + 1 < sink->limit)) {
            *at++ = (struct hit){.end = from + i + 1, .rule = rule};
        } else {
            sink->at = at;
            report_row(reader, rows[i], from + i + 1);
            at = sink->at;
        }
    }
    sink->at = at;
}

void dfa_read_lanes(const struct dfa_reader *reader, uint32_t states[DFA_LANES], uint64_t from,
                    size_t stride, size_t len)
{
    assert(len <= stride);
    assert(from + (DFA_LANES - 1) * stride + len <= reader->view->end);
    const struct dfa_table *table = &reader->exec->table;
    int32_t trace[DFA_LANES][DFA_TABLE_BLOCK] = {{0}};
    struct dfa_lanes lanes;
    for (size_t k = 0; k < DFA_LANES; k++) {
        lanes.text[k] = view_at(reader->view, from + k * stride);
        lanes.row[k] = table->row_of[states[k]];
    }
    for (size_t at = 0; at < len; at += DFA_TABLE_BLOCK) {
        size_t block = MIN(len - at, (size_t)DFA_TABLE_BLOCK);
        dfa_table_trace(table, &lanes, at, block, trace);
        for (size_t k = 0; k < DFA_LANES; k++) {
            uint64_t bits = flagged_rows(trace[k]) & UINT64_MAX >> (DFA_TABLE_BLOCK - block);
            if (bits)
                report_trace(reader, trace[k], bits, from + k * stride + at);
        }
    }
    for (size_t k = 0; k < DFA_LANES; k++)
        states[k] = dfa_table_state(table, lanes.row[k]);
}
