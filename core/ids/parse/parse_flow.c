/* The keywords about the flow and about the facts of a packet. */
#include <stdio.h>

#include "core/ids/parse/parser.h"

static struct ids_range exactly(uint64_t value, bool negated)
{
    return (struct ids_range){.low = value, .high = value, .mask = UINT64_MAX, .negated = negated};
}

static bool test_fact(struct ids_parser *p, int fact, struct ids_range range, bool or_next)
{
    return draft_add_test(
        p, (struct ids_test){
               .kind = TEST_FACT, .fact = (unsigned)fact, .range = range, .or_next = or_next});
}

/* Reads one word of `flow`. The common states also hold when the message does not give the fact,
 * since a proxy or a log seldom does. */
static bool parse_flow_word(struct ids_parser *p, struct span word)
{
    static const char *const directions[] = {"to_server", "from_client", "to_client", "from_server",
                                             NULL};
    static const struct {
        const char *name;
        enum ids_test_kind kind;
        unsigned fact;
        bool value;
    } states[] = {
        {"established", TEST_FACT_IF_GIVEN, IDS_FACT_ESTABLISHED, true},
        {"not_established", TEST_FACT, IDS_FACT_ESTABLISHED, false},
        {"only_stream", TEST_FACT_IF_GIVEN, IDS_FACT_STREAM, true},
        {"no_stream", TEST_FACT_IF_GIVEN, IDS_FACT_STREAM, false},
        {"only_frag", TEST_FACT, IDS_FACT_FRAGMENT, true},
        {"no_frag", TEST_FACT_IF_GIVEN, IDS_FACT_FRAGMENT, false},
    };
    int choice = span_choice(word, directions);
    if (choice >= 0) {
        uint8_t direction = choice < 2 ? IDS_TO_SERVER : IDS_TO_CLIENT;
        if (p->draft.rule.direction && p->draft.rule.direction != direction)
            return parser_expected(p, "one direction, not both", word);
        p->draft.rule.direction = direction;
        return true;
    }
    p->draft.per_packet |= span_is(word, "no_stream");
    for (size_t i = 0; i < ARRAY_LEN(states); i++)
        if (span_is(word, states[i].name))
            return draft_add_test(p, (struct ids_test){.kind = states[i].kind,
                                                       .fact = states[i].fact,
                                                       .range = exactly(0, states[i].value)});
    return span_is(word, "stateless") ||
           parser_expected(p, "a word such as established, to_server or to_client", word);
}

bool parse_flow(struct ids_parser *p, struct span value, int variant)
{
    while (value.len)
        if (!parse_flow_word(p, span_cut(&value, ',')))
            return false;
    return true;
}

/* Reads a test of bits: flags:SA (exactly these), S+ (at least these), *SF (any of these) or !R
 * (not these), and after a comma the bits to ignore. */
static bool parse_letters(struct ids_parser *p, struct span value, int fact)
{
    struct span letters = span_cut(&value, ',');
    uint64_t bits = 0, ignored = 0;
    uint8_t mode = 0;
    for (size_t i = 0; i < letters.len; i++) {
        uint64_t bit = 0;
        uint8_t c = letters.data[i];
        if (c == '+' || c == '*' || c == '!' || c == '-' || c == '=')
            mode = c;
        else if (c != ' ' && !ids_fact_value((unsigned)fact, (struct span){&c, 1}, &bit))
            return parser_expected(p, "letters that name bits", span_from(letters, i));
        bits |= bit;
    }
    if (!letters.len || !ids_fact_value((unsigned)fact, value, &ignored))
        return parser_expected(p, "letters that name bits", letters.len ? value : letters);
    struct ids_range range = exactly(mode == '*' ? 0 : bits, mode && mode != '+' && mode != '=');
    range.mask = (mode && mode != '=' ? bits : UINT64_MAX) & ~ignored;
    return test_fact(p, fact, range, false);
}

static bool parse_list_member(struct ids_parser *p, struct span member, int fact,
                              struct ids_range *out)
{
    *out = exactly(0, span_eat(&member, "!"));
    if (span_is(member, "any")) {
        out->high = UINT64_MAX;
        return true;
    }
    struct span last = member, first = span_cut(&last, '-');
    if (ids_fact_value((unsigned)fact, first, &out->low) &&
        ids_fact_value((unsigned)fact, last.len ? last : first, &out->high))
        return true;
    return parser_expected(p, "a value that the keyword knows", member);
}

/* Plain members are alternatives, and negated ones must all hold. */
static bool parse_list(struct ids_parser *p, struct span value, int fact)
{
    for (int negated = 0; negated < 2; negated++) {
        uint16_t before = p->draft.rule.test_count;
        for (struct span rest = value; rest.len;) {
            size_t end = MIN(MIN(span_find(rest, ','), span_find(rest, '|')), span_find(rest, ' '));
            struct span member = span_head(rest, end);
            struct ids_range range;
            rest = span_from(rest, end + 1);
            if (member.len && (!parse_list_member(p, member, fact, &range) ||
                               (range.negated == negated && !test_fact(p, fact, range, !negated))))
                return false;
        }
        if (p->draft.rule.test_count > before)
            p->tests[p->draft.rule.test_count - 1].or_next = false;
    }
    return true;
}

/* dce_iface:UUID[,<1][,any_frag], or Snort 3's dce_iface:uuid UUID[,version <1][,any_frag]. */
static bool parse_interface(struct ids_parser *p, struct span value)
{
    span_eat(&value, "uuid");
    struct span uuid = span_cut(&value, ',');
    uint64_t hash;
    if (uuid.len != 36 || !ids_fact_value(IDS_FACT_DCE_IFACE, uuid, &hash))
        return parser_expected(p, "a UUID", uuid);
    while (value.len) {
        struct span field = span_cut(&value, ',');
        struct ids_range range;
        span_eat(&field, "version");
        if (!span_is(field, "any_frag") &&
            !(parse_range(p, field, -1, &range) &&
              test_fact(p, IDS_FACT_DCE_IFACE_VERSION, range, false)))
            return false;
    }
    return test_fact(p, IDS_FACT_DCE_IFACE, exactly(hash, false), false);
}

bool parse_fact(struct ids_parser *p, struct span value, int fact)
{
    struct ids_range range;
    value = span_trim(span_unquote(value));
    if (!value.len)
        return parser_expected(p, "a value", value);
    p->draft.per_packet = true;
    switch (ids_fact_info((unsigned)fact)->form) {
    case FACT_LETTERS:
        return parse_letters(p, value, fact);
    case FACT_LIST:
        return parse_list(p, value, fact);
    case FACT_NAME:
        return parse_interface(p, value);
    default:
        if (span_find(value, ',') < value.len)
            return parser_skip(p, "'%.*s' with an index is not supported",
                               SPAN_ARGS(p->option->name));
        return parse_range(p, value, fact, &range) && test_fact(p, fact, range, false);
    }
}

/* side is 0 for the client, 1 for the server, 2 for both and 3 for either. */
static bool test_sides(struct ids_parser *p, int side, int client, int server,
                       struct ids_range range)
{
    p->draft.per_packet = true;
    return (side == 1 || test_fact(p, client, range, side == 3)) &&
           (side == 0 || test_fact(p, server, range, false));
}

bool parse_stream_size(struct ids_parser *p, struct span value, int variant)
{
    static const char *const sides[] = {"client", "server", "both", "either", NULL};
    static const char *const snort3_sides[] = {"to_server", "to_client", "both", "either", NULL};
    struct span first = span_cut(&value, ','), comparison = first;
    int side = span_choice(first, sides);
    char joined[64];
    if (side >= 0) {
        struct span sign = span_cut(&value, ',');
        snprintf(joined, sizeof joined, "%.*s%.*s", SPAN_ARGS(span_head(sign, 30)),
                 SPAN_ARGS(span_head(value, 30)));
        comparison = span_of(joined);
    } else {
        side = value.len ? span_choice(value, snort3_sides) : 3;
    }
    struct ids_range range;
    if (side < 0 || !parse_range(p, comparison, -1, &range))
        return parser_expected(p, "a side, a sign and a size, as in server,<,100",
                               p->option->value);
    return test_sides(p, side, IDS_FACT_CLIENT_BYTES, IDS_FACT_SERVER_BYTES, range);
}

bool parse_flow_counter(struct ids_parser *p, struct span value, int variant)
{
    static const char *const sides[] = {"toserver", "toclient", "both", "either", NULL};
    bool packets = span_is(p->option->name, "flow.pkts");
    struct span word = span_cut(&value, ',');
    int side = span_choice(word, sides);
    struct ids_range range;
    if (side < 0)
        return parser_expected(p, "toserver, toclient, both or either", word);
    int client = ids_fact_find(span_of(packets ? "flow.pkts_toserver" : "flow.bytes_toserver"));
    int server = ids_fact_find(span_of(packets ? "flow.pkts_toclient" : "flow.bytes_toclient"));
    return parse_range(p, value, -1, &range) && test_sides(p, side, client, server, range);
}

/* Narrows the protocols that the header allows. */
bool parse_app_protocol(struct ids_parser *p, struct span value, int variant)
{
    bool negated = span_eat(&value, "!");
    struct span name = span_cut(&value, ',');
    ids_apps apps = ids_app_of_rule(name);
    if (value.len && !span_is(value, "final") && !span_is(value, "direction"))
        return parser_skip(p, "app-layer-protocol's '%.*s' is not supported", SPAN_ARGS(value));
    if (apps == IDS_APP_OTHER)
        return parser_skip(p, "protocol '%.*s' is not supported", SPAN_ARGS(name));
    p->draft.rule.apps &= negated ? ~apps : apps;
    return true;
}

bool parse_service(struct ids_parser *p, struct span value, int variant)
{
    struct ids_test test = {.kind = TEST_SERVICE, .range.mask = IDS_APP_UNKNOWN};
    while (value.len) {
        struct span name = span_cut(&value, ',');
        test.range.mask |= ids_app_of_rule(name);
    }
    return draft_add_test(p, test);
}

bool parse_sameip(struct ids_parser *p, struct span value, int variant)
{
    return draft_add_test(p, (struct ids_test){.kind = TEST_SAME_IP});
}
