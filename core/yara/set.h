/* The inside of a set of YARA rules, and of the working memory for scanning with one. */
#ifndef RIFFLE_YARA_SET_H
#define RIFFLE_YARA_SET_H
#include "core/rules/notices.h"
#include "core/yara/condition.h"
#include "core/yara/strings/search.h"
#include "core/yara/yara.h"

/* A string as one rule declares it. Rules that declare the same string share its patterns. */
struct yara_rule_string {
    const char *name;
    uint32_t string;
    bool is_private;
    bool is_searched;    /* The condition asks for more than whether it is at some offset. */
    int64_t only_offset; /* The one constant offset at which it is asked for, or else negative. */
};

struct yara_rule {
    struct yara_expr *condition;
    struct yara_rule_string *strings;
    uint32_t string_count;
    uint32_t space; /* The number of its namespace. */
    /* A private rule is evaluated when another asks for it. To keep the recursion shallow, every
     * few rules of a chain of references are evaluated in their turn. */
    uint8_t chain_length;
    bool is_eager, refers_to_rules;
    struct yara_rule_info info;
};

/* The variables that every set has come first among its externals. */
enum yara_builtin {
    YARA_FILENAME,
    YARA_FILEPATH,
    YARA_EXTENSION,
    YARA_FILETYPE,
    YARA_OWNER,
    YARA_BUILTIN_COUNT,
};

struct yara_external {
    const char *name;
    enum yara_type type;
    struct yara_value value;
    bool is_given; /* By the user, so that the input's path does not change it. */
};

/* A test that several rules need, and a bit for each of them. */
struct yara_guard {
    const struct yara_expr *test;
    const uint64_t *rules;
};

struct yara_scratch;

struct yara_set {
    struct arena arena; /* Whatever the members below point to, but for their own arrays. */
    struct yara_classes classes;
    struct yara_rule *rules;
    size_t rule_count, rule_capacity;
    struct yara_string *strings;
    size_t string_count, string_capacity;
    struct yara_external *externals;
    size_t external_count;
    size_t space_count;
    struct notices skipped;
    const char **included;
    size_t included_count, included_capacity;
    struct yara_limits limits;

    /* Made by yara_plan(). */
    const struct byte_kernels *kernels;
    struct yara_index index;
    struct yara_lists rules_of_string, globals_of_space;
    uint64_t
        *needs_no_hit; /* A bit for each rule that can hold though none of its atoms is found. */
    struct yara_guard *guards;
    size_t guard_count;

    struct yara_scratch_pool *idle;
};

/* Makes a set with its externals and no rules. */
RIFFLE_MUST_USE enum riffle_code yara_set_new(const struct yara_load_options *options,
                                              struct yara_set **out, struct riffle_error *err);
/* Prepares a set for scanning, once all its rules are there. */
RIFFLE_MUST_USE enum riffle_code
yara_plan(struct yara_set *set, const struct yara_load_options *options, struct riffle_error *err);

/* The index of the variable, or YARA_NONE. */
uint32_t yara_find_external(const struct yara_set *set, struct span name);

/* Reads the text as a value of the type, and borrows it. Returns false if it is none. */
bool yara_external_value(enum yara_type type, const char *text, struct yara_value *out);

static inline size_t yara_rule_words(const struct yara_set *set)
{
    return set->rule_count / 64 + 1;
}

static inline bool yara_rule_bit(const uint64_t *bits, uint32_t rule)
{
    return bits[rule / 64] >> rule % 64 & 1;
}

/* Everything that one scan writes. */
struct yara_scratch {
    const struct yara_set *set;
    struct yara_meter meter;
    uint64_t allowance; /* The work that each rule may do. */
    struct yara_searcher searcher;
    struct yara_file file;
    struct yara_value *externals;
    uint64_t *candidates; /* A bit for each rule that may hold. */
    uint8_t *verdicts; /* By rule: 0, or once it has been evaluated an enum yara_answer plus 1. */
    struct yara_string_match shown[YARA_SHOWN_PER_RULE];
    struct yara_scratch *next_idle;
};

/* Takes a scratch that no scan is using, or makes one. NULL when out of memory. */
struct yara_scratch *yara_scratch_take(const struct yara_set *set);
void yara_scratch_give_back(struct yara_scratch *scratch);

/* Whether a rule's own condition holds for the scratch's input. Global rules play no part. */
enum yara_answer yara_evaluate_rule(struct yara_scratch *scratch, uint32_t rule);

/* The same for any condition, within what the meter allows now. */
enum yara_answer yara_evaluate(struct yara_scratch *scratch, const struct yara_expr *condition);

/* guards.c. The first is the last step of planning, and returns false when out of memory. The
 * second removes from the candidates the rules whose guards fail. */
bool yara_find_guards(struct yara_set *set);
void yara_apply_guards(struct yara_scratch *scratch);
#endif
