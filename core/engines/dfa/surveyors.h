/* The three ways to survey a chunk. Each constructor returns NULL when out of memory. */
#ifndef RIFFLE_DFA_SURVEYORS_H
#define RIFFLE_DFA_SURVEYORS_H
#include "core/engines/dfa/chunk.h"
#include "core/engines/dfa/sfa.h"

/* The largest DFA that the instruction set shuffles faster than a table is stepped. */
unsigned shuffle_max_states(enum isa isa);

/* For a DFA of at most SHUFFLE_MAX_STATES states. */
struct surveyor *shuffle_surveyor_new(const struct machine *machine, enum isa isa);

/* Takes the SFA, also on failure. */
struct surveyor *sfa_surveyor_new(const struct machine *machine, struct sfa *sfa);

/* What a surveyor from the function above holds. The SFA's `next` is replaced by the table. */
const struct sfa *sfa_surveyor_sfa(const struct surveyor *surveyor);
const struct table *sfa_surveyor_table(const struct surveyor *surveyor);

struct surveyor *parem_surveyor_new(const struct machine *machine);
#endif
