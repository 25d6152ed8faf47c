/* Running the rules on behalf of the parsers, and the names of the counters. */
#include "core/ids/app/inspector.h"

#include "core/base/error.h"

const struct ids_counter_info ids_counters[IDS_COUNTERS] = {
    [IDS_COUNT_PACKETS] = {"pcap_packets", "Packets read"},
    [IDS_COUNT_BYTES] = {"pcap_bytes", "Bytes of those packets"},
    [IDS_COUNT_FLOWS] = {"pcap_flows", "Flows seen"},
    [IDS_COUNT_ALERTS] = {"pcap_alerts", "Alerts raised"},
    [IDS_COUNT_UNDECODED_PACKETS] = {"pcap_undecoded_packets",
                                     "Packets that are malformed or not IP"},
    [IDS_COUNT_TRUNCATED_PACKETS] = {"pcap_truncated_packets",
                                     "Packets that were captured in part"},
    [IDS_COUNT_LOST_FRAGMENTS] = {"pcap_lost_fragments",
                                  "IP fragments that were never reassembled"},
    [IDS_COUNT_EVICTED_FLOWS] = {"pcap_evicted_flows",
                                 "Flows ended early by max_flows or max_memory"},
    [IDS_COUNT_MIDSTREAM_FLOWS] = {"pcap_midstream_flows",
                                   "TCP flows without a handshake, so not 'established'"},
    [IDS_COUNT_UNPARSED_FLOWS] = {"pcap_unparsed_flows",
                                  "Flows of other protocols, seen by payload rules only"},
    [IDS_COUNT_PARSER_ERRORS] = {"pcap_parser_errors",
                                 "Messages that a protocol's parser gave up on"},
    [IDS_COUNT_GAP_BYTES] = {"pcap_gap_bytes", "Bytes missing from TCP streams"},
    [IDS_COUNT_DEPTH_BYTES] = {"pcap_depth_bytes",
                               "Bytes past stream_depth, seen packet by packet only"},
    [IDS_COUNT_BODY_BYTES] = {"pcap_body_bytes",
                              "Bytes past body_limit, seen by payload rules only"},
    [IDS_COUNT_UNDECODED_BODIES] = {"pcap_undecoded_bodies", "Bodies that could not be decoded"},
    [IDS_COUNT_ENCRYPTED_BYTES] = {"pcap_encrypted_bytes",
                                   "Bytes of TLS and SSH after the handshake"},
    [IDS_COUNT_UNDECIDED] = {"pcap_undecided", "Times that a work limit left a rule undecided"},
};

bool ids_inspector_run(struct ids_inspector *inspector, struct ids_message *message)
{
    struct riffle_error err;
    message->progress = inspector->progress.ask ? &inspector->progress : NULL;
    if (!inspector->failure && message->progress)
        inspector->failure = message->progress->ask(message->progress->context, 0);
    if (!inspector->failure)
        inspector->failure =
            ids_inspect(inspector->set, inspector->state, message, &inspector->verdict, &err);
    if (inspector->failure)
        return false;
    inspector->counts[IDS_COUNT_UNDECIDED] += inspector->verdict.incomplete_count;
    return true;
}

enum riffle_code ids_inspector_result(const struct ids_inspector *inspector,
                                      struct riffle_error *err)
{
    if (inspector->failure == RIFFLE_ERR_NOMEM)
        return error_nomem(err);
    return inspector->failure ? error_set(err, inspector->failure, "the inspection was stopped")
                              : RIFFLE_OK;
}

void ids_inspector_fini(struct ids_inspector *inspector)
{
    ids_bytes_fini(&inspector->decoded);
    ids_verdict_fini(&inspector->verdict);
    ids_message_fini(&inspector->transaction);
    ids_message_fini(&inspector->raw);
}
