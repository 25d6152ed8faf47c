/* The syntax tree that text strings, hex strings and regexes are all turned into.
 *
 * Unlike the trees of core/regex it keeps greed and the order of alternatives, because YARA gives
 * each match a length. Case is already resolved; `wide` is applied when the tree is compiled. */
#ifndef RIFFLE_YARA_TREE_H
#define RIFFLE_YARA_TREE_H
#include "core/base/arena.h"
#include "core/base/byte_class.h"
#include "core/base/strmap.h"

#define YARA_UNBOUNDED UINT32_MAX
#define YARA_NONE UINT32_MAX /* No class, atom, rule or string. */

/* A set of bytes, in each of the forms that its users need. */
struct yara_class {
    struct byteset set;
    struct byte_class members, others;
    float bits;  /* What a byte of input tells by being a member: -log2 of the chance. */
    bool masked; /* The members are exactly the bytes c with (c & mask) == value. */
    uint8_t value, mask;
};

/* The classes of a rule set, each stored once. Class c, below 256, holds only the byte c. */
struct yara_classes {
    struct yara_class *items;
    size_t count, capacity;
    struct strmap by_set;
    uint32_t any, either_case[26];
    bool failed; /* Memory ran out, and some number that was handed out is wrong. */
};

bool yara_classes_init(struct yara_classes *classes);
void yara_classes_fini(struct yara_classes *classes);
uint32_t yara_class_of_set(struct yara_classes *classes, const struct byteset *set);

static inline uint32_t yara_class_of_byte(const struct yara_classes *classes, uint8_t c,
                                          bool nocase)
{
    return nocase && ascii_is_letter(c) ? classes->either_case[ascii_lower(c) - 'a'] : c;
}

enum yara_node_kind {
    YARA_NODE_BYTE,     /* One byte of `class`. */
    YARA_NODE_SEQUENCE, /* Each child in turn. With none it is the empty string. */
    YARA_NODE_CHOICE,   /* The first child that leads to a match. */
    YARA_NODE_REPEAT,   /* The one child, min to max times. */
    YARA_NODE_ASSERT,
};

enum yara_assertion {
    YARA_AT_START,
    YARA_AT_END,
    YARA_AT_BOUNDARY,
    YARA_AT_NO_BOUNDARY,
};

struct yara_node {
    enum yara_node_kind kind;
    uint32_t class;
    enum yara_assertion assertion;
    uint32_t min, max;
    bool lazy;
    bool is_long_gap; /* It was written as .{n,m}? with an m above YARA_MAX_SHORT_JUMP. */
    struct yara_node *child, *next; /* The first child, and the next child of the same parent. */
};

enum {
    YARA_MAX_GROUP_DEPTH = 100, /* Keeps the recursion over a tree shallow. */
    YARA_MAX_SHORT_JUMP = 200,  /* At a longer jump YARA splits a string in two. */
};

/* Where a tree is made, and what went wrong. */
struct yara_tree_builder {
    struct arena *arena;
    struct yara_classes *classes;
    const uint8_t *at, *end; /* The text that is left. After a failure `at` is the fault. */
    const char *problem;     /* After a failure: a static string, or NULL when out of memory. */
    bool nocase, dotall;
    bool has_greedy, has_lazy; /* The kinds of quantifier that a regex has shown so far. */
};

/* Each of these returns NULL on failure. */
struct yara_node *yara_tree_add(struct yara_tree_builder *builder, struct yara_node node);
struct yara_node *yara_tree_fail(struct yara_tree_builder *builder, const char *problem);
struct yara_node *yara_tree_of_text(struct yara_tree_builder *builder, struct span text);
/* Reads all of the text, which is what stands between the slashes. */
struct yara_node *yara_parse_regex(struct yara_tree_builder *builder);
/* YARA takes a long gap between two parts of a string's regex as a jump, which passes newlines. */
void yara_regex_gaps_to_jumps(const struct yara_tree_builder *builder, struct yara_node *tree);
/* Reads from just after the opening brace to just after the closing one. */
struct yara_node *yara_parse_hex(struct yara_tree_builder *builder);

/* Skips white space and comments. Returns false, with *at on it, for a comment that never ends. */
bool yara_skip_blanks(const uint8_t **at, const uint8_t *end);

/* Bounds on a length. Sums and products stop at YARA_UNBOUNDED. */
struct yara_lengths {
    uint32_t min, max;
};

static inline uint32_t yara_length_cap(uint64_t length)
{
    return (uint32_t)MIN(length, (uint64_t)YARA_UNBOUNDED);
}

/* In characters, each of which is two bytes in a wide string. */
struct yara_lengths yara_tree_lengths(const struct yara_node *node);
#endif
