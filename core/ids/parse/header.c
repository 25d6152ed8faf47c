/* A rule's header: action, protocol, addresses and ports. */
#include "core/ids/parse/parser.h"

static const struct action_name {
    const char *name;
    int action; /* -1: known, but of no use without packets. */
    bool silent;
} actions[] = {
    {"alert", IDS_ALERT, false},
    {"log", IDS_ALERT, false},
    {"rewrite", IDS_ALERT, false},
    {"drop", IDS_DROP, false},
    {"block", IDS_DROP, false},
    {"sdrop", IDS_DROP, true},
    {"reject", IDS_REJECT, false},
    {"rejectsrc", IDS_REJECT, false},
    {"rejectdst", IDS_REJECT, false},
    {"rejectboth", IDS_REJECT, false},
    {"react", IDS_REJECT, false},
    {"pass", IDS_PASS, true},
    {"config", -1, true},
    {"accept", -1, true},
    {"activate", -1, true},
    {"dynamic", -1, true},
    {"file_id", -1, true},
};

/* Firewall rules write a scope after the action, as in drop:flow. */
static const struct action_name *find_action(struct span word)
{
    word = span_head(word, span_find(word, ':'));
    for (size_t i = 0; i < ARRAY_LEN(actions); i++)
        if (span_is(word, actions[i].name))
            return &actions[i];
    return NULL;
}

bool parse_is_action(struct span word)
{
    return find_action(word) != NULL;
}

/* Adds a test that a value is exactly this. */
static bool require(struct ids_parser *p, enum ids_test_kind kind, unsigned fact, uint64_t value)
{
    return draft_add_test(
        p,
        (struct ids_test){.kind = kind, .fact = fact, .range = {value, value, UINT64_MAX, false}});
}

/* The header's protocol is an IP version, an IP protocol, tcp-pkt or tcp-stream, or an
 * application protocol. */
static bool parse_protocol(struct ids_parser *p, struct span word)
{
    static const char *const everything[] = {"ip", "pkthdr", "file", NULL};
    static const char *const versions[] = {"ip4", "ipv4", "ip6", "ipv6", NULL};
    static const char *const halves[] = {"tcp-pkt", "tcp-stream", NULL};
    struct ids_rule *rule = &p->draft.rule;
    if (span_choice(word, everything) >= 0)
        return true;
    int choice = span_choice(word, versions);
    if (choice >= 0)
        return require(p, TEST_IP_VERSION, 0, choice < 2 ? 4 : 6);
    choice = span_choice(word, halves);
    int proto = choice >= 0 ? IDS_TCP : span_is(word, "icmpv4") ? IDS_ICMP : ids_proto_find(word);
    if (proto > 0) {
        rule->protos[0] = (uint8_t)proto;
        rule->protos[1] = span_is(word, "icmp") ? IDS_ICMPV6 : (uint8_t)proto;
        p->draft.per_packet = choice == 0;
        return choice < 0 || require(p, TEST_FACT_IF_GIVEN, IDS_FACT_STREAM, (uint64_t)choice);
    }
    rule->apps = ids_app_of_rule(word);
    if (rule->apps & (IDS_APP_OTHER | IDS_APP_UNKNOWN))
        return parser_skip(p, "protocol '%.*s' is not supported", SPAN_ARGS(word));
    return true;
}

/* The next field. Blanks within brackets, or after a negation, do not end it. */
static struct span next_field(struct span *rest)
{
    size_t at = 0;
    for (int depth = 0; at < rest->len; at++) {
        uint8_t c = rest->data[at];
        depth += (c == '[') - (c == ']');
        if (span_is_space(c) && depth <= 0 && !(at && rest->data[at - 1] == '!'))
            break;
    }
    struct span field = span_head(*rest, at);
    *rest = span_trim(span_from(*rest, at));
    return field;
}

static bool parse_endpoint(struct ids_parser *p, struct span *rest,
                           const struct ids_intervals **addresses,
                           const struct ids_intervals **ports)
{
    return parse_intervals(p, next_field(rest), KEY_ADDRESSES, addresses) &&
           parse_intervals(p, next_field(rest), KEY_PORTS, ports);
}

bool parse_header(struct ids_parser *p)
{
    struct ids_rule *rule = &p->draft.rule;
    struct span rest = p->header, word = span_word(&rest);
    const struct action_name *action = find_action(word);
    if (!action || action->action < 0 || span_find(word, ':') < word.len)
        return parser_skip(p, "action '%.*s' is not supported", SPAN_ARGS(word));
    rule->signature.action = (enum ids_action)action->action;
    rule->alerts = !action->silent;
    /* Snort 3 has rules that consist of an action alone, or of an action and a service. */
    if (!rest.len)
        return parser_skip(p, "a rule without a protocol needs Snort's own inspectors");
    if (!parse_protocol(p, span_word(&rest)))
        return false;
    if (!rest.len)
        return true;

    if (!parse_endpoint(p, &rest, &rule->src, &rule->src_ports))
        return false;
    struct span arrow = span_word(&rest);
    if (span_is(arrow, "=>"))
        return parser_skip(p, "rules over both directions of a transaction (=>) are not supported");
    rule->both_ways = span_is(arrow, "<>");
    if (!rule->both_ways && !span_is(arrow, "->"))
        return parser_expected(p, "'->' or '<>'", arrow);
    if (!parse_endpoint(p, &rest, &rule->dest, &rule->dest_ports))
        return false;
    return !rest.len || parser_expected(p, "'('", rest);
}
