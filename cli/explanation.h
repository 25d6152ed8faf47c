/* What a set's matchers tell of themselves, gathered for printing. */
#ifndef RIFFLE_CLI_EXPLANATION_H
#define RIFFLE_CLI_EXPLANATION_H
#include <jansson.h>

#include "cli/rules.h"
#include "core/matcher/explain.h"

struct explanation_rule {
    const char *method, *reason;
    double cost; /* Estimated nanoseconds for each KiB. */
};

struct explanation {
    struct explain listener;        /* First, so that its callbacks can find the rest. */
    struct explanation_rule *rules; /* By the rule's index. */
    size_t count;
    json_t *automata; /* A list of objects: "engine", then the figures. */
    json_t *phrases;  /* Each distinct method and reason, held once. */
    bool failed;      /* Memory ran out in a callback. */
};

/* Automata are drawn to `dot` unless it is NULL. On false, the reason has been printed. */
bool explanation_gather(const struct ruleset *rules, FILE *dot, struct explanation *out);
void explanation_fini(struct explanation *explanation);

/* Fills `out` with the indexes of the costliest rules that have a cost. Returns how many. */
size_t explanation_costliest(const struct explanation *explanation, uint32_t *out, size_t room);

/* Prints a rule's id, place and the start of its pattern on one line, without the newline. */
void print_rule_label(const struct ruleset *rules, uint32_t index);
#endif
