/* Compiling a header's lists of addresses and of ports, both to sorted intervals of 128-bit
 * numbers. A list holds what its plain members hold (everything, if it has none), less what its
 * negated members hold. So [1:100,!50] becomes 1-49 and 51-100. */
#include "core/ids/parse/parser.h"

enum {
    MAX_DEPTH = 32 /* Of brackets and variables. */
};

/* The variables of Suricata's default suricata.yaml. */
static const struct ids_variable defaults[] = {
    {"HOME_NET", "[192.168.0.0/16,10.0.0.0/8,172.16.0.0/12]"},
    {"EXTERNAL_NET", "!$HOME_NET"},
    {"HTTP_SERVERS", "$HOME_NET"},
    {"SMTP_SERVERS", "$HOME_NET"},
    {"SQL_SERVERS", "$HOME_NET"},
    {"DNS_SERVERS", "$HOME_NET"},
    {"TELNET_SERVERS", "$HOME_NET"},
    {"AIM_SERVERS", "$EXTERNAL_NET"},
    {"DC_SERVERS", "$HOME_NET"},
    {"DNP3_SERVER", "$HOME_NET"},
    {"DNP3_CLIENT", "$HOME_NET"},
    {"MODBUS_CLIENT", "$HOME_NET"},
    {"MODBUS_SERVER", "$HOME_NET"},
    {"ENIP_CLIENT", "$HOME_NET"},
    {"ENIP_SERVER", "$HOME_NET"},
    {"HTTP_PORTS", "80"},
    {"SHELLCODE_PORTS", "!80"},
    {"ORACLE_PORTS", "1521"},
    {"SSH_PORTS", "22"},
    {"DNP3_PORTS", "20000"},
    {"MODBUS_PORTS", "502"},
    {"FILE_DATA_PORTS", "[$HTTP_PORTS,110,143]"},
    {"FTP_PORTS", "21"},
    {"GENEVE_PORTS", "6081"},
    {"VXLAN_PORTS", "4789"},
    {"TEREDO_PORTS", "3544"},
    {"SIP_PORTS", "[5060,5061]"},
    /* Snort's rules also use these. */
    {"SIP_SERVERS", "$HOME_NET"},
    {"SSH_SERVERS", "$HOME_NET"},
    {"FTP_SERVERS", "$HOME_NET"},
    {"SNMP_SERVERS", "$HOME_NET"},
    {"MAIL_PORTS", "[110,143]"},
    {"GTP_PORTS", "[2123,2152,3386]"},
};

static const struct ids_interval everything = {{0, 0}, {UINT64_MAX, UINT64_MAX}};
static const struct ids_interval every_port = {{0, 0}, {0, UINT16_MAX}};

struct interval_list {
    struct ids_interval *items;
    size_t count, capacity;
};

bool parser_define_variables(struct ids_parser *p, const struct ids_variable *variables,
                             size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (!parser_remember(p, KEY_VARIABLE, span_of(variables[i].name), variables[i].value))
            return false;
    return true;
}

bool parser_define_standard_variables(struct ids_parser *p)
{
    return parser_define_variables(p, defaults, ARRAY_LEN(defaults));
}

static struct ids_point after(struct ids_point point)
{
    return (struct ids_point){point.high + (point.low == UINT64_MAX), point.low + 1};
}

static struct ids_point before(struct ids_point point)
{
    return (struct ids_point){point.high - (point.low == 0), point.low - 1};
}

static bool add(struct ids_parser *p, struct interval_list *list, struct ids_interval interval)
{
    if (!ARRAY_RESERVE(list->items, list->capacity, list->count + 1))
        return parser_nomem(p);
    list->items[list->count++] = interval;
    return true;
}

static int compare_firsts(const void *a, const void *b)
{
    const struct ids_interval *x = a, *y = b;
    return ids_point_is_below(y->first, x->first) - ids_point_is_below(x->first, y->first);
}

/* Sorts the intervals, and joins those that overlap. */
static void merge(struct interval_list *list)
{
    if (list->count < 2)
        return;
    qsort(list->items, list->count, sizeof *list->items, compare_firsts);
    size_t last = 0;
    for (size_t i = 1; i < list->count; i++) {
        if (ids_point_is_below(list->items[last].last, list->items[i].first))
            list->items[++last] = list->items[i];
        else if (ids_point_is_below(list->items[last].last, list->items[i].last))
            list->items[last].last = list->items[i].last;
    }
    list->count = last + 1;
}

/* Adds to `out` what is in `kept` and not in `cut`. */
static bool add_difference(struct ids_parser *p, struct interval_list *kept,
                           struct interval_list *cut, struct interval_list *out)
{
    merge(kept);
    merge(cut);
    for (size_t i = 0, j = 0; i < kept->count; i++) {
        struct ids_interval rest = kept->items[i];
        bool left = true;
        for (; j < cut->count && !ids_point_is_below(rest.last, cut->items[j].first); j++) {
            const struct ids_interval *hole = &cut->items[j];
            if (ids_point_is_below(hole->last, rest.first))
                continue;
            if (ids_point_is_below(rest.first, hole->first) &&
                !add(p, out, (struct ids_interval){rest.first, before(hole->first)}))
                return false;
            left = ids_point_is_below(hole->last, rest.last);
            if (!left)
                break;
            rest.first = after(hole->last);
        }
        if (left && !add(p, out, rest))
            return false;
    }
    return true;
}

/* Reads 80, 1024:, :1023 or 1:100. */
static bool read_ports(struct span text, struct ids_interval *out)
{
    bool range = span_find(text, ':') < text.len;
    struct span first = span_cut(&text, ':'), last = range ? text : first;
    *out = every_port;
    return (first.len || last.len) && (!first.len || span_number(first, &out->first.low)) &&
           (!last.len || span_number(last, &out->last.low)) && out->last.low <= UINT16_MAX;
}

/* Reads an address, a range with a hyphen, or a network with a prefix length or an IPv4 netmask. */
static bool read_addresses(struct span text, struct ids_interval *out)
{
    if (span_find(text, '-') < text.len)
        return ids_address_parse(span_cut(&text, '-'), &out->first) &&
               ids_address_parse(text, &out->last);
    bool masked = span_find(text, '/') < text.len;
    struct span address = span_cut(&text, '/');
    if (!ids_address_parse(address, &out->first))
        return false;
    uint64_t width = span_find(address, ':') < address.len ? 128 : 32, bits = width;
    struct ids_point netmask;
    if (width == 32 && ids_address_parse(text, &netmask))
        bits = (uint64_t)__builtin_popcount((uint32_t)netmask.low);
    else if (masked && (!span_number(text, &bits) || bits > width))
        return false;
    uint64_t spare = width - bits;
    struct ids_point host = {spare > 64 ? UINT64_MAX >> (128 - spare) : 0,
                             spare >= 64 ? UINT64_MAX : (UINT64_C(1) << spare) - 1};
    out->first = (struct ids_point){out->first.high & ~host.high, out->first.low & ~host.low};
    out->last = (struct ids_point){out->first.high | host.high, out->first.low | host.low};
    return true;
}

/* Cuts off the text up to the next comma that is outside brackets. */
static struct span next_member(struct span *rest)
{
    size_t at = 0;
    for (int depth = 0; at < rest->len && (depth || rest->data[at] != ','); at++)
        depth += (rest->data[at] == '[') - (rest->data[at] == ']');
    struct span member = span_trim(span_head(*rest, at));
    *rest = span_trim(span_from(*rest, at + 1));
    return member;
}

static bool compile(struct ids_parser *p, struct span text, int kind, unsigned depth,
                    const struct ids_intervals **out);
static bool add_list(struct ids_parser *p, struct span text, int kind, unsigned depth,
                     struct interval_list *out);

/* Adds the value of $NAME. An error in that value is reported at the place where the rule uses
 * it. */
static bool add_variable(struct ids_parser *p, struct span text, int kind, unsigned depth,
                         struct interval_list *out)
{
    const char *value = parser_recall(p, KEY_VARIABLE, span_from(text, 1));
    if (!value)
        return parser_skip(p, "variable %.*s is not defined", SPAN_ARGS(text));
    const struct ids_intervals *intervals;
    if (!compile(p, span_unquote(span_trim(span_of(value))), kind, depth + 1, &intervals)) {
        char cause[sizeof p->message];
        memcpy(cause, p->message, sizeof cause);
        if (p->fault == FAULT_INVALID && !strstr(cause, " (in the value of $"))
            parser_invalid(p, text, "%.160s (in the value of %.*s)", cause, SPAN_ARGS(text));
        p->fault_at = text.data;
        return false;
    }
    for (size_t i = 0; i < intervals->count; i++)
        if (!add(p, out, intervals->items[i]))
            return false;
    return true;
}

static bool add_member(struct ids_parser *p, struct span text, int kind, unsigned depth,
                       struct interval_list *out)
{
    if (depth > MAX_DEPTH)
        return parser_invalid(p, text, "header: lists or variables nest more than %d deep",
                              MAX_DEPTH);
    if (text.len >= 2 && text.data[0] == '[' && text.data[text.len - 1] == ']')
        return add_list(p, span_trim((struct span){text.data + 1, text.len - 2}), kind, depth + 1,
                        out);
    if (text.len && text.data[0] == '$')
        return add_variable(p, text, kind, depth, out);
    struct ids_interval interval = kind == KEY_PORTS ? every_port : everything;
    if (span_is(text, "any") ||
        ((kind == KEY_PORTS ? read_ports(text, &interval) : read_addresses(text, &interval)) &&
         !ids_point_is_below(interval.last, interval.first)))
        return add(p, out, interval);
    return parser_expected(p,
                           kind == KEY_PORTS ? "a port, a range, a list, a variable or 'any'"
                                             : "an address, a network, a list, a variable or 'any'",
                           text);
}

static bool add_list(struct ids_parser *p, struct span text, int kind, unsigned depth,
                     struct interval_list *out)
{
    struct interval_list kept = {0}, cut = {0};
    bool ok = true, any_kept = false;
    do {
        struct span member = next_member(&text);
        bool negated = false;
        while (span_eat(&member, "!"))
            negated = !negated;
        any_kept |= !negated;
        ok = add_member(p, member, kind, depth, negated ? &cut : &kept);
    } while (ok && text.len);
    ok = ok && (any_kept || add(p, &kept, kind == KEY_PORTS ? every_port : everything)) &&
         add_difference(p, &kept, &cut, out);
    free(kept.items);
    free(cut.items);
    return ok;
}

/* Compiles a list into the set's arena, once for each distinct text. */
static bool compile(struct ids_parser *p, struct span text, int kind, unsigned depth,
                    const struct ids_intervals **out)
{
    assert(kind == KEY_ADDRESSES || kind == KEY_PORTS);
    *out = parser_recall(p, (uint64_t)kind, text);
    if (*out)
        return true;
    struct interval_list list = {0};
    bool ok = add_list(p, text, kind, depth, &list);
    size_t size = list.count * sizeof *list.items;
    struct ids_intervals *intervals =
        ok ? arena_alloc(&p->set->arena, sizeof *intervals + size) : NULL;
    if (intervals) {
        intervals->count = list.count;
        if (size)
            memcpy(intervals->items, list.items, size);
    }
    free(list.items);
    *out = intervals;
    return ok && parser_remember(p, (uint64_t)kind, text, intervals) && intervals;
}

bool parse_intervals(struct ids_parser *p, struct span text, int kind,
                     const struct ids_intervals **out)
{
    *out = NULL;
    if (span_is(text, "any"))
        return true;
    if (!compile(p, text, kind, 0, out))
        return false;
    return (*out)->count || parser_skip(p, "%.*s leaves no %s to match", SPAN_ARGS(text),
                                        kind == KEY_PORTS ? "port" : "address");
}
