/* Queries on a finished DFA, and the product of two DFAs.
 *
 * A state of the product is a pair of states, and the pairs are found breadth-first from the two
 * starts. The result needs no minimisation, because each report names its rule: an input that
 * tells two states of one factor apart does so in the product too. */
#include "core/engines/dfa/dfa.h"

#include "core/base/interner.h"

unsigned dfa_when(const struct dfa *dfa, uint32_t state)
{
    assert(state < dfa->state_count);
    unsigned when = 0;
    for (uint32_t i = dfa->first_report[state]; i < dfa->first_report[state + 1]; i++)
        when |= dfa->reports[i].when;
    return when;
}

bool dfa_absorbs(const struct dfa *dfa, uint32_t state)
{
    assert(dfa->next && state < dfa->state_count);
    const uint32_t *row = dfa_row(dfa, state);
    for (uint32_t c = 0; c < dfa->class_count; c++) {
        if (row[c] != state)
            return false;
    }
    return true;
}

static size_t size_for(size_t states, size_t classes, size_t reports)
{
    return (states * (classes + 1) + 1) * sizeof(uint32_t) + reports * sizeof(struct dfa_report);
}

size_t dfa_bytes(const struct dfa *dfa)
{
    return size_for(dfa->state_count, dfa->next ? dfa->class_count : 0,
                    dfa->first_report[dfa->state_count]);
}

void dfa_fini(struct dfa *dfa)
{
    free(dfa->next);
    free(dfa->first_report);
    free(dfa->reports);
    *dfa = (struct dfa){0};
}

struct product_builder {
    const struct dfa *a, *b;
    uint8_t class_in_a[256], class_in_b[256];
    struct interner pairs; /* Numbers the pairs. A key has a's state in its high half. */
    size_t report_count;
};

/* Gives the product one class for each pair of classes that some byte has. */
static void pair_classes(struct product_builder *product, struct dfa *out)
{
    for (unsigned byte = 0; byte < 256; byte++) {
        uint8_t in_a = product->a->class_of[byte], in_b = product->b->class_of[byte];
        uint32_t c = 0;
        while (c < out->class_count &&
               (product->class_in_a[c] != in_a || product->class_in_b[c] != in_b))
            c++;
        product->class_in_a[c] = in_a;
        product->class_in_b[c] = in_b;
        out->class_of[byte] = (uint8_t)c;
        out->class_count = MAX(out->class_count, c + 1);
    }
}

static uint32_t report_count(const struct dfa *dfa, uint32_t state)
{
    return dfa->first_report[state + 1] - dfa->first_report[state];
}

static bool fill_row(struct product_builder *product, struct dfa *out, uint32_t state)
{
    uint64_t pair = *interner_key(&product->pairs, state);
    const uint32_t *from_a = dfa_row(product->a, pair >> 32);
    const uint32_t *from_b = dfa_row(product->b, (uint32_t)pair);
    uint32_t *row = out->next + (size_t)state * out->class_count;
    for (uint32_t c = 0; c < out->class_count; c++) {
        row[c] = interner_pair(&product->pairs, from_a[product->class_in_a[c]],
                               from_b[product->class_in_b[c]]);
        if (row[c] == INTERNER_FAILED)
            return false;
    }
    product->report_count +=
        report_count(product->a, pair >> 32) + report_count(product->b, (uint32_t)pair);
    return true;
}

static enum riffle_code explore(struct product_builder *product, size_t max_bytes, struct dfa *out)
{
    size_t capacity = 0;
    if (interner_pair(&product->pairs, 0, 0) == INTERNER_FAILED)
        return RIFFLE_ERR_NOMEM;
    for (uint32_t state = 0; state < product->pairs.count; state++) {
        if (!ARRAY_RESERVE(out->next, capacity, ((size_t)state + 1) * out->class_count) ||
            !fill_row(product, out, state))
            return RIFFLE_ERR_NOMEM;
        size_t bytes = size_for(product->pairs.count, out->class_count, product->report_count);
        if (bytes + interner_bytes(&product->pairs) > max_bytes ||
            product->pairs.count > DFA_MAX_STATES)
            return RIFFLE_ERR_TOO_LARGE;
    }
    out->state_count = product->pairs.count;
    return RIFFLE_OK;
}

static uint32_t append_reports(struct dfa *out, uint32_t at, const struct dfa *from, uint32_t state)
{
    for (uint32_t i = from->first_report[state]; i < from->first_report[state + 1]; i++)
        out->reports[at++] = from->reports[i];
    return at;
}

static bool join_reports(const struct product_builder *product, struct dfa *out)
{
    out->first_report = calloc((size_t)out->state_count + 1, sizeof *out->first_report);
    out->reports = calloc(product->report_count + 1, sizeof *out->reports);
    if (!out->first_report || !out->reports)
        return false;
    for (uint32_t state = 0, at = 0; state < out->state_count; state++) {
        uint64_t pair = *interner_key(&product->pairs, state);
        at = append_reports(out, at, product->a, pair >> 32);
        at = append_reports(out, at, product->b, (uint32_t)pair);
        out->first_report[state + 1] = at;
    }
    return true;
}

enum riffle_code dfa_product(const struct dfa *a, const struct dfa *b, size_t max_bytes,
                             struct dfa *out)
{
    struct product_builder product = {.a = a, .b = b};
    *out = (struct dfa){0};
    pair_classes(&product, out);
    enum riffle_code code = explore(&product, max_bytes, out);
    if (code == RIFFLE_OK && !join_reports(&product, out))
        code = RIFFLE_ERR_NOMEM;
    interner_fini(&product.pairs);
    if (code != RIFFLE_OK)
        dfa_fini(out);
    return code;
}
