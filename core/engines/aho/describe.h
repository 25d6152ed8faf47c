/* What `riffle explain` says of an automaton. */
#ifndef RIFFLE_AHO_DESCRIBE_H
#define RIFFLE_AHO_DESCRIBE_H
#include "core/engines/aho/automaton.h"

/* `rows` is the number of states whose rows the engine scans with. */
void aho_describe(const struct aho *aho, const char *engine, const char *reason, uint32_t rows,
                  struct explain *out);
#endif
