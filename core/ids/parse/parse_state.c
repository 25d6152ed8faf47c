/* The keywords that remember: flowbits, xbits, flowint and thresholds. */
#include "core/ids/parse/parser.h"

enum {
    DEFAULT_XBIT_SECONDS = 30
};

/* A flowbit, an xbit and a flowint of one name are three things. */
enum {
    SPACE_FLOWBITS = 1,
    SPACE_XBITS,
    SPACE_FLOWINTS,
};

/* The first three are in the order of enum ids_effect_kind. */
static const char *const commands[] = {"set", "unset", "toggle", "isset", "isnotset", NULL};
enum {
    COMMAND_IS_SET = 3,
    COMMAND_IS_NOT_SET
};

/* Adds the effect or the test that one of `commands` stands for. */
static bool add_bit(struct ids_parser *p, int command, struct ids_name name, uint32_t seconds,
                    bool or_next)
{
    if (command < COMMAND_IS_SET)
        return draft_add_effect(p, (struct ids_effect){.kind = (enum ids_effect_kind)command,
                                                       .name = name,
                                                       .value = 1,
                                                       .seconds = seconds});
    return draft_add_test(p, (struct ids_test){.kind = TEST_IS_SET,
                                               .name = name,
                                               .range.negated = command == COMMAND_IS_NOT_SET,
                                               .or_next = or_next});
}

static bool parse_command(struct ids_parser *p, struct span word, int *out)
{
    *out = span_choice(word, commands);
    return *out >= 0 || parser_expected(p, "set, unset, toggle, isset, isnotset or noalert", word);
}

bool parse_flowbits(struct ids_parser *p, struct span value, int variant)
{
    struct span word = span_cut(&value, ','), names = span_unquote(span_cut(&value, ','));
    if (span_is(word, "noalert"))
        return parse_alerts(p, value, false);
    int command;
    /* Naming a group as a bit is set does no harm while no rule that loads can use the group. */
    if (span_is(word, "setx") || span_is(word, "reset") || (value.len && !span_is(word, "set")))
        return parser_skip(p, "Snort's groups of flowbits are not supported");
    if (!parse_command(p, word, &command))
        return false;
    bool any = span_find(names, '|') < names.len;
    if (any && (command < COMMAND_IS_SET || span_find(names, '&') < names.len))
        return parser_expected(p, "'|' only between the bits of isset or isnotset", names);
    do {
        struct span name = span_cut(&names, any ? '|' : '&');
        if (!name.len)
            return parser_expected(p, "the name of a bit", name);
        if (!add_bit(p, command, (struct ids_name){strmap_hash(SPACE_FLOWBITS, name), TRACK_FLOW},
                     0, any && names.len))
            return false;
    } while (names.len);
    return true;
}

bool parse_xbits(struct ids_parser *p, struct span value, int variant)
{
    static const char *const names[] = {"ip_src", "ip_dst", "ip_pair", "tx", NULL};
    static const enum ids_track tracks[] = {TRACK_SRC, TRACK_DEST, TRACK_PAIR, TRACK_MESSAGE};
    struct span word = span_cut(&value, ','), name = span_cut(&value, ',');
    if (span_is(word, "noalert"))
        return parse_alerts(p, value, false);
    int command, track = -1;
    uint32_t seconds = DEFAULT_XBIT_SECONDS;
    if (!parse_command(p, word, &command))
        return false;
    while (value.len) {
        struct span argument = span_cut(&value, ',');
        if (span_eat(&argument, "track"))
            track = span_choice(argument, names);
        else if (!span_eat(&argument, "expire"))
            return parser_expected(p, "track or expire", argument);
        else if (!parse_u32(p, argument, 1, &seconds))
            return false;
    }
    if (track < 0 || !name.len)
        return parser_expected(p, "a name, and 'track' with ip_src, ip_dst, ip_pair or tx",
                               p->option->value);
    return add_bit(p, command, (struct ids_name){strmap_hash(SPACE_XBITS, name), tracks[track]},
                   seconds, false);
}

/* hostbits is an older form of xbits, with a fixed life. */
bool parse_hostbits(struct ids_parser *p, struct span value, int variant)
{
    enum {
        SECONDS = 300
    };
    struct span word = span_cut(&value, ','), name = span_cut(&value, ',');
    if (span_is(word, "noalert"))
        return parse_alerts(p, value, false);
    int command;
    if (!parse_command(p, word, &command))
        return false;
    if (!name.len || (value.len && !span_is(value, "src") && !span_is(value, "dst")))
        return parser_expected(p, "a name, and perhaps src or dst", p->option->value);
    enum ids_track track = span_is(value, "dst") ? TRACK_DEST : TRACK_SRC;
    return add_bit(p, command, (struct ids_name){strmap_hash(SPACE_XBITS, name), track}, SECONDS,
                   false);
}

/* A comparison of a and b is a range of a - b + 2^32, which is never negative. */
static bool compare_flowint(struct ids_parser *p, struct span sign, struct ids_test test,
                            uint32_t with)
{
    static const char *const signs[] = {"==", "!=", "<", ">=", ">", "<=", NULL};
    int choice = span_choice(sign, signs);
    if (choice < 0)
        return parser_expected(p, "one of = + - == != < <= > >= isset notset", sign);
    uint64_t equal = (UINT64_C(1) << 32) + with;
    test.range = (struct ids_range){
        .low = choice < 2   ? equal
               : choice < 4 ? 0
                            : equal + 1,
        .high = choice < 2   ? equal
                : choice < 4 ? equal - 1
                             : UINT64_MAX,
        .mask = UINT64_MAX,
        .negated = choice % 2,
    };
    return draft_add_test(p, test);
}

bool parse_flowint(struct ids_parser *p, struct span value, int variant)
{
    static const char *const changes[] = {"=", "+", "-", NULL};
    static const enum ids_effect_kind effects[] = {EFFECT_SET, EFFECT_ADD, EFFECT_SUBTRACT};
    struct span text = span_cut(&value, ','), sign = span_cut(&value, ',');
    struct ids_name name = {strmap_hash(SPACE_FLOWINTS, text), TRACK_FLOW};
    if (span_is(sign, "isset"))
        return add_bit(p, COMMAND_IS_SET, name, 0, false);
    if (span_is(sign, "notset") || span_is(sign, "isnotset"))
        return add_bit(p, COMMAND_IS_NOT_SET, name, 0, false);
    uint32_t number = 0;
    uint64_t other = 0;
    if (value.len && !ascii_is_digit(value.data[0]))
        other = strmap_hash(SPACE_FLOWINTS, value);
    else if (!parse_u32(p, value, 0, &number))
        return false;
    int change = span_choice(sign, changes);
    if (change >= 0)
        return draft_add_effect(
            p, (struct ids_effect){
                   .kind = effects[change], .name = name, .value = number, .other = other});
    return compare_flowint(
        p, sign, (struct ids_test){.kind = TEST_FLOWINT, .name = name, .other = other}, number);
}

struct threshold_draft {
    struct ids_threshold threshold;
    int type, track;
};

static bool parse_threshold_field(struct ids_parser *p, struct span word, struct span argument,
                                  struct threshold_draft *draft)
{
    /* In the orders of enum ids_threshold_kind and enum ids_track. */
    static const char *const types[] = {"limit", "threshold", "both", "backoff", NULL};
    static const char *const tracks[] = {"by_flow", "by_src", "by_dst", "by_both", "by_rule", NULL};
    if (span_is(word, "type") && draft->type != THRESHOLD_DETECTION)
        return (draft->type = span_choice(argument, types)) >= 0 ||
               parser_expected(p, "limit, threshold, both or backoff", argument);
    if (span_is(word, "track"))
        return (draft->track = span_choice(argument, tracks)) >= 0 ||
               parser_expected(p, "by_src, by_dst, by_both, by_flow or by_rule", argument);
    if (span_is(word, "count"))
        return parse_u32(p, argument, 1, &draft->threshold.count);
    if (span_is(word, "seconds"))
        return parse_u32(p, argument, 0, &draft->threshold.seconds);
    if (span_is(word, "multiplier"))
        return parse_u32(p, argument, 1, &draft->threshold.multiplier);
    if (span_is(word, "unique_on"))
        return parser_skip(p, "detection_filter's 'unique_on' is not supported");
    return parser_expected(p, "type, track, count, seconds or multiplier", word);
}

bool parse_threshold(struct ids_parser *p, struct span value, int is_detection_filter)
{
    struct threshold_draft draft = {.threshold.seconds = UINT32_MAX,
                                    .type = is_detection_filter ? THRESHOLD_DETECTION : -1,
                                    .track = -1};
    struct ids_threshold *threshold = &draft.threshold;
    while (value.len) {
        struct span argument = span_cut(&value, ','), word = span_word(&argument);
        if (!parse_threshold_field(p, word, argument, &draft))
            return false;
    }
    if (draft.type < 0 || draft.track < 0 || !threshold->count ||
        (draft.type == THRESHOLD_BACKOFF ? !threshold->multiplier
                                         : threshold->seconds == UINT32_MAX))
        return parser_expected(
            p, is_detection_filter ? "track, count and seconds" : "type, track, count and seconds",
            p->option->value);
    threshold->kind = (enum ids_threshold_kind)draft.type;
    threshold->track = (enum ids_track)draft.track;
    uint16_t *count = &p->draft.rule.threshold_count;
    if (*count == ARRAY_LEN(p->thresholds))
        return parser_skip(p, "the rule has more than %zu thresholds", ARRAY_LEN(p->thresholds));
    /* Each counts what those before it let through, and a detection_filter comes first. */
    size_t at = is_detection_filter ? 0 : *count;
    memmove(&p->thresholds[at + 1], &p->thresholds[at], (*count - at) * sizeof *threshold);
    p->thresholds[at] = *threshold;
    ++*count;
    return true;
}
