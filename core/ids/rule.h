/* A compiled rule, which parse/ writes and detect/ evaluates. Everything here is immutable once
 * its set is loaded, and lives in the set's arena.
 *
 * A rule has a header, tests, groups and effects. It matches a message when its header fits the
 * flow, its tests hold, and each of its groups matches some instance of its view. A view is a
 * buffer after a chain of transforms, and a group is the steps that the rule applies to one
 * view.
 *
 *     alert http any any -> any 80 (               the header
 *         flowbits:isset,a;                        a test
 *         http.uri; to_lowercase;                  a view
 *         content:"/x"; pcre:"/^\d/R";             a group of two steps on that view
 *         flowbits:set,b; sid:1;)                  an effect */
#ifndef RIFFLE_IDS_RULE_H
#define RIFFLE_IDS_RULE_H
#include "core/ids/ids.h"
#include "core/ids/lists.h"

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

/* A `content` and its modifiers. offset and depth count from the start of the buffer, and
 * distance and within from the cursor. */
struct ids_content {
    const uint8_t *bytes; /* In lower case when `nocase`. */
    uint32_t len;
    bool nocase, endswith, fast_pattern;
    struct ids_operand offset, depth, distance, within;
};

/* The comparisons of byte_test, then the arithmetic of byte_math. */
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

/* How byte_test, byte_jump, byte_extract and byte_math read a number, and what they do with it.
 * The number is `bytes` bytes at `offset`, in binary or, with `string`, as digits in `base`.
 * `result` is the index of the variable that byte_extract or byte_math writes. */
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

/* Bounds on the Shannon entropy of a slice, in bits per byte. An open bound excludes itself. */
struct ids_entropy {
    struct ids_slice slice;
    double low, high;
    bool low_open, high_open;
};

/* `set` holds if the buffer was not yet a member, and `unset` if it was. */
enum ids_membership_command {
    MEMBER_IS_SET,
    MEMBER_IS_NOT_SET,
    MEMBER_SET,
    MEMBER_UNSET,
};

/* The keywords dataset and datarep, which look the whole buffer up. */
struct ids_membership {
    const struct ids_dataset *dataset;
    enum ids_membership_command command;
    struct ids_range score;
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
    STEP_DATASET,
    STEP_BASE64_DECODE,
    STEP_BASE64_DATA, /* The steps after it look at what was decoded. */
};

/* One option that looks at a buffer. A relative step starts from the cursor, which is where the
 * last step that moved it ended. The loader derives the three flags that limit backtracking. */
struct ids_step {
    uint8_t kind;
    bool negated, relative;
    /* If later steps fail, they might succeed after a later match of this step. */
    bool retry;
    /* Neither this step nor a later one depends on earlier steps, so their failure is final. */
    bool final;
    /* If this step and the later ones fail from one cursor, they fail from every later cursor. */
    bool monotone;
    union {
        struct ids_content content;
        struct ids_regex *regex;
        struct ids_operand at;
        struct ids_range length;
        struct ids_number number;
        struct ids_slice slice;
        struct ids_entropy entropy;
        struct ids_membership membership;
    };
};

static inline bool ids_step_moves_cursor(const struct ids_step *step)
{
    if (step->kind == STEP_CONTENT || step->kind == STEP_PCRE)
        return !step->negated;
    return step->kind == STEP_BYTE_JUMP || step->kind == STEP_BYTE_EXTRACT ||
           step->kind == STEP_BYTE_MATH || step->kind == STEP_BASE64_DATA;
}

/* The `absent` keyword: the buffer must be present; must be absent; or may be absent, and must
 * otherwise match the steps. */
enum ids_absence {
    ABSENT_NEVER,
    ABSENT_ONLY,
    ABSENT_OR_ELSE,
};

/* The steps that must all match, in order, on one instance of a view. */
struct ids_group {
    const struct ids_step *steps;
    uint32_t view;
    uint16_t step_count;
    uint8_t absence;
    bool needs_bytes; /* An empty instance cannot match, even negated steps. */
    bool by_prefix;   /* If it matches the start of a buffer, it matches the whole. */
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

/* A transform and its arguments: `key` for xor, `regex` for pcrexform and select, `slice` and
 * `base64_mode` for from_base64, and `max_bytes` for the two that decompress. */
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
    TEST_REPUTATION, /* Of the address that name.track selects, in the category `fact`. */
    TEST_NO_REPUTATION,
    TEST_IS_SET,
    TEST_FLOWINT,
};

/* What a bit, a counter or a threshold is kept for. */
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

/* A condition that needs no buffer. */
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

/* A change to a bit or a flowint, made when the rule matches. `seconds` is the life of an xbit. */
struct ids_effect {
    enum ids_effect_kind kind;
    struct ids_name name;
    uint32_t value, seconds;
    uint64_t other; /* When not 0, the flowint that stands for `value`. */
};

/* Which matches of a period raise an alert: the first `count`; every count-th; only the
 * count-th; the count-th and then ever fewer, by `multiplier`; or all after the count-th. */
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

static inline bool ids_point_is_below(struct ids_point a, struct ids_point b)
{
    return a.high < b.high || (a.high == b.high && a.low < b.low);
}

/* A set of addresses or ports, as sorted intervals that do not overlap. In a rule, a NULL
 * pointer stands for `any`. */
struct ids_intervals {
    size_t count;
    struct ids_interval {
        struct ids_point first, last;
    } items[];
};

/* Whether one of the intervals holds the point. It takes logarithmic time. */
bool ids_intervals_contain(const struct ids_intervals *intervals, struct ids_point point);

/* The header's fields come first, because most candidates fail on them and then touch only one
 * cache line. */
struct ids_rule {
    ids_apps apps;
    uint8_t direction;
    uint8_t units;     /* The bits of enum ids_unit that it is tried on. */
    uint8_t protos[2]; /* Either, unless both are 0. */
    bool both_ways;
    bool alerts;
    bool ends_flow; /* A match passes the rest of the flow. */
    bool has_variables;
    bool of_file; /* It is about a file's name, type or size. */
    uint16_t group_count, test_count, effect_count, threshold_count;
    const struct ids_intervals *src, *src_ports, *dest, *dest_ports;
    const struct ids_group *groups;
    const struct ids_test *tests;
    const struct ids_effect *effects;
    const struct ids_threshold *thresholds;
    struct ids_signature signature;
};

static inline uint64_t ids_rule_id(const struct ids_rule *rule)
{
    return (uint64_t)rule->signature.gid << 32 | rule->signature.sid;
}
#endif
