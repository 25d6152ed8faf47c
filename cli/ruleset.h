/* The rules that --rules names, compiled in this process. */
#ifndef RIFFLE_CLI_RULESET_H
#define RIFFLE_CLI_RULESET_H
#include "cli/command.h"
#include "core/ids/ids.h"

/* --rules and --threads. */
extern const struct flag ruleset_flags[];

/* How rule files are read and compiled. The daemon's `load` has the same settings. */
extern const struct flag compile_flags[];

/* In the order of enum riffle_format, then "ids". */
extern const char *const format_names[];
#define FORMAT_IDS (RIFFLE_FORMAT_HOSTS + 1)

/* In the order of enum riffle_report. */
extern const char *const report_names[];

#define MAX_THREADS 1024

struct ruleset_options {
    const char **paths;
    size_t path_count;
    unsigned format; /* An index of format_names. */
    enum riffle_engine engine;
    unsigned threads;
    bool whole, skip_invalid, caseless, iupac;
    const struct args *args; /* For --var and --classification. */
};

/* With `operands`, those are rule paths too. On false, the mistake has been printed. Either way
 * the caller frees options->paths. */
bool ruleset_parse_flags(const struct args *args, bool operands, struct ruleset_options *options);

/* Exactly one of `set` and `ids` is not NULL. */
struct ruleset {
    struct riffle_set *set;
    struct ids_set *ids;
    struct riffle_pool *pool;
    size_t count;
    const struct riffle_notice *skipped, *warnings;
    size_t skipped_count, warning_count;
    double load_seconds;
};

RIFFLE_MUST_USE enum riffle_code ruleset_load(const struct ruleset_options *options,
                                              struct ruleset *out, struct riffle_error *err);

/* Parses the flags and loads, with `engine` unless a flag names one. On false, the reason has been
 * printed. */
bool ruleset_open(const struct args *args, bool operands, enum riffle_engine engine,
                  struct ruleset *out);
void ruleset_fini(struct ruleset *rules);

size_t ruleset_bytes(const struct ruleset *rules);

/* A rule as people know it: `text` is its pattern, or the message of an IDS rule. */
struct rule_label {
    const char *id, *file;
    unsigned line;
    const void *text;
    size_t len;
};

#define SID_SIZE 12

/* `sid` is where the id of an IDS rule is written. */
struct rule_label ruleset_label(const struct ruleset *rules, uint32_t index, char sid[SID_SIZE]);
#endif
