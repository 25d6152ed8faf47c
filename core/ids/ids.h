/* Suricata and Snort rules, decided on messages. app/ makes those from the bytes of a connection,
 * and net/ from packets.
 *
 *     rule files --ids_load_paths()--> set --ids_inspect(state, message)--> verdict
 *
 * A set is immutable, and any number of threads may inspect with it. What rules remember between
 * messages lives in a state, which outlives sets. Conventions are those of core/riffle.h. */
#ifndef RIFFLE_IDS_IDS_H
#define RIFFLE_IDS_IDS_H
#include "core/ids/message.h"
#include "core/riffle.h"

/* ---- Sets ---- */

struct ids_variable {
    const char *name;  /* Such as "HOME_NET", without the dollar sign. */
    const char *value; /* Such as "[10.0.0.0/8,!10.1.0.0/16]". */
};

#define IDS_DEFAULT_WORK_LIMIT 100000
#define IDS_DEFAULT_PCRE_LIMIT 1000000

/* All zero gives the defaults. The strings are borrowed for the call. */
struct ids_load_options {
    const struct ids_variable *variables; /* These add to Suricata's defaults, or replace them. */
    size_t variable_count;
    /* The path of classification.config. NULL: the one beside the rules, if there is one. */
    const char *classification;
    const char *thresholds; /* The same for threshold.config. */
    /* The path of a suricata.yaml, or NULL. Its variables and files come second to those above. */
    const char *suricata_yaml;
    bool caseless; /* Every content and regex ignores case. */
    /* A malformed rule fails the load unless this is set. A rule that is well formed but cannot be
     * evaluated is always skipped. */
    bool skip_invalid;
    struct riffle_pool *pool; /* NULL: the calling thread alone. */
    unsigned threads;         /* At most this many workers; 0 is all of the pool. */
    unsigned work_limit;      /* Retries of earlier matches, for one rule on one message. */
    unsigned pcre_limit;      /* PCRE2's match limit, for each start. */
};

struct ids_set;

/* Whether the path is a file named *.rules, or a folder that holds one. */
bool ids_path_has_rules(const char *path);

/* Each path is a file, or a folder whose *.rules files are read in the order of their names. */
RIFFLE_MUST_USE enum riffle_code ids_load_paths(const char *const *paths, size_t count,
                                                const struct ids_load_options *options,
                                                struct ids_set **out, struct riffle_error *err);
/* Loads rules from memory. `name` stands for the file in errors and notices, and may be NULL. */
RIFFLE_MUST_USE enum riffle_code ids_load_buffer(const char *name, const uint8_t *text, size_t len,
                                                 const struct ids_load_options *options,
                                                 struct ids_set **out, struct riffle_error *err);
/* A loaded set has one reference, and is freed with its last. ids_set_unref() accepts NULL. */
struct ids_set *ids_set_ref(struct ids_set *set);
void ids_set_unref(struct ids_set *set);

/* What a rule asks for when it matches. riffle only reports it. */
enum ids_action {
    IDS_ALERT,
    IDS_DROP,
    IDS_REJECT,
    IDS_PASS,
};
const char *ids_action_name(enum ids_action action);

/* The `target` keyword: which end of the matching message is under attack. */
enum ids_target {
    IDS_TARGET_NONE,
    IDS_TARGET_SRC,
    IDS_TARGET_DEST,
};

/* What an alert says of its rule. Strings are valid UTF-8, and live as long as the set. */
struct ids_signature {
    uint32_t gid, sid, rev;
    uint32_t severity;
    enum ids_action action;
    enum ids_target target;
    const char *msg, *category; /* May be empty. */
    const char *metadata;       /* "key value, key value", or empty. */
    const char *file;
    unsigned line;
};

/* A rule's index is its place in the set, from 0. What these return lives as long as the set. */
size_t ids_set_count(const struct ids_set *set);
const struct ids_signature *ids_set_signature(const struct ids_set *set, uint32_t index);
/* A notice's id is the rule's sid. Rules skipped for one reason have equal messages. */
const struct riffle_notice *ids_set_skipped(const struct ids_set *set, size_t *count);
const struct riffle_notice *ids_set_warnings(const struct ids_set *set, size_t *count);
/* The memory that the set holds, without the scratch of the threads that use it. */
size_t ids_set_bytes(const struct ids_set *set);

/* How many rules need a buffer or a fact that is not available, or a bit that only such rules
 * set; and how many of those are `pass` rules. */
struct ids_shortfall {
    size_t rules, passes;
};
struct ids_shortfall ids_set_shortfall(const struct ids_set *set,
                                       const struct ids_coverage *available);

/* Rules that might have prevented an alert on this flow, but need what is not available: a `pass`
 * rule, and one that sets a bit which the alert's rule tests with isnotset. Either may be NULL. */
struct ids_doubts {
    const struct ids_signature *pass, *isnotset;
};
struct ids_doubts ids_set_doubts(const struct ids_set *set, uint32_t index,
                                 const struct ids_flow *flow, const struct ids_coverage *available);

/* Reports each rule, by its index, and the automata of the fast patterns (core/matcher/explain.h).
 */
struct explain;
void ids_set_explain(const struct ids_set *set, struct explain *out);

/* ---- What rules remember: flowbits, flowint, xbits and thresholds ---- */

#define IDS_DEFAULT_STATE_ENTRIES 262144
#define IDS_DEFAULT_FLOW_TIMEOUT_S 600

/* A field that is zero takes its default. */
struct ids_state_options {
    size_t max_entries;      /* In each table. A full table drops its least recently used entry. */
    unsigned flow_timeout_s; /* A flow is forgotten after this long without a message. */
};

struct ids_state_stats {
    size_t flows, xbits, thresholds; /* Entries held now. */
    uint64_t evicted;                /* Entries dropped for room before their time. */
};

/* Safe for any number of threads. Keep one for each named set, across its reloads. */
struct ids_state;
struct ids_state *ids_state_new(const struct ids_state_options *options); /* NULL: no memory. */
void ids_state_free(struct ids_state *state);
struct ids_state_stats ids_state_stats(struct ids_state *state);

/* Keeps a string for a flow that has an id, in place of the one that it returns. Either may be
 * NULL. The state takes the new one, and the caller frees the old. A note may be dropped for room.
 */
char *ids_state_swap_note(struct ids_state *state, const struct ids_flow *flow, char *note);

/* ---- Inspecting ---- */

/* What the rules say of one message. Start with all zero. Each call replaces the contents and
 * reuses the memory, which ids_verdict_fini() releases. */
struct ids_verdict {
    uint32_t *alerts; /* Rule indexes, rising. */
    size_t alert_count;
    struct riffle_incomplete *incomplete; /* The rules that met a work limit. */
    size_t incomplete_count;
    bool passed; /* A `pass` rule matched this message or its flow, so there are no alerts. */
    size_t alert_capacity, incomplete_capacity;
};
void ids_verdict_fini(struct ids_verdict *verdict);

/* These gather the verdicts of several messages, with each rule once, and return false when out of
 * memory. The first notes an alert, or with a reason an incomplete rule. The last is for bytes that
 * could not be read: it notes the first few rules on the transactions of a protocol, or with 0 the
 * first few of all. */
bool ids_verdict_note(struct ids_verdict *verdict, uint32_t rule, const char *reason);
bool ids_verdict_merge(struct ids_verdict *total, const struct ids_verdict *part);
bool ids_verdict_note_unread(struct ids_verdict *verdict, const struct ids_set *set, ids_apps app,
                             const char *reason);

/* Evaluates the rules on one message, and applies the effects of those that match to the state.
 * The state may be NULL, and then nothing is remembered past this message. Fails only when out
 * of memory or stopped by the message's `progress`. */
RIFFLE_MUST_USE enum riffle_code ids_inspect(struct ids_set *set, struct ids_state *state,
                                             const struct ids_message *message,
                                             struct ids_verdict *verdict, struct riffle_error *err);

/* Counts an alert of a message with `defers_thresholds` against its rule's thresholds, and returns
 * whether to raise it. Threads can thus inspect in any order, and count in the order of arrival. */
bool ids_admit(const struct ids_set *set, struct ids_state *state, uint32_t index,
               const struct ids_flow *flow);

/* The same verdict as ids_inspect() without fast patterns: the reference for tests and benchmarks.
 */
RIFFLE_MUST_USE enum riffle_code ids_inspect_every_rule(struct ids_set *set,
                                                        struct ids_state *state,
                                                        const struct ids_message *message,
                                                        struct ids_verdict *verdict,
                                                        struct riffle_error *err);

/* Inspects the bytes as the `payload` of a message of which nothing else is known. Rules that look
 * at no bytes, such as lists of addresses, are left out. */
RIFFLE_MUST_USE enum riffle_code ids_inspect_payload(struct ids_set *set, const uint8_t *data,
                                                     size_t len, struct ids_verdict *verdict,
                                                     struct riffle_error *err);
#endif
