/* A compiled YARA string.
 *
 * A string is one or more patterns: `ascii wide` makes two, and `base64` three. A pattern is a
 * small program that decides whether a match starts at a given offset (matcher.h), and anchors that
 * say which offsets are worth trying. An anchor is a stretch of fixed width inside the pattern.
 * Every match contains at least one of its pattern's anchors.
 *
 * For { E8 [2-4] 6A 40 68 00 30 ?? 5? } the anchor is 6A 40 68 00 30, 3 to 5 bytes after the start.
 * Those five bytes are also its atom: a literal that the one pass over the input can look for. */
#ifndef RIFFLE_YARA_PATTERN_H
#define RIFFLE_YARA_PATTERN_H
#include "core/riffle.h"
#include "core/yara/strings/tree.h"

enum yara_step_op {
    YARA_STEP_BYTES, /* `min` bytes. The pattern's bytes from `arg` are their values, then masks. */
    YARA_STEP_XOR,   /* The same, after an exclusive or with one key of the pattern's range. */
    YARA_STEP_REPEAT, /* `min` to `max` characters of the class `arg`. */
    YARA_STEP_CHOICE, /* The next step, and if that fails the step `arg`. */
    YARA_STEP_LOOP,   /* One more round of a group at the next step, or leaving it at `arg`. */
    YARA_STEP_JUMP,
    YARA_STEP_ASSERT, /* `arg` is an enum yara_assertion. */
    YARA_STEP_MATCH,
};

struct yara_step {
    uint8_t op; /* An enum yara_step_op. */
    bool lazy;
    uint32_t arg, min, max;
    /* For a repeat: the class of the byte after it, or YARA_NONE if there need be none, and its
     * number among the pattern's repeats. */
    uint32_t follow, memo;
};

enum {
    YARA_MAX_TESTS = 8,
    YARA_MAX_ATOM = 48,
    YARA_MAX_STEPS = 1 << 18,
};

struct yara_anchor {
    struct yara_lengths lead; /* The bytes between the start of the match and the anchor. */
    uint32_t lead_class;      /* Holds all of them. Set only when their number varies. */
    uint32_t atom;            /* Its number in the index, or YARA_NONE if it is not there. */
    const uint8_t *literal;   /* The exact bytes that it starts with. There may be none. */
    float literal_bits, bits; /* How rare the literal is, and how rare it is to pass the tests. */
    /* Bytes of the anchor, the rarest first, by which it is found without the index. */
    uint32_t test_classes[YARA_MAX_TESTS];
    uint8_t test_offsets[YARA_MAX_TESTS], test_count;
    uint8_t literal_len, width;
    bool caseless;
};

struct yara_pattern {
    const struct yara_step *steps;
    const uint8_t *bytes;
    struct yara_anchor *anchors;
    uint32_t anchor_count, repeat_count;
    uint32_t first; /* The class of a match's first byte, or YARA_NONE if it may be empty. */
    uint32_t
        pivot; /* With `fullword`: only the steps before this one try again for a whole word. */
    bool wide, fullword;
    bool at_start;       /* It begins with ^. */
    bool has_empty_loop; /* A round of some group can match nothing. */
    uint8_t least_key, greatest_key;
};

static inline bool yara_pattern_is_xor(const struct yara_pattern *pattern)
{
    return pattern->steps->op == YARA_STEP_XOR;
}

struct yara_string {
    struct yara_pattern *patterns;
    uint32_t pattern_count;
    bool greedy;  /* Of two patterns that match at one offset, the longer match counts. */
    bool indexed; /* Every anchor is in the index, so without a hit there is no match. */
};

enum yara_modifier {
    YARA_ASCII = 1 << 0,
    YARA_WIDE = 1 << 1,
    YARA_NOCASE = 1 << 2,
    YARA_FULLWORD = 1 << 3,
    YARA_XOR = 1 << 4,
    YARA_BASE64 = 1 << 5,
    YARA_BASE64_WIDE = 1 << 6,
    YARA_PRIVATE = 1 << 7,
};

struct yara_modifiers {
    unsigned flags; /* Bits of enum yara_modifier. */
    uint8_t least_key, greatest_key;
    const uint8_t *alphabet; /* 64 bytes, with either of the base64 flags. */
};

/* The functions below put what they make in `keep`. They use the builder's arena for what is no
 * longer needed when they return, and report a failure as those of tree.h do. */

/* Fills the pattern's program. Its `wide` must be set. */
bool yara_compile_steps(struct yara_tree_builder *builder, struct arena *keep,
                        const struct yara_node *tree, struct yara_pattern *pattern);
bool yara_choose_anchors(struct yara_tree_builder *builder, struct arena *keep,
                         const struct yara_node *tree, struct yara_pattern *pattern);

/* Compile a hex string or a regex, and a text string. */
bool yara_string_of_tree(struct yara_tree_builder *builder, struct arena *keep,
                         const struct yara_node *tree, unsigned flags, struct yara_string *out);
bool yara_string_of_text(struct yara_tree_builder *builder, struct arena *keep, struct span text,
                         const struct yara_modifiers *modifiers, struct yara_string *out);
#endif
