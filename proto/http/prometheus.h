/* The daemon's figures in Prometheus's text format, for /metrics. */
#ifndef RIFFLE_PROTO_HTTP_PROMETHEUS_H
#define RIFFLE_PROTO_HTTP_PROMETHEUS_H
#include "proto/json/buffer.h"
#include "proto/stats.h"

void prometheus_write(struct buffer *out, const struct stats *stats);
#endif
