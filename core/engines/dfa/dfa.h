/* A minimal, complete DFA over byte classes, whose states report matches. State 0 is the start.
 *
 * A match is reported by the first state that makes it certain. Without assertions that is the
 * state reached at its end, so the DFA is the classical one, with no state spent on delay. */
#ifndef RIFFLE_DFA_DFA_H
#define RIFFLE_DFA_DFA_H
#include "core/base/util.h"
#include "core/regex/regex.h"

/* These limits make a rule whose DFA explodes fail quickly. */
enum {
    DFA_MAX_STATES = 1200000, /* Before minimisation. */
    DFA_WORK_PER_BYTE = 4,    /* Steps in the NFA for each byte of the budget. */
};

/* What reaching a state at some offset says about the matches of one rule. Assertions need the
 * delayed kinds: `a\b` is known only one byte after its end, and `a$` may be followed by a
 * newline provided that the input ends there. */
enum dfa_when {
    WHEN_NOW = 1 << 0,            /* A match ends at that offset. */
    WHEN_BEFORE = 1 << 1,         /* A match ends one byte earlier. */
    WHEN_BEFORE_IF_MORE = 1 << 2, /* The same, unless the input ends here. */
    WHEN_NOW_IF_END = 1 << 3,     /* These two hold only if the input ends here. */
    WHEN_BEFORE_IF_END = 1 << 4,
    /* The kinds that can hold in the middle of an input. */
    WHEN_IN_PASSING = WHEN_NOW | WHEN_BEFORE | WHEN_BEFORE_IF_MORE,
    WHEN_LIMIT = 1 << 5,
};

struct dfa_report {
    uint32_t rule;
    uint32_t when; /* A set of enum dfa_when, not empty. */
};

struct dfa {
    uint32_t state_count, class_count;
    uint32_t *next;         /* [state * class_count + class] */
    uint32_t *first_report; /* A state's reports end where those of the next state begin. */
    struct dfa_report *reports;
    uint8_t class_of[256];
};

/* Builds the DFA that searches for one regex and reports it as `rule`. max_bytes covers the
 * working memory too. Fails with RIFFLE_ERR_TOO_LARGE or RIFFLE_ERR_NOMEM, and then leaves *out
 * empty. */
RIFFLE_MUST_USE enum riffle_code dfa_from_regex(const struct regex *regex, uint32_t rule,
                                                size_t max_bytes, struct dfa *out);
/* The same, with a bound on the steps in the NFA that does not follow from max_bytes. */
RIFFLE_MUST_USE enum riffle_code dfa_from_regex_within(const struct regex *regex, uint32_t rule,
                                                       size_t max_bytes, uint64_t max_steps,
                                                       struct dfa *out);
/* Builds the DFA that does the work of two that have no rule in common. It fails in the same
 * way. */
RIFFLE_MUST_USE enum riffle_code dfa_product(const struct dfa *a, const struct dfa *b,
                                             size_t max_bytes, struct dfa *out);

/* Merges the states that no input tells apart by the labels that it passes, then the classes that
 * no state tells apart. Rewrites `labels`, each below WHEN_LIMIT, and ignores the reports.
 * False when out of memory. */
RIFFLE_MUST_USE bool dfa_minimize(struct dfa *dfa, uint8_t *labels);

static inline const uint32_t *dfa_row(const struct dfa *dfa, uint32_t state)
{
    return dfa->next + (size_t)state * dfa->class_count;
}

/* The union of the state's reports' `when`. */
unsigned dfa_when(const struct dfa *dfa, uint32_t state);

/* Returns whether every byte leads from the state back to itself. */
bool dfa_absorbs(const struct dfa *dfa, uint32_t state);

size_t dfa_bytes(const struct dfa *dfa);
void dfa_fini(struct dfa *dfa);
#endif
