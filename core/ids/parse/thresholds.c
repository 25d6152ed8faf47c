/* threshold.config, which limits or silences rules without editing them:
 *
 *     threshold gen_id 1, sig_id 2002, type limit, track by_src, count 1, seconds 60
 *     suppress gen_id 1, sig_id 2003, track by_dst, ip 192.0.2.0/24
 *
 * As in Suricata, a threshold for one sid replaces that rule's own, and one for sig_id 0 applies to
 * the rules that have none. */
#include "core/ids/parse/loader.h"

/* Takes `NAME NUMBER,` off the front. */
static bool take_id(struct ids_parser *p, struct span *rest, const char *name, uint32_t *out)
{
    struct span field = span_cut(rest, ',');
    return span_eat(&field, name) ? parse_u32(p, field, 0, out) : parser_expected(p, name, field);
}

static bool read_suppression(struct ids_parser *p, struct span rest,
                             struct ids_suppression suppression)
{
    static const char *const tracks[] = {"by_src", "by_dst", "by_either", NULL};
    if (rest.len) {
        struct span field = span_cut(&rest, ',');
        int track = span_eat(&field, "track") ? span_choice(field, tracks) : -1;
        if (track < 0 || !span_eat(&rest, "ip"))
            return parser_expected(p, "'track' with by_src, by_dst or by_either, and 'ip'", field);
        suppression.by_src = track != 1;
        suppression.by_dest = track != 0;
        if (!parse_intervals(p, rest, KEY_ADDRESSES, &suppression.addresses))
            return false;
    }
    struct ids_set *set = p->set;
    if (!ARRAY_RESERVE(set->suppressions, set->suppression_capacity, set->suppression_count + 1))
        return parser_nomem(p);
    set->suppressions[set->suppression_count++] = suppression;
    return true;
}

static bool read_threshold(struct ids_parser *p, struct span rest, uint32_t gid, uint32_t sid)
{
    struct ids_set *set = p->set;
    p->draft.rule.threshold_count = 0;
    if (!parse_threshold(p, rest, false))
        return false;
    const struct ids_threshold *threshold =
        arena_copy(&set->arena, p->thresholds, sizeof *threshold);
    if (!threshold)
        return parser_nomem(p);
    /* A line may well be about a rule that is not in this set. */
    uint64_t id = (uint64_t)gid << 32 | sid;
    size_t first =
        sid ? strmap_get(&p->names, KEY_SID, (struct span){(const uint8_t *)&id, sizeof id}) : 0;
    for (size_t i = first; i < set->rule_count && (!sid || i == first); i++) {
        struct ids_rule *rule = &set->rules[i];
        if (sid && rule->threshold_count && rule->thresholds[0].kind == THRESHOLD_DETECTION)
            return parser_skip(
                p, "the rule has a detection_filter, which a threshold does not replace");
        if (sid || (!rule->threshold_count && (!gid || gid == rule->signature.gid))) {
            rule->thresholds = threshold;
            rule->threshold_count = 1;
        }
    }
    return true;
}

static bool read_line(struct ids_parser *p, struct span line)
{
    static const char *const kinds[] = {"suppress", "threshold", "event_filter", "rate_filter",
                                        NULL};
    line = span_trim(span_head(line, span_find(line, '#')));
    struct ids_option option = {.name = span_word(&line)};
    option.value = line;
    p->option = &option;
    int kind = span_choice(option.name, kinds);
    uint32_t gid = 0, sid = 0;
    bool ok;
    if (kind < 0)
        ok = parser_invalid(p, line, "expected threshold, event_filter or suppress, found '%.*s'",
                            SPAN_ARGS(option.name));
    else if (kind == 3)
        ok = parser_skip(p, "rate_filter is not supported");
    else
        ok = take_id(p, &line, "gen_id", &gid) && take_id(p, &line, "sig_id", &sid) &&
             (kind ? read_threshold(p, line, gid, sid)
                   : read_suppression(p, line, (struct ids_suppression){.gid = gid, .sid = sid}));
    p->option = NULL;
    return ok;
}

enum riffle_code loader_apply_thresholds(struct ids_loader *load)
{
    if (load->options.thresholds)
        return loader_read_lines(load, load->options.thresholds, true, read_line);
    enum riffle_code rc = RIFFLE_OK;
    for (size_t i = 0; rc == RIFFLE_OK && i < load->thresholds.count; i++)
        rc = loader_read_lines(load, load->thresholds.items[i], false, read_line);
    return rc;
}
