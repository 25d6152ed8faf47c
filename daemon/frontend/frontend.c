/* The table of front ends. */
#include "daemon/frontend/frontend.h"

#include "daemon/frontend/eve.h"
#include "daemon/frontend/icap.h"
#include "daemon/frontend/packets.h"
#include "proto/clamd/clamd.h"
#include "proto/feed.h"
#include "proto/http/http.h"
#include "proto/icap/icap.h"
#include "proto/native/native.h"

const struct frontend_ops frontends[FRONTEND_COUNT] = {
    [FRONTEND_NATIVE] = {"protocol", "tls", "", offsetof(struct config, listen),
                         .codec = &native_codec},
    [FRONTEND_HTTP] = {"http", "https", " for HTTP", offsetof(struct config, http),
                       .codec = &http_codec, .answers_probes = true, .closes_idle_early = true},
    [FRONTEND_EVE] = {"eve", "eve-tls", " for EVE", offsetof(struct config, ids.eve_listen),
                      .codec = &feed_lines_codec, .start = eve_start, .stop = eve_stop,
                      .reopen = eve_reopen, .add_stats = eve_add_stats,
                      .ingest_new = eve_ingest_new},
    [FRONTEND_CLAMD] = {"clamd", "clamd-tls", " for clamd", offsetof(struct config, clamd),
                        .codec = &clamd_codec},
    [FRONTEND_ICAP] = {"icap", "icaps", " for ICAP", offsetof(struct config, icap),
                       .codec = &icap_codec, .start = icap_start, .stop = icap_stop},
    [FRONTEND_PACKETS] = {"packets", "packets-tls", " for packets",
                          offsetof(struct config, packets.listen), .codec = &feed_bytes_codec,
                          .start = packets_start, .stop = packets_stop, .reopen = packets_reopen,
                          .add_stats = packets_add_stats, .ingest_new = packets_ingest_new},
};

struct codec_setup frontend_setup(const struct context *context, void *service)
{
    const struct limits *limits = &context->config->limits;
    return (struct codec_setup){{limits->max_line, limits->max_payload, limits->max_batch},
                                service};
}
