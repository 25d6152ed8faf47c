/* Gives a finished scan's matches their starts. */
#ifndef RIFFLE_SCAN_SPANS_H
#define RIFFLE_SCAN_SPANS_H
#include "core/scan/call.h"

RIFFLE_MUST_USE enum riffle_code spans_find(struct call *call, const uint8_t *data, size_t len);
#endif
