/* The matcher that scans with one DFA, for a group of rules. */
#ifndef RIFFLE_DFA_MATCHER_H
#define RIFFLE_DFA_MATCHER_H
#include "core/engines/dfa/chunk.h"
#include "core/engines/dfa/sfa.h"

/* How an input is split into lanes and across workers. See chunk.h. */
enum dfa_form {
    DFA_FORM_SERIAL, /* It is read in order, in one lane. */
    DFA_FORM_SHENG,
    DFA_FORM_SFA,
    DFA_FORM_PAREM,
};

/* Rules that share a DFA. It owns all that it points to. */
struct dfa_group {
    uint32_t *rules;
    size_t rule_count;
    struct dfa dfa;
    struct sfa sfa; /* For DFA_FORM_SFA. */
    enum dfa_form form;
};

/* Frees the contents and leaves the group empty. Accepts an empty group. */
void dfa_group_fini(struct dfa_group *group);

struct dfa_matcher {
    struct matcher matcher;
    struct dfa_exec exec;
    struct dfa_enumerator *enumerator; /* NULL for DFA_FORM_SERIAL. */
    enum dfa_form form;
    enum riffle_engine engine; /* As asked for. */
    uint32_t *rules;
    size_t rule_count;
};

/* Takes the group's contents, also on failure. NULL when out of memory. */
struct matcher *dfa_matcher_new(struct dfa_group *group, const struct build *build);

/* The matcher's `explain` operation, in describe.c. */
void dfa_matcher_explain(const struct matcher *matcher, struct explain *out);
#endif
