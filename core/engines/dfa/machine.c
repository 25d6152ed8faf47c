#include "core/engines/dfa/machine.h"

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#define NO_SOLE_RULE UINT32_MAX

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

static bool find_traits(struct machine *machine, const struct dfa *dfa)
{
    uint8_t *when = calloc(dfa->state_count, 1);
    machine->traits = calloc(dfa->state_count, 1);
    machine->sole_rule = calloc(dfa->state_count, sizeof *machine->sole_rule);
    bool allocated = when && machine->traits && machine->sole_rule;
    for (uint32_t state = 0; allocated && state < dfa->state_count; state++)
        when[state] = (uint8_t)dfa_when(dfa, state);
    for (uint32_t state = 0; allocated && state < dfa->state_count; state++) {
        machine->traits[state] = (uint8_t)traits_of(dfa, when, state);
        machine->any_trait |= machine->traits[state];
        uint32_t first = dfa->first_report[state];
        bool sole = when[state] == WHEN_NOW && dfa->first_report[state + 1] == first + 1;
        machine->sole_rule[state] = sole ? dfa->reports[first].rule : NO_SOLE_RULE;
    }
    free(when);
    return allocated;
}

bool machine_init(struct machine *machine, struct dfa *dfa)
{
    *machine = (struct machine){0};
    if (!find_traits(machine, dfa) ||
        !table_init(&machine->table, dfa->next, dfa->state_count, dfa->class_count, dfa->class_of,
                    machine->traits, TRAIT_REPORTS)) {
        machine_fini(machine);
        return false;
    }
    free(dfa->next);
    dfa->next = NULL;
    machine->dfa = *dfa;
    *dfa = (struct dfa){0};
    return true;
}

void machine_fini(struct machine *machine)
{
    dfa_fini(&machine->dfa);
    table_fini(&machine->table);
    free(machine->traits);
    free(machine->sole_rule);
    *machine = (struct machine){0};
}

size_t machine_bytes(const struct machine *machine)
{
    return dfa_bytes(&machine->dfa) + machine->table.bytes +
           machine->dfa.state_count * (sizeof *machine->traits + sizeof *machine->sole_rule);
}

static ALWAYS_INLINE void push_reports(const struct reader *reader, uint32_t state, uint64_t offset,
                                       unsigned when)
{
    const struct dfa *dfa = &reader->machine->dfa;
    const struct dfa_report *end = dfa->reports + dfa->first_report[state + 1];
    for (const struct dfa_report *r = dfa->reports + dfa->first_report[state]; r < end; r++) {
        if (r->when & when & (WHEN_BEFORE | WHEN_BEFORE_IF_MORE | WHEN_BEFORE_IF_END))
            sink_push(reader->sink, r->rule, offset - 1);
        if (r->when & when & (WHEN_NOW | WHEN_NOW_IF_END))
            sink_push(reader->sink, r->rule, offset);
    }
}

void machine_report(const struct reader *reader, uint32_t state, uint64_t offset, unsigned when)
{
    push_reports(reader, state, offset, when);
}

static ALWAYS_INLINE void pass_row(const struct reader *reader, int32_t row, uint64_t offset)
{
    push_reports(reader, table_state(&reader->machine->table, row), offset,
                 machine_when_passing(reader->view, offset));
}

uint32_t machine_read(const struct reader *reader, uint32_t state, uint64_t from, uint64_t to)
{
    if (from == to || machine_rests(reader->machine, state))
        return state;
    const struct table *table = &reader->machine->table;
    const uint8_t *at = view_at(reader->view, from), *end = view_at(reader->view, to);
    ptrdiff_t row = table->row_of[state];
    while (at < end) {
        row = table->column[*at++][row];
        if (UNLIKELY(row < 0))
            pass_row(reader, (int32_t)row, to - (uint64_t)(end - at));
    }
    return table_state(table, (int32_t)row);
}

/* A bit for each negative row. */
static uint64_t flagged_rows(const int32_t rows[TABLE_BLOCK])
{
    uint64_t bits = 0;
#ifdef __SSE2__
    for (int i = 0; i < TABLE_BLOCK; i += 16) {
        const __m128i *four = (const __m128i *)(rows + i);
        __m128i low = _mm_packs_epi32(_mm_loadu_si128(four), _mm_loadu_si128(four + 1));
        __m128i high = _mm_packs_epi32(_mm_loadu_si128(four + 2), _mm_loadu_si128(four + 3));
        bits |= (uint64_t)_mm_movemask_epi8(_mm_packs_epi16(low, high)) << i;
    }
#else
    for (int i = 0; i < TABLE_BLOCK; i++)
        bits |= (uint64_t)(rows[i] < 0) << i;
#endif
    return bits;
}

/* Pushes the rows in `bits`, of one lane's trail from `from`. Matches may be dense, so the usual
 * state, which reports one rule at once, takes a short path. */
static void pass_trail(const struct reader *reader, const int32_t *rows, uint64_t bits,
                       uint64_t from)
{
    const int32_t *state_of = reader->machine->table.state_of;
    const uint32_t *sole_rule = reader->machine->sole_rule;
    struct sink *sink = reader->sink;
    struct hit *at = sink->at;
    for (; bits; bits &= bits - 1) {
        unsigned i = (unsigned)__builtin_ctzll(bits);
        uint32_t rule = sole_rule[state_of[rows[i]]];
        if (LIKELY(rule != NO_SOLE_RULE && at + 1 < sink->limit)) {
            *at++ = (struct hit){.end = from + i + 1, .rule = rule};
        } else {
            sink->at = at;
            pass_row(reader, rows[i], from + i + 1);
            at = sink->at;
        }
    }
    sink->at = at;
}

void machine_read_lanes(const struct reader *reader, uint32_t states[LANES], uint64_t from,
                        size_t stride, size_t len)
{
    const struct table *table = &reader->machine->table;
    int32_t trail[LANES][TABLE_BLOCK] = {{0}};
    struct lanes lanes;
    for (size_t k = 0; k < LANES; k++) {
        lanes.text[k] = view_at(reader->view, from + k * stride);
        lanes.row[k] = table->row_of[states[k]];
    }
    for (size_t at = 0; at < len; at += TABLE_BLOCK) {
        size_t block = MIN(len - at, (size_t)TABLE_BLOCK);
        table_trace(table, &lanes, at, block, trail);
        for (size_t k = 0; k < LANES; k++) {
            uint64_t bits = flagged_rows(trail[k]) & UINT64_MAX >> (TABLE_BLOCK - block);
            if (bits)
                pass_trail(reader, trail[k], bits, from + k * stride + at);
        }
    }
    for (size_t k = 0; k < LANES; k++)
        states[k] = table_state(table, lanes.row[k]);
}
