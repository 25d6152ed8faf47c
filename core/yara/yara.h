/* YARA rules: loading them, and deciding which of them hold for an input.
 *
 *     parse/    reads rule files into conditions (condition.h) and strings
 *     strings/  finds the strings: one pass of the literal engine, then confirmation on demand
 *     modules/  reads what conditions ask about PE and ELF files, hashes and statistics
 *     plan.c    decides what the pass looks for, and which rules need a hit to be worth evaluating
 *
 * A set is immutable, and any number of threads may scan with it. The other conventions are those
 * of core/riffle.h. This folder is linked into the programs, and is not part of libriffle. */
#ifndef RIFFLE_YARA_YARA_H
#define RIFFLE_YARA_YARA_H
#include <jansson.h>

#include "core/base/span.h"
#include "core/riffle.h"

/* An external variable. When rules are loaded the value also gives it its type: an integer, a
 * float, true or false, or else a string, which double quotes may enclose. */
struct yara_define {
    const char *name, *value;
};

/* Reads "NAME=VALUE". The name is copied to the arena, and the value is borrowed. */
struct arena;
RIFFLE_MUST_USE enum riffle_code yara_define_parse(const char *text, struct arena *arena,
                                                   struct yara_define *out,
                                                   struct riffle_error *err);

/* The value as JSON of its type, which the caller owns. NULL if it is a text that is not UTF-8. */
json_t *yara_define_to_json(const struct yara_define *define);

/* Past either of these a rule is undecided. 0 is the default. */
struct yara_limits {
    uint64_t
        max_work; /* For each rule, in the units of strings/meter.h. A large input adds more. */
    size_t max_matches; /* Of one string, where a condition needs them by number. */
};

struct yara_load_options {
    const struct yara_define *defines;
    size_t define_count;
    bool skip_invalid;
    bool caseless; /* Every text string and regex is `nocase`, unless it has xor or base64. */
    struct riffle_pool *pool;
    unsigned threads;
    size_t max_bytes; /* For the literal engine's tables. 0 is the default. */
    struct yara_limits limits;
};

struct yara_set;

/* Each path is a file of any name, or a folder of .yar and .yara files. */
RIFFLE_MUST_USE enum riffle_code yara_load_paths(const char *const *paths, size_t count,
                                                 const struct yara_load_options *options,
                                                 struct yara_set **out, struct riffle_error *err);
/* The text may include no file. `name` is what messages call it. */
RIFFLE_MUST_USE enum riffle_code yara_load_buffer(const char *name, struct span text,
                                                  const struct yara_load_options *options,
                                                  struct yara_set **out, struct riffle_error *err);
void yara_set_free(struct yara_set *set);

/* All strings are valid UTF-8, and live as long as the set. */
struct yara_rule_info {
    const char *name, *space, *file; /* `space` is the namespace. */
    unsigned line;
    const char *const *tags;
    size_t tag_count;
    const char *meta;        /* A JSON object, or NULL. A repeated key has a list of values. */
    const char *description; /* From the meta, or NULL. */
    bool is_private, is_global;
};

size_t yara_set_count(const struct yara_set *set);
const struct yara_rule_info *yara_set_rule(const struct yara_set *set, uint32_t index);
const struct riffle_notice *yara_set_skipped(const struct yara_set *set, size_t *count);
const char *const *yara_set_included(const struct yara_set *set, size_t *count); /* Paths. */
size_t yara_set_bytes(const struct yara_set *set); /* With the working memory left by scans. */
struct explain;
void yara_set_explain(const struct yara_set *set, struct explain *out);

/* ---- Scanning ---- */

enum {
    YARA_SHOWN_PER_STRING = 10, /* The earliest matches of each string of a rule that holds. */
    YARA_SHOWN_PER_RULE = 1000,
};

/* A match of one of a rule's strings. */
struct yara_string_match {
    const char *name; /* Such as "$a". It lives as long as the set. */
    uint64_t start, length;
    uint8_t key; /* For a string with `xor`. */
};

/* Receives the rules that are not private, in their order. Returning false ends the scan. */
struct yara_listener {
    bool (*holds)(struct yara_listener *listener, uint32_t rule,
                  const struct yara_string_match *matches, size_t count);
    bool (*undecided)(struct yara_listener *listener, uint32_t rule, const char *static_reason);
};

struct yara_scan_options {
    /* Its tags, pool, threads, chunk_size and progress are heeded. */
    const struct riffle_scan_options *scan;
    uint64_t done;    /* The bytes that `progress` is to count as done before this input. */
    const char *path; /* Gives filename, filepath and extension. May be NULL. */
    /* Other values for variables that the set was loaded with. Each keeps its type. */
    const struct yara_define *defines;
    size_t define_count;
    bool wants_matches; /* Without it, `holds` gets none. */
    uint64_t *rule_ns;  /* If not NULL, each rule's time is added to its element. */
};

/* Fails on an unknown tag or variable, as a scan with these options would. */
RIFFLE_MUST_USE enum riffle_code yara_check_options(const struct yara_set *set,
                                                    const struct yara_scan_options *options,
                                                    struct riffle_error *err);

RIFFLE_MUST_USE enum riffle_code yara_scan(const struct yara_set *set, struct span input,
                                           const struct yara_scan_options *options,
                                           struct yara_listener *listener,
                                           struct riffle_error *err);
#endif
