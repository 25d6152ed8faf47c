/* The parser of rule files, by recursive descent.
 *
 * A function that fails records the first error in the loader, and returns false or NULL. Its
 * callers pass that on, up to the loop over a file's rules, which skips the rule or gives up. */
#ifndef RIFFLE_YARA_PARSER_H
#define RIFFLE_YARA_PARSER_H
#include "core/base/text.h"
#include "core/yara/set.h"

enum yara_token_kind {
    YARA_TOKEN_END, /* Also stands for a token that could not be read. */
    YARA_TOKEN_NAME,
    YARA_TOKEN_KEYWORD,
    YARA_TOKEN_SYMBOL,
    YARA_TOKEN_STRING_NAME, /* It starts with one of $ # @ !, and one with $ may end with a star. */
    YARA_TOKEN_INTEGER,
    YARA_TOKEN_FLOAT,
    YARA_TOKEN_TEXT,
    YARA_TOKEN_REGEX,
};

struct yara_token {
    enum yara_token_kind kind;
    struct span text; /* As it is written. */
    /* A number, the bytes of a text, or what stands between the slashes of a regex. */
    struct yara_value value;
};

/* A rule file as the user named it, or found in a folder. Each is a namespace. */
struct yara_source {
    const char *path, *space;
    bool is_started;
    uint32_t imports;           /* A bit for each of yara_modules. */
    const char *skipped_global; /* The name of a global rule that could not be loaded. */
    struct span *prefixes;      /* Those that sets of rules have used with a star. */
    size_t prefix_count, prefix_capacity;
};

/* What lasts for the whole of loading. */
struct yara_loader {
    struct yara_set *set;
    const struct yara_load_options *options;
    struct riffle_error *err;
    struct yara_source *sources;
    size_t source_count, source_capacity;
    bool may_include;
    unsigned nesting;   /* Of the files that are being read for the sake of another. */
    struct arena arena; /* For what the loader alone needs. */
    struct strmap keywords;
    struct strmap rules;    /* By namespace and name: an index, or YARA_RULE_SKIPPED. */
    struct strmap strings;  /* By their modifiers and text. */
    struct strmap declared; /* The source that seems to declare each name. Filled on demand. */
};
#define YARA_RULE_SKIPPED (STRMAP_ABSENT - 1)

struct yara_declared_string {
    struct yara_rule_string string;
    struct span name; /* Where it is declared. */
    bool is_used;
};

struct yara_variable {
    struct span name;
    const struct yara_expr *like; /* Its values have the type, the module and the field of this. */
};

enum yara_failure {
    YARA_FAILURE_NONE,
    YARA_FAILURE_INVALID,     /* YARA would refuse the rule too. */
    YARA_FAILURE_UNSUPPORTED, /* The rule is valid, but riffle cannot decide it. */
    YARA_FAILURE_FATAL,       /* Loading cannot go on. */
};

/* The reading of one file. */
struct yara_parser {
    struct yara_loader *loader;
    struct yara_set *set;
    uint32_t space;
    const struct yara_parser *includer;
    const char *path;
    const char *file; /* The path as printable text, in the set's arena. */
    struct span text;
    const uint8_t *at;      /* Just after the current token. */
    const uint8_t *counted; /* `line` is the line of this byte. */
    unsigned line;
    struct yara_token token;
    enum yara_failure failure;
    struct arena scratch; /* Emptied after each rule. */

    /* The current rule. */
    struct span name;
    struct yara_declared_string *strings;
    size_t string_count, string_capacity;
    struct strmap string_names;
    struct yara_variable variables[YARA_MAX_VARIABLES];
    unsigned variable_count, loop_depth, depth;
    bool in_string_loop;
    uint8_t chain_length;
    bool refers_to_rules;
    struct yara_expr **stack; /* The operands of lists that are being read. */
    size_t stack_count, stack_capacity;
    uint32_t *members; /* Those of the set that is being read. */
    size_t member_count, member_capacity;
};

/* ---- lexer.c ---- */

bool yara_keywords_init(struct strmap *keywords);

/* Moves to the next token. */
bool yara_advance(struct yara_parser *parser);

/* Whether the current token is this keyword or symbol. */
static inline bool yara_sees(const struct yara_parser *parser, const char *text)
{
    const struct yara_token *token = &parser->token;
    return (token->kind == YARA_TOKEN_KEYWORD || token->kind == YARA_TOKEN_SYMBOL) &&
           token->text.data[0] == (uint8_t)text[0] && token->text.len == strlen(text) &&
           memcmp(token->text.data, text, token->text.len) == 0;
}

/* Moves past the keyword or symbol if it is there. An error in the next token shows later. */
bool yara_accept(struct yara_parser *parser, const char *text);
bool yara_expect(struct yara_parser *parser, const char *text);

/* Takes the current token if it is of the kind. Otherwise it fails, saying what was expected. */
bool yara_take(struct yara_parser *parser, enum yara_token_kind kind, const char *expected,
               struct yara_token *out);

/* These record a failure, unless there is one already, and return NULL. `at` is in the file. */
void *yara_fail(struct yara_parser *parser, const uint8_t *at, const char *format, ...)
    PRINTF_LIKE(3, 4);
void *yara_unsupported(struct yara_parser *parser, const uint8_t *at, const char *format, ...)
    PRINTF_LIKE(3, 4);
void *yara_unexpected(struct yara_parser *parser, const char *expected);
void *yara_nomem(struct yara_parser *parser);

unsigned yara_line_of(struct yara_parser *parser, const uint8_t *at);

static inline bool yara_same_name(struct span a, struct span b)
{
    return a.len == b.len && memcmp(a.data, b.data, a.len) == 0;
}

/* ---- Expressions: build.c makes nodes, and the others read them ---- */

struct yara_expr *yara_node(struct yara_parser *parser, enum yara_op op, enum yara_type type,
                            struct yara_expr *const *operands, size_t count);
struct yara_expr *yara_constant(struct yara_parser *parser, enum yara_type type,
                                struct yara_value value);

/* The following accept NULL for an operand that has failed. `at` is where to report an error. */
struct yara_expr *yara_require(struct yara_parser *parser, const uint8_t *at,
                               struct yara_expr *expr, enum yara_type type);
struct yara_expr *yara_as_boolean(struct yara_parser *parser, struct yara_expr *expr);
/* `second` is `first` for an operator with one operand. */
struct yara_expr *yara_operation(struct yara_parser *parser, const struct yara_token *token,
                                 enum yara_op op, struct yara_expr *first,
                                 struct yara_expr *second);
const char *yara_type_name(enum yara_type type);

/* A list's operands are pushed, and then all those above `base` become one node. */
bool yara_push(struct yara_parser *parser, struct yara_expr *expr);
struct yara_expr *yara_node_of_stack(struct yara_parser *parser, enum yara_op op,
                                     enum yara_type type, size_t base);

struct yara_expr *yara_parse_boolean(struct yara_parser *parser);
struct yara_expr *yara_parse_expression(struct yara_parser *parser);
struct yara_expr *yara_parse_value(struct yara_parser *parser); /* No comparison, `and` or `of`. */
struct yara_expr *yara_parse_integer(struct yara_parser *parser);
/* Pushes the operands of `at X` or `in (X..Y)`, if either follows. */
bool yara_parse_place(struct yara_parser *parser);
/* After "(" and the lower bound: pushes both bounds. */
bool yara_finish_range(struct yara_parser *parser, const uint8_t *at, struct yara_expr *low);

/* names.c: an identifier with the members, indices and calls after it, and $a with its kin. */
struct yara_expr *yara_parse_name(struct yara_parser *parser);
struct yara_expr *yara_parse_string_use(struct yara_parser *parser);
/* The index of an earlier rule that the current one refers to, or YARA_NONE after a failure. */
uint32_t yara_refer_to_rule(struct yara_parser *parser, struct span name);

/* quantifiers.c. The second is called at the `%` or the `of` after a quantifier. */
struct yara_expr *yara_parse_loop(struct yara_parser *parser);
struct yara_expr *yara_parse_of(struct yara_parser *parser, const uint8_t *at,
                                struct yara_expr *quantifier);
/* all, any or none, or else NULL without a failure. */
struct yara_expr *yara_accept_quantifier(struct yara_parser *parser);

/* ---- Rules and files ---- */

/* declarations.c: `$name = ...`, and the regex that is the current token as a constant. */
bool yara_parse_string(struct yara_parser *parser);
struct yara_expr *yara_parse_regex_constant(struct yara_parser *parser);

/* rule.c. Sets *is_global as soon as that is known. */
bool yara_parse_rule(struct yara_parser *parser, bool *is_global);

/* load.c: the value in `rules` of a rule in another file, which is read first if need be. */
size_t yara_find_foreign_rule(struct yara_parser *parser, struct span name);

/* unguarded.c: removes the rules that a skipped global rule should have restricted, and lists them
 * as skipped. False when out of memory. */
bool yara_drop_unguarded_rules(struct yara_loader *loader);
#endif
