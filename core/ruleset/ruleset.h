/* A compiled rule set of any kind: literals and regexes, IDS rules, or YARA rules.
 *
 *     source --ruleset_load()--> set --ruleset_scan() or a stream--> result
 *
 * The daemon and the command load, describe and run every set through this header, and ask a set
 * what it can do (ruleset_can()), never what it is. kind.h says what a kind must implement, and
 * kinds.c holds the table of kinds and formats.
 *
 * A set is immutable, so any number of threads may use it at once. It has one owner, who keeps it
 * alive for as long as its streams and the results that point into it. The other conventions are
 * those of core/riffle.h. This folder is linked into the programs, and is not part of libriffle. */
#ifndef RIFFLE_RULESET_RULESET_H
#define RIFFLE_RULESET_RULESET_H
#include <jansson.h>

#include "core/ids/ids.h"
#include "core/riffle.h"
#include "core/yara/yara.h"

/* ---- Kinds and formats ---- */

enum ruleset_ability {
    /* The requests that a set serves. */
    RULESET_SCAN = 1 << 0,    /* Its rules are meant for plain bytes, such as files. */
    RULESET_STREAM = 1 << 1,  /* It takes its input in pieces. */
    RULESET_INSPECT = 1 << 2, /* It decides network messages, through ruleset_ids(). */
    RULESET_EDIT = 1 << 3,    /* Single rules can be added and removed. */
    /* The settings that it heeds. A kind ignores the others, so a caller may refuse them. */
    RULESET_ENGINES = 1 << 4, /* engine, whole, caseless and iupac. */
    RULESET_NETWORK = 1 << 5, /* The variables, classes and limits of IDS rules. */
    RULESET_TAGS = 1 << 6,    /* A scan may select rules by their tags. */
    /* Its rules hold or fail for an input as a whole, so a match has no place within it. */
    RULESET_VERDICTS = 1 << 7,
    RULESET_EXTERNALS = 1 << 8, /* Its rules read `defines`, and the input's path. */
};

struct ruleset_kind {
    const char *title;  /* For messages, where "rules" follows it: "IDS". */
    unsigned abilities; /* Bits of enum ruleset_ability. */
    const struct ruleset_ops *ops;
};

/* A format of rule files, as users name it. */
struct ruleset_format {
    const char *name;
    const struct ruleset_kind *kind;
    enum riffle_format reader; /* For literals and regexes: which of libriffle's readers. */
    const char *extensions[4]; /* Ends with NULL. */
};

/* Every format, and then a row without a name. The macro lists their names for messages. */
extern const struct ruleset_format ruleset_formats[];
#define RULESET_FORMAT_NAMES "list, pat, json, hosts, regex, indicators, ids or yara"

/* These return NULL when no format has the name, or the path's extension. */
const struct ruleset_format *ruleset_format_named(const char *name);
const struct ruleset_format *ruleset_format_of_path(const char *path);

/* ---- Loading ---- */

/* Where the rules come from: an edit if `edit` is set, else `text` if that is set, else files. */
struct ruleset_source {
    const char *const *paths; /* Files and folders. */
    size_t path_count;
    const char *builtin;        /* Rules in the json format that come before those of the paths. */
    const char *const *regexes; /* Single regexes, which come after them. */
    size_t regex_count;

    const uint8_t *text; /* One rule file that came in a request. It may name no other file. */
    size_t text_len;
    const char *name; /* What messages call the text. */

    bool edit;            /* The rules of `options->previous`, changed as follows. */
    const json_t *remove; /* A list of ids, or NULL. */
    json_t *add;          /* A list of rules in the json format, or NULL. They replace by id. */
};

/* What users choose for one set. All zero is the default. */
struct ruleset_settings {
    const struct ruleset_format *format; /* NULL: found from the source. */
    const char *column; /* Of tables of indicators, borrowed for the load. NULL: it is found. */
    const struct yara_define *defines; /* External variables, borrowed for the load. */
    size_t define_count;
    enum riffle_engine engine;
    bool whole, caseless, iupac, skip_invalid;
    bool unpack; /* For the caller: scans unpack unless they say otherwise. No kind reads it. */
};

/* A limit of 0 is the default. */
struct ruleset_options {
    struct ruleset_settings settings;
    struct riffle_pool *pool;       /* NULL: the calling thread alone. */
    unsigned threads;               /* At most this many workers; 0 is all of the pool. */
    const struct ruleset *previous; /* The set being replaced, of any kind. Parts are reused. */
    size_t max_bytes, max_pattern_bytes; /* As in struct riffle_compile_options. */
    unsigned max_nesting;
    struct ids_load_options ids; /* Its skip_invalid, pool and threads are taken from above. */
};

/* The part that every kind's set begins with. The notices live as long as the set. */
struct ruleset {
    const struct ruleset_kind *kind;
    size_t count; /* A rule's index is its place in the set, from 0. */
    const struct riffle_notice *skipped, *warnings;
    size_t skipped_count, warning_count;
    const char *const *included; /* The files that its rule files named, and that were read too. */
    size_t included_count;
};

/* The kind that ruleset_load() would make. Without a format, the first path decides. */
const struct ruleset_kind *ruleset_kind_of(const struct ruleset_source *source,
                                           const struct ruleset_options *options);

/* Fails if the paths, judged by their names and heads, hold rules of more than one kind. */
RIFFLE_MUST_USE enum riffle_code ruleset_check_one_kind(const struct ruleset_source *source,
                                                        struct riffle_error *err);

/* Reads and compiles. An edit needs a previous set that has RULESET_EDIT. */
RIFFLE_MUST_USE enum riffle_code ruleset_load(const struct ruleset_source *source,
                                              const struct ruleset_options *options,
                                              struct ruleset **out, struct riffle_error *err);
void ruleset_free(struct ruleset *set);

/* ---- Describing ---- */

static inline bool ruleset_can(const struct ruleset *set, enum ruleset_ability ability)
{
    return set->kind->abilities & ability;
}

/* A rule as people know it. The strings live as long as the set; those a rule lacks are NULL. */
struct ruleset_rule {
    const char *id;
    const char *file;
    unsigned line;
    const void *text; /* What a listing shows of it: the pattern, or the message. */
    size_t text_len;
    const char *message; /* What to tell people when it fires. */
    const char *const *tags;
    size_t tag_count;
    const char *metadata; /* JSON text. */
};

struct ruleset_rule ruleset_rule(const struct ruleset *set, uint32_t index);
const char *ruleset_id(const struct ruleset *set, uint32_t index); /* The same id, but quicker. */

/* A file that the set was read from, and the format that it was read as, for people. */
struct ruleset_origin {
    const char *file; /* NULL for all the files of a kind that has one format. */
    const char *format;
    size_t count; /* The rules that it gave. */
};

/* Fills *out with the origin at this index, from 0. Returns false past the last. */
bool ruleset_origin(const struct ruleset *set, size_t index, struct ruleset_origin *out);

/* The memory that the set holds now. */
size_t ruleset_bytes(const struct ruleset *set);

/* Reports how each rule is matched (core/matcher/explain.h). */
struct explain;
void ruleset_explain(const struct ruleset *set, struct explain *out);

/* The set inside, borrowed, for what only one kind can do. NULL for a set of another kind. */
struct riffle_set *ruleset_patterns(const struct ruleset *set);
struct ids_set *ruleset_ids(const struct ruleset *set);

/* ---- What rules remember between inputs ---- */

/* Keep one for each named set, across its reloads. All zero is empty. Once it is prepared for a
 * set, any number of threads may use it with that set. */
struct ruleset_state {
    struct ids_state *ids;
};

struct ruleset_state_options {
    struct ids_state_options ids;
};

struct ruleset_state_stats {
    size_t flows;     /* Remembered now. */
    uint64_t evicted; /* Entries that were dropped for room before their time. */
};

/* Adds what the set needs and the state lacks. False when out of memory. */
bool ruleset_state_prepare(struct ruleset_state *state, const struct ruleset *set,
                           const struct ruleset_state_options *options);
/* All zero for a set that remembers nothing. */
struct ruleset_state_stats ruleset_state_stats(const struct ruleset_state *state,
                                               const struct ruleset *set);
void ruleset_state_fini(struct ruleset_state *state);

/* ---- Scanning ---- */

/* A kind ignores what it has no use for. */
struct ruleset_scan_options {
    struct riffle_scan_options scan;
    const char *path;            /* The input's file name, for rules that ask for it, or NULL. */
    struct ruleset_state *state; /* NULL: nothing is remembered past this input. */
    const struct ids_flow *flow; /* For a stream on IDS rules: its ends, with the client as src. */
    const struct yara_define *defines; /* For this input, in place of the set's values. */
    size_t define_count;
    uint64_t *rule_ns; /* If not NULL, a kind that can tell adds each rule's time to its element. */
};

/* Start with all zero. Each call replaces the contents and reuses the memory. A kind with
 * RULESET_VERDICTS gives one match for each rule that holds, which ends where the input does. */
struct ruleset_result {
    struct riffle_result found;
    /* NULL, or for each match the text of a JSON object with what else its kind says of it. */
    char **details;
    size_t detail_count, detail_capacity;
};

static inline const char *ruleset_details(const struct ruleset_result *result, size_t match)
{
    return match < result->detail_count ? result->details[match] : NULL;
}

/* Adds a part, such as the result of one feed, to a total. Matches past `max_matches` are dropped,
 * and the total is marked as truncated. False when out of memory. */
bool ruleset_result_add(struct ruleset_result *total, const struct ruleset_result *part,
                        size_t max_matches);
void ruleset_result_fini(struct ruleset_result *result);

/* Every kind can do this. One without RULESET_SCAN takes the bytes as a capture, as saved HTTP, or
 * as a payload, and heeds only the options `report`, `count` and `progress`. */
RIFFLE_MUST_USE enum riffle_code ruleset_scan(const struct ruleset *set, const uint8_t *data,
                                              size_t len,
                                              const struct ruleset_scan_options *options,
                                              struct ruleset_result *result,
                                              struct riffle_error *err);

/* Which way the bytes of a feed travel. Only rules for network traffic tell the two apart. */
enum ruleset_direction {
    RULESET_TO_SERVER,
    RULESET_TO_CLIENT,
};

/* Streams behave as those of core/riffle.h, except that they borrow their set, which must have
 * RULESET_STREAM, or RULESET_INSPECT for the two directions of a connection. */
struct ruleset_stream;
RIFFLE_MUST_USE enum riffle_code ruleset_stream_open(const struct ruleset *set,
                                                     const struct ruleset_scan_options *options,
                                                     struct ruleset_stream **out,
                                                     struct riffle_error *err);
RIFFLE_MUST_USE enum riffle_code ruleset_stream_feed(struct ruleset_stream *stream,
                                                     enum ruleset_direction direction,
                                                     const uint8_t *data, size_t len,
                                                     struct ruleset_result *result,
                                                     struct riffle_error *err);
RIFFLE_MUST_USE enum riffle_code ruleset_stream_close(struct ruleset_stream *stream,
                                                      struct ruleset_result *result,
                                                      struct riffle_error *err);
size_t ruleset_stream_bytes(const struct ruleset_stream *stream); /* Memory held now. */
void ruleset_stream_free(struct ruleset_stream *stream);
#endif
