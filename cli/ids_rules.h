/* What `riffle eve` and `riffle pcap` share. */
#ifndef RIFFLE_CLI_IDS_RULES_H
#define RIFFLE_CLI_IDS_RULES_H
#include "cli/rules.h"

/* Loads what --rules names as IDS rules, of which there must be some. *out starts empty. On false,
 * the reason has been printed. Either way the caller calls local_rules_fini(). */
bool ids_rules_open(const struct args *args, struct local_rules *out);

/* Ends a summary with the rules that were skipped, and the entries of state that were dropped. */
void ids_rules_print_left_out(const struct ruleset *rules, uint64_t evicted);
#endif
