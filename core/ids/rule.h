/* A compiled rule. It fires when its header fits the flow, its tests hold, and each of its groups
 * matches some instance of its view, a view being a buffer after a chain of transforms. */
#ifndef RIFFLE_IDS_RULE_H
#define RIFFLE_IDS_RULE_H
#include "core/ids/ids.h"

enum {
    IDS_MAX_STEPS = 256,    /* In one rule. Matching recurses this deep. */
    IDS_MAX_VARIABLES = 32, /* Of byte_extract and byte_math, in one rule. */
    IDS_MAX_TRANSFORMS = 16,
};

/* Holds when (value & mask) lies in [low, high], or with `negated` when it does not. */
struct ids_range {
    uint64_t low, high, mask;
    bool negated;
};

static inline bool ids_range_holds(const struct ids_range *range, uint64_t value)
{
    value &= range->mask;
    return (value >= range->low && value <= range->high) != range->negated;
}

/* ---- Steps: the options that look at a buffer, in order, moving a cursor ---- */

/* A number, or the index of a variable. */
struct ids_operand {
    int32_t value;
    bool given, variable;
};

struct ids_content {
    const uint8_t *bytes; /* In lower case when `nocase`. */
    uint32_t len;
    bool nocase, endswith, fast_pattern;
    struct ids_operand offset, depth, distance, within;
};

enum ids_operator {
    OP_EQUAL,
    OP_LESS,
    OP_GREATER,
    OP_AT_MOST,
    OP_AT_LEAST,
    OP_AND,
    OP_XOR,
    OP_ADD,
    OP_SUBTRACT,
    OP_MULTIPLY,
    OP_DIVIDE,
    OP_SHIFT_LEFT,
    OP_SHIFT_RIGHT,
};

/* byte_test, byte_jump, byte_extract and byte_math. */
struct ids_number {
    struct ids_operand bytes, offset, post_offset;
    uint64_t value; /* The right-hand side, or with value_variable its index. */
    uint64_t bitmask;
    uint32_t multiplier;
    uint8_t operation, base, align, result;
    bool value_variable, string, little, dce, from_beginning, from_end;
};

/* Part of a buffer: for base64_decode, from_base64 and entropy. */
struct ids_slice {
    struct ids_operand offset, bytes;
};

struct ids_entropy {
    struct ids_slice slice;
    double low, high;
    bool low_open, high_open;
};

enum ids_step_kind {
    STEP_CONTENT,
    STEP_PCRE,
    STEP_ISDATAAT,
    STEP_LENGTH,
    STEP_BYTE_TEST,
    STEP_BYTE_JUMP,
    STEP_BYTE_EXTRACT,
    STEP_BYTE_MATH,
    STEP_ENTROPY,
    STEP_BASE64_DECODE,
    STEP_BASE64_DATA, /* The steps after it look at what was decoded. */
};

struct ids_step {
    uint8_t kind;
    bool negated, relative;
    bool retry;    /* When later steps fail, a later match of this one might suit them. */
    bool final;    /* When this step or a later one fails, no earlier step can mend it. */
    bool monotone; /* It and the later steps fail from every cursor past one that they fail from. */
    union {
        struct ids_content content;
        struct ids_regex *regex;
        struct ids_operand at;
        struct ids_range length;
        struct ids_number number;
        struct ids_slice slice;
        struct ids_entropy entropy;
    };
};

static inline bool ids_step_moves_cursor(const struct ids_step *step)
{
    if (step->kind == STEP_CONTENT || step->kind == STEP_PCRE)
        return !step->negated;
    return step->kind == STEP_BYTE_JUMP || step->kind == STEP_BYTE_EXTRACT ||
           step->kind == STEP_BYTE_MATH || step->kind == STEP_BASE64_DATA;
}

enum ids_absence {
    ABSENT_NEVER,
    ABSENT_ONLY,
    ABSENT_OR_ELSE,
};

struct ids_group {
    const struct ids_step *steps;
    uint32_t view;
    uint16_t step_count;
    uint8_t absence;
    bool needs_bytes; /* An empty instance cannot match, even negated steps. */
};

/* ---- Views ---- */

enum ids_transform_kind {
    TRANSFORM_NONE,
    TRANSFORM_DOTPREFIX,
    TRANSFORM_STRIP_WHITESPACE,
    TRANSFORM_COMPRESS_WHITESPACE,
    TRANSFORM_LOWERCASE,
    TRANSFORM_UPPERCASE,
    TRANSFORM_MD5,
    TRANSFORM_SHA1,
    TRANSFORM_SHA256,
    TRANSFORM_URL_DECODE,
    TRANSFORM_HEADER_LOWERCASE,
    TRANSFORM_STRIP_PSEUDO_HEADERS,
    TRANSFORM_DOMAIN,
    TRANSFORM_TLD,
    TRANSFORM_XOR,
    TRANSFORM_PCREXFORM,
    TRANSFORM_FROM_BASE64,
    TRANSFORM_GUNZIP,
    TRANSFORM_ZLIB,
    TRANSFORM_SELECT, /* Snort's parts of a buffer: as pcrexform, but absent without a match. */
};

struct ids_transform {
    enum ids_transform_kind kind;
    struct span key;
    struct ids_regex *regex;
    struct ids_slice slice;
    unsigned base64_mode;
    size_t max_bytes;
};

/* ---- Tests of facts, and of what is remembered ---- */

enum ids_test_kind {
    TEST_FACT,
    TEST_FACT_IF_GIVEN, /* Holds also when the message lacks the fact. */
    TEST_SERVICE,       /* The flow is one of `mask`, or unidentified. */
    TEST_SAME_IP,
    TEST_IP_VERSION,
    TEST_IS_SET,
    TEST_FLOWINT,
};

enum ids_track {
    TRACK_FLOW,
    TRACK_SRC,
    TRACK_DEST,
    TRACK_PAIR,
    TRACK_RULE,
    TRACK_MESSAGE,
};

/* A flowbit, an xbit or a flowint. Names are hashes, so that every set agrees on them. */
struct ids_name {
    uint64_t hash;
    enum ids_track track;
};

struct ids_test {
    enum ids_test_kind kind;
    bool or_next; /* This and the next are alternatives. */
    unsigned fact;
    struct ids_range range;
    struct ids_name name;
    uint64_t other; /* TEST_FLOWINT: when not 0, the range is of `name` less this flowint. */
};

enum ids_effect_kind {
    EFFECT_SET,
    EFFECT_UNSET,
    EFFECT_TOGGLE,
    EFFECT_ADD,
    EFFECT_SUBTRACT,
};

struct ids_effect {
    enum ids_effect_kind kind;
    struct ids_name name;
    uint32_t value, seconds;
    uint64_t other; /* When not 0, the flowint that stands for `value`. */
};

enum ids_threshold_kind {
    THRESHOLD_LIMIT,
    THRESHOLD_EVERY,
    THRESHOLD_BOTH,
    THRESHOLD_BACKOFF,
    THRESHOLD_DETECTION,
};

struct ids_threshold {
    enum ids_threshold_kind kind;
    enum ids_track track;
    uint32_t count, seconds, multiplier;
};

/* ---- Rules ---- */

/* Sorted intervals that do not overlap. NULL stands for all. */
struct ids_points {
    size_t count;
    struct ids_interval {
        struct ids_point first, last;
    } intervals[];
};

bool ids_points_have(const struct ids_points *points, struct ids_point point);

/* What is read first comes first: most candidates fail on the header. */
struct ids_rule {
    ids_apps apps;
    uint8_t direction;
    uint8_t protos[2]; /* Either, unless both are 0. */
    bool both_ways;
    bool alerts;
    bool ends_flow; /* A match passes the rest of the flow. */
    bool has_variables;
    uint16_t group_count, test_count, effect_count, threshold_count;
    const struct ids_points *src, *src_ports, *dest, *dest_ports;
    const struct ids_group *groups;
    const struct ids_test *tests;
    const struct ids_effect *effects;
    const struct ids_threshold *thresholds;
    struct ids_signature signature;
};
#endif
