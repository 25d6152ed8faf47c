/* What one thread needs to inspect traffic: the rules, the limits, room for messages, and the
 * counts of what it saw and of what it had to leave out. */
#ifndef RIFFLE_IDS_APP_INSPECTOR_H
#define RIFFLE_IDS_APP_INSPECTOR_H
#include "core/ids/app/bytes.h"
#include "core/ids/ids.h"

/* Why a rule is incomplete. */
#define IDS_REASON_BODY_LIMIT "body limit"
#define IDS_REASON_MALFORMED "malformed message"
#define IDS_REASON_UNDECODED "undecodable body"

enum ids_counter {
    IDS_COUNT_PACKETS,
    IDS_COUNT_BYTES,
    IDS_COUNT_FLOWS,
    IDS_COUNT_ALERTS,
    /* From here on, each counts something that was not fully inspected. */
    IDS_COUNT_UNDECODED_PACKETS,
    IDS_COUNT_TRUNCATED_PACKETS,
    IDS_COUNT_LOST_FRAGMENTS,
    IDS_COUNT_EVICTED_FLOWS,
    IDS_COUNT_MIDSTREAM_FLOWS,
    IDS_COUNT_UNPARSED_FLOWS,
    IDS_COUNT_PARSER_ERRORS,
    IDS_COUNT_GAP_BYTES,
    IDS_COUNT_DEPTH_BYTES,
    IDS_COUNT_BODY_BYTES,
    IDS_COUNT_UNDECODED_BODIES,
    IDS_COUNT_ENCRYPTED_BYTES,
    IDS_COUNT_UNDECIDED,
    IDS_COUNTERS,
};

struct ids_counter_info {
    const char *name; /* For statistics and metrics. */
    const char *help; /* What it counts, for people. */
};
extern const struct ids_counter_info ids_counters[IDS_COUNTERS];

struct ids_inspector;

/* Decides a message that a parser has made, and may add to it first. */
typedef void ids_inspector_hook(struct ids_inspector *inspector, struct ids_message *message);

/* Set the first group of fields, and leave the rest zero. */
struct ids_inspector {
    struct ids_set *set; /* These two are borrowed, and may change between calls. */
    struct ids_state *state;
    ids_inspector_hook *decide; /* It calls ids_inspector_run(), and then reads `verdict`. */
    size_t body_limit;          /* The bytes of a body that are inspected, once decoded. */
    /* Rules that need a body which cannot be decoded, or the part past the limit, are reported as
     * incomplete. Such bodies are counted either way. */
    bool names_undecided;
    struct ids_progress progress; /* Its function may be NULL. */

    /* After the first failure nothing more is inspected, so callers check only at the end. */
    enum riffle_code failure;
    uint64_t counts[IDS_COUNTERS];
    bool long_header;         /* An HTTP header had too many lines. */
    bool skipped_http;        /* Bytes were passed over after an error in HTTP. */
    struct ids_bytes decoded; /* The body of the current message. */
    struct ids_verdict verdict;
    struct ids_message transaction, raw; /* The second is for packets and chunks. */
};

/* Evaluates the rules on the message, into inspector->verdict. False after a failure. */
bool ids_inspector_run(struct ids_inspector *inspector, struct ids_message *message);

/* Records that memory ran out unless `ok`, which it returns. */
static inline bool ids_inspector_allocated(struct ids_inspector *inspector, bool ok)
{
    if (!ok && !inspector->failure)
        inspector->failure = RIFFLE_ERR_NOMEM;
    return ok;
}

/* Returns `failure`, and describes it in *err. */
RIFFLE_MUST_USE enum riffle_code ids_inspector_result(const struct ids_inspector *inspector,
                                                      struct riffle_error *err);
void ids_inspector_fini(struct ids_inspector *inspector);

/* identify.c. The protocols, buffers and facts that riffle's own decoders and parsers can give. */
struct ids_coverage ids_inspector_coverage(void);
#endif
