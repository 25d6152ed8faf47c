/* Gives a finished scan's matches their starts. */
#ifndef RIFFLE_SCAN_LEFTMOST_H
#define RIFFLE_SCAN_LEFTMOST_H
#include "core/scan/call.h"

RIFFLE_MUST_USE enum riffle_code leftmost_find_starts(struct scan_call *call, const uint8_t *data,
                                                      size_t len);
#endif
