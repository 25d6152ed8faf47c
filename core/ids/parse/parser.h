/* What the files that compile one rule share.
 *
 *     text --reader.c--> one rule --parse_split()--> options --parse_rule()--> draft --> set
 *
 * Each option's keyword has a function that adds steps, tests or effects to the draft, which
 * draft_finish() then checks and copies into the set's arena. Every function here that returns a
 * bool returns false only after parser_invalid(), parser_skip() or parser_nomem() has recorded
 * why. A parser belongs to one thread. */
#ifndef RIFFLE_IDS_PARSE_PARSER_H
#define RIFFLE_IDS_PARSE_PARSER_H
#include "core/base/strmap.h"
#include "core/ids/detect/set.h"

enum {
    DRAFT_MAX_TESTS = 128,
    DRAFT_MAX_EFFECTS = 64,
    NO_GROUP = -1,
};

/* The kinds of key in the parser's `names`. */
enum {
    KEY_VARIABLE,
    KEY_ADDRESSES,
    KEY_PORTS,
    KEY_CLASS,
    KEY_SID,
    KEY_REGEX,
    KEY_DATASET,
    KEY_DATASET_SOURCE,
    KEY_DATASET_FILE,
    KEY_CATEGORY,
    KEY_VIEW,
};

/* One `name:value;` of a rule. The spans point into the rule's text. */
struct ids_option {
    struct span name, value;
    bool has_value;
    const struct ids_keyword *keyword; /* NULL for a buffer, a fact or an unknown word. */
};

/* A classtype, as a line of classification.config gives it. */
struct ids_class {
    const char *description;
    uint32_t priority;
};

/* Where a data set comes from, as a rule or suricata.yaml says. */
struct ids_dataset_source {
    int type;         /* An enum ids_dataset_type, or -1. */
    const char *path; /* May be NULL. */
    bool optional, saves;
};

/* The rule being compiled. Its arrays are in the parser until it is finished. */
struct ids_draft {
    struct ids_rule rule;
    bool snort3;       /* http_uri and its kind select a buffer, and do not modify a content. */
    bool has_priority; /* Its own, which outranks its class's. */
    bool per_packet;   /* It is about one packet, not about a stream or a transaction. */
    bool has_dsize;
    bool bypass;
    bool awaits_data; /* A base64_decode has had no base64_data yet. */
    int sticky;       /* The group that a sticky buffer selected, or NO_GROUP. */
    int decoded;      /* The group of the last base64_decode, or NO_GROUP. */
    unsigned transform_count, step_count, variable_count;
    struct span metadata;
};

struct ids_parser {
    struct ids_set *set;
    struct strmap names;
    struct arena scratch;  /* Reset for each rule. */
    struct arena arena;    /* For as long as the load lasts. */
    const void **interned; /* What the values in `names` stand for, where that is a pointer. */
    size_t interned_count, interned_capacity;
    const char *folder; /* Of the current file, or NULL for rules that came in a request. */
    bool caseless;

    /* The current rule. Steps are in the order of its text, and step_groups has each one's group.
     */
    struct span header;
    struct ids_option *options;
    size_t option_count, option_capacity;
    const struct ids_option *option;
    struct ids_draft draft;
    struct ids_group groups[IDS_MAX_STEPS];
    bool closed[IDS_MAX_STEPS]; /* Naming the group's view again does not return to it. */
    struct ids_step steps[IDS_MAX_STEPS];
    int step_groups[IDS_MAX_STEPS];
    struct ids_test tests[DRAFT_MAX_TESTS];
    struct ids_effect effects[DRAFT_MAX_EFFECTS];
    struct ids_threshold thresholds[4];
    struct span variables[IDS_MAX_VARIABLES];

    /* Why it was refused. */
    enum {
        FAULT_INVALID,
        FAULT_SKIP,
        FAULT_NOMEM
    } fault;
    const uint8_t *fault_at; /* Within the rule's text, or else ignored. */
    char message[256];
    char warning[160]; /* Or empty. */
};

/* These record that the rule is malformed, that it is well formed but cannot be evaluated, or
 * that memory ran out. They return false, for the caller to pass on. */
bool parser_invalid(struct ids_parser *p, struct span at, const char *format, ...)
    PRINTF_LIKE(3, 4);
bool parser_skip(struct ids_parser *p, const char *format, ...) PRINTF_LIKE(2, 3);
bool parser_nomem(struct ids_parser *p);

/* parser_invalid() with "KEYWORD: expected WHAT, found 'FOUND'". */
bool parser_expected(struct ids_parser *p, const char *what, struct span found);

/* A map that lasts for the whole load, so that equal regexes and lists of addresses are compiled
 * once. parser_recall() returns NULL for an unknown key, and parser_remember() takes a NULL
 * value as a failed allocation. */
const void *parser_recall(const struct ids_parser *p, uint64_t kind, struct span key);
bool parser_remember(struct ids_parser *p, uint64_t kind, struct span key, const void *value);

/* A path that starts at the folder unless it is absolute; and the folder of a path, which is empty
 * or ends in a slash. Both are terminated and last for the load, or are NULL when out of memory. */
const char *parser_path(struct ids_parser *p, const char *folder, struct span name);
const char *parser_folder_of(struct ids_parser *p, const char *path);

/* ---- values.c ---- */

bool parse_u32(struct ids_parser *p, struct span text, uint32_t least, uint32_t *out);
/* A number from least to INT32_MAX, or a variable that an earlier option defined. */
bool parse_operand(struct ids_parser *p, struct span text, int32_t least, struct ids_operand *out);
/* Finds the index of a variable that byte_extract or byte_math has defined. */
bool parse_variable(struct ids_parser *p, struct span name, uint8_t *out);
/* Reads a comparison: 5, !5, <5, >=5, 2<>9, 2-9, 2<=>9 or &0xc0=0x80. Unless `fact` is -1, that
 * fact's named values may stand for numbers. */
bool parse_range(struct ids_parser *p, struct span text, int fact, struct ids_range *out);
/* Reads `offset N` or `bytes N`, of which `word` is the first word. */
bool parse_slice_field(struct ids_parser *p, struct span word, struct span number,
                       struct ids_slice *out);

/* ---- draft.c ---- */

void draft_begin(struct ids_parser *p, bool snort3);
/* The group for a view. Unless `fresh`, one that the rule already has is used again. */
bool draft_group(struct ids_parser *p, uint32_t view, bool fresh, int *out);
/* The group for an option that names no buffer. That is the sticky buffer's if there is one; or
 * else, with `follows`, that of the step before it; or else the payload's. */
bool draft_current_group(struct ids_parser *p, bool follows, int *out);
bool draft_add_step(struct ids_parser *p, int group, const struct ids_step *step);
bool draft_add_test(struct ids_parser *p, struct ids_test test);
bool draft_add_effect(struct ids_parser *p, struct ids_effect effect);
/* Checks the draft, and completes draft.rule with copies in the set's arena. */
bool draft_finish(struct ids_parser *p);

/* ---- units.c ---- */

/* Sets the draft's `units` and each group's `by_prefix`, once the groups are finished. */
void draft_choose_units(struct ids_parser *p);

/* ---- options.c, keywords.c ---- */

/* Fills `header` and `options` from one rule's text. */
bool parse_split(struct ids_parser *p, struct span text);
/* Above 0 when the split rule can only be Snort 3's, and below when it cannot be. */
int parse_dialect(const struct ids_parser *p);
/* Compiles the split rule into draft.rule. */
bool parse_rule(struct ids_parser *p, bool snort3);

enum {
    KEYWORD_VALUE = 1,      /* It needs one. */
    KEYWORD_BARE = 2,       /* It takes none. */
    KEYWORD_NOT_SNORT3 = 4, /* Snort 3 does not have it as an option. */
    KEYWORD_ONLY_SNORT3 = 8,
    KEYWORD_STEP = 16, /* It looks at the current buffer. */
    KEYWORD_BUFFER_MODIFIER = 32,
};

/* A row of the table in keywords.c. `variant` is passed to `parse`, so that one function can
 * serve several keywords. */
struct ids_keyword {
    const char *names; /* Separated by spaces. */
    bool (*parse)(struct ids_parser *p, struct span value, int variant);
    int variant;
    unsigned traits;
};

const struct ids_keyword *keyword_find(struct span name);

/* ---- header.c, intervals.c, classes.c ---- */

bool parse_is_action(struct span word);
bool parse_header(struct ids_parser *p);
bool parser_define_standard_variables(struct ids_parser *p);
bool parser_define_variables(struct ids_parser *p, const struct ids_variable *variables,
                             size_t count);
/* Compiles a header's addresses (KEY_ADDRESSES) or ports (KEY_PORTS). *out is NULL for `any`. */
bool parse_intervals(struct ids_parser *p, struct span text, int kind,
                     const struct ids_intervals **out);
bool parser_define_standard_classes(struct ids_parser *p);
/* Reads one line of classification.config. */
bool parser_read_class(struct ids_parser *p, struct span line);

/* ---- The keywords, by file ---- */

typedef bool ids_keyword_parser(struct ids_parser *p, struct span value, int variant);

/* parse_content.c */
enum {
    MODIFY_NOCASE,
    MODIFY_OFFSET,
    MODIFY_DEPTH,
    MODIFY_DISTANCE,
    MODIFY_WITHIN,
    MODIFY_STARTSWITH,
    MODIFY_ENDSWITH,
    MODIFY_FAST_PATTERN,
};
enum {
    FIELD_URI,
    FIELD_FILENAME,
    FIELD_FILEEXT,
    FIELD_FILEMAGIC,
    FIELD_TLS_SUBJECT,
    FIELD_TLS_ISSUER,
    FIELD_TLS_FINGERPRINT,
    FIELD_SSH_SOFTWARE,
};
ids_keyword_parser parse_content, parse_modifier, parse_field_content;
/* Moves the last content to a buffer, for the old modifiers such as http_uri. */
bool parse_move_content(struct ids_parser *p, unsigned buffer);

/* parse_pcre.c */
enum {
    LIST_SIP_METHOD,
    LIST_SIP_STAT_CODE,
    LIST_SSH_PROTO,
};
ids_keyword_parser parse_pcre, parse_field_list;
bool parse_regex(struct ids_parser *p, struct span pattern, uint32_t options,
                 struct ids_regex **out);

/* parse_bytes.c */
enum {
    LENGTH_BSIZE,
    LENGTH_DSIZE,
    LENGTH_URILEN,
};
ids_keyword_parser parse_byte_test, parse_byte_jump, parse_byte_extract, parse_byte_math;
ids_keyword_parser parse_isdataat, parse_length, parse_entropy;

/* parse_buffer.c */
ids_keyword_parser parse_buffer, parse_http_buffer, parse_transform, parse_absent, parse_filestore;
ids_keyword_parser parse_base64_decode, parse_base64_data;

/* parse_flow.c */
ids_keyword_parser parse_flow, parse_fact, parse_stream_size, parse_flow_counter,
    parse_app_protocol;
ids_keyword_parser parse_service, parse_sameip;

/* parse_state.c */
ids_keyword_parser parse_flowbits, parse_xbits, parse_hostbits, parse_flowint, parse_threshold;

/* parse_lists.c */
ids_keyword_parser parse_dataset, parse_iprep;
/* Applies one setting of a data set, such as `load FILE`. */
bool parser_describe_dataset(struct ids_parser *p, struct span key, struct span value,
                             const char *folder, struct ids_dataset_source *source);

/* parse_meta.c */
enum {
    META_SID,
    META_GID,
    META_REV,
    META_PRIORITY,
};
ids_keyword_parser parse_msg, parse_identity, parse_classtype, parse_metadata, parse_target;
ids_keyword_parser parse_alerts, parse_bypass, parse_requires, parse_remark;
#endif
