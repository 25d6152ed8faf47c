/* A batch of independent items. */
#ifndef RIFFLE_SCAN_BATCH_H
#define RIFFLE_SCAN_BATCH_H
#include "core/scan/call.h"

/* The query's sizes are known to add up to len. */
RIFFLE_MUST_USE enum riffle_code batch_scan(struct scan_call *call, const uint8_t *data,
                                            size_t len);
#endif
