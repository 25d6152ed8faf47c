/* Rules on a file, of whatever kind it turns out to be. */
#ifndef RIFFLE_IDS_NET_SAVED_H
#define RIFFLE_IDS_NET_SAVED_H
#include "core/ids/ids.h"

/* Inspects a capture as its packets, saved HTTP/1 as its messages, and anything else as
 * ids_inspect_payload() does. The verdict has each rule at most once, and nothing is remembered. */
RIFFLE_MUST_USE enum riffle_code ids_inspect_saved(struct ids_set *set, struct span bytes,
                                                   struct ids_progress progress,
                                                   struct ids_verdict *verdict,
                                                   struct riffle_error *err);
#endif
