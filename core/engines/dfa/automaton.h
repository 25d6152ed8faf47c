/* The matcher that runs one DFA for a group of rules. */
#ifndef RIFFLE_DFA_AUTOMATON_H
#define RIFFLE_DFA_AUTOMATON_H
#include "core/engines/dfa/chunk.h"
#include "core/engines/dfa/sfa.h"

/* How an input is split into lanes and across workers. */
enum automaton_form {
    FORM_SERIAL, /* It is not. */
    FORM_SHUFFLE,
    FORM_SFA,
    FORM_PAREM,
};

/* Rules that share a DFA. It owns all that it points to. */
struct group {
    uint32_t *rules;
    size_t rule_count;
    struct dfa dfa;
    struct sfa sfa; /* For FORM_SFA. */
    enum automaton_form form;
};

void group_fini(struct group *group);

struct automaton {
    struct matcher matcher;
    struct machine machine;
    struct surveyor *surveyor; /* NULL for FORM_SERIAL. */
    enum automaton_form form;
    enum riffle_engine engine; /* As asked for. */
    uint32_t *rules;
    size_t rule_count;
};

/* Takes the group's contents, also on failure. NULL when out of memory. */
struct matcher *automaton_new(struct group *group, const struct build *build);

void automaton_explain(const struct matcher *matcher, struct explain *out);
#endif
