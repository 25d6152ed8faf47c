/* From the flags that name rules to a set that is compiled in this process. */
#ifndef RIFFLE_CLI_RULES_H
#define RIFFLE_CLI_RULES_H
#include "cli/command.h"
#include "core/ruleset/ruleset.h"

/* Which rules to load: --rules, what IDS rules need beside them, and --threads. */
extern const struct command_flag rules_flags[];

/* Rules that need no file: -e and --builtin. */
extern const struct command_flag inline_rules_flags[];

/* How rule files are read and compiled. The daemon's `load` has the same settings. */
extern const struct command_flag compile_flags[];

/* In the order of enum riffle_report, and then NULL. */
extern const char *const report_names[];

#define MAX_THREADS 1024

/* What the command line asks to have loaded. */
struct rules_choice {
    const char **paths;
    size_t path_count;
    struct ruleset_settings settings;
    unsigned threads;        /* 0: one for each CPU. */
    const struct args *args; /* For the flags that only some kinds of rules take. */
};

/* Reads --format, where "auto" and no flag give NULL. On false, the mistake has been printed. */
bool rules_parse_format(const struct args *args, const struct ruleset_format **out);

/* With `operands`, those are rule paths too. On false, the mistake has been printed. Either way
 * the caller frees choice->paths. */
bool rules_parse_flags(const struct args *args, bool operands, struct rules_choice *choice);

/* A set and the threads that compiled it, which may go on to scan with it. All zero is empty. */
struct local_rules {
    struct ruleset *set;
    struct riffle_pool *pool;
    double load_seconds;
};

/* Refuses flags that the kind of the rules would ignore. After a failure *out is empty. */
RIFFLE_MUST_USE enum riffle_code local_rules_load(const struct rules_choice *choice,
                                                  struct local_rules *out,
                                                  struct riffle_error *err);

/* Parses the flags and loads, with `engine` unless a flag names one. On false, the reason has been
 * printed. */
bool local_rules_open(const struct args *args, bool operands, enum riffle_engine engine,
                      struct local_rules *out);
void local_rules_fini(struct local_rules *rules);

/* Makes a request's `define` from each --define. The caller owns *out, which is NULL if there is
 * none. On false, the reason has been printed. */
bool rules_defines_to_json(const struct args *args, json_t **out);
#endif
