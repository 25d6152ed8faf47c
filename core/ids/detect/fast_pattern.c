/* Choosing each rule's fast pattern and traffic class. Any content that the rule needs gives the
 * same verdicts, so the choice is only about speed: a good one is rare in ordinary traffic.
 *
 * Every positive content gets a score for its length and variety, which is reduced in buffers
 * that vary little. In `http.method; content:"POST"; http.uri; content:"/gate.php";` the second
 * wins on both counts. A short content scores more if its place is fixed, as in `content:"|16
 * 03|"; depth:2;`, because it is then tested with one look-up and cannot match elsewhere. */
#include "core/ids/detect/set.h"

enum {
    SHORT_BYTES = 3,     /* A content this short is common, and slows a literal matcher. */
    FURTHEST_PLACE = 64, /* From either end. */
    PLACE_STRENGTH = 6,  /* A fixed place is worth as much as two more letters. */
    FEW_PORTS = 64,      /* The most ports that a rule of TRAFFIC_FEW_PORTS may name. */
    WEB_PORT = 80,
    UNKNOWN = -1,
};

/* Estimates how rare a content is. A repeated byte counts 1, a new letter, 0x00 or 0xff counts
 * 3, and any other new byte counts 4. */
static unsigned strength(const struct ids_content *content)
{
    uint64_t seen[4] = {0};
    unsigned score = 0;
    for (size_t i = 0; i < MIN(content->len, 64); i++) {
        uint8_t c = content->bytes[i];
        score += ids_bit(seen, c) ? 1 : ascii_is_letter(c) || c == 0 || c == 0xff ? 3 : 4;
        ids_set_bit(seen, c);
    }
    return score;
}

/* Whether the view is of a buffer that holds much the same words in every message. */
static bool varies_little(const struct ids_set *set, uint32_t view)
{
    static const char *const names[] = {"http.method",      "http.header_names", "http.stat_code",
                                        "http.stat_msg",    "http.protocol",     "http.connection",
                                        "http.accept",      "http.accept_enc",   "http.accept_lang",
                                        "http.content_type"};
    const char *name = ids_buffer_info(set->views[view].buffer)->name;
    for (size_t i = 0; i < ARRAY_LEN(names); i++)
        if (strcmp(name, names[i]) == 0)
            return true;
    return false;
}

/* The offset at which a content must end, if its window is exactly as long as it is. `cursor` is
 * the offset at which the step before it must end. Either may be UNKNOWN. */
static int64_t fixed_end(const struct ids_step *step, int64_t cursor)
{
    assert(step->kind == STEP_CONTENT);
    const struct ids_content *content = &step->content;
    struct ids_operand start = step->relative ? content->distance : content->offset;
    struct ids_operand window = step->relative ? content->within : content->depth;
    int64_t base = step->relative ? cursor : 0;
    if (base == UNKNOWN || start.variable || window.variable ||
        window.value != (int64_t)content->len || base + start.value < 0)
        return UNKNOWN;
    return base + start.value + content->len;
}

struct fast_pattern_choice {
    struct ids_fast_pattern fast;
    unsigned score;
};

/* Scores one content, and makes it the choice if it is the best so far. */
static void offer(struct fast_pattern_choice *best, struct ids_fast_pattern fast, int64_t end,
                  unsigned weight)
{
    assert(fast.content->len > 0);
    const struct ids_content *content = fast.content;
    bool brief = content->len <= SHORT_BYTES;
    fast.anchored = brief && (content->endswith || (end != UNKNOWN && end <= FURTHEST_PLACE));
    fast.place = content->endswith || !fast.anchored ? -1 : (int32_t)end - 1;
    /* Nearly every buffer holds a given byte somewhere. */
    if (content->len == 1 && !fast.anchored)
        return;
    /* A content marked fast_pattern wins, since the rule's author has seen the traffic. Only a
     * short one can be beaten. */
    unsigned score = weight * (strength(content) + (fast.anchored ? PLACE_STRENGTH : 0));
    if (content->fast_pattern)
        score = brief ? 2 * score : UINT32_MAX;
    if (score > best->score)
        *best = (struct fast_pattern_choice){fast, score};
}

/* Offers each positive content of the group. Those after base64_data match decoded bytes, which
 * the prefilter does not see. */
static void offer_group(struct fast_pattern_choice *best, const struct ids_set *set,
                        const struct ids_group *group)
{
    unsigned weight = varies_little(set, group->view) ? 1 : 4;
    int64_t cursor = 0;
    for (size_t i = 0; i < group->step_count && group->steps[i].kind != STEP_BASE64_DATA; i++) {
        const struct ids_step *step = &group->steps[i];
        if (!ids_step_moves_cursor(step))
            continue;
        cursor = step->kind == STEP_CONTENT ? fixed_end(step, cursor) : UNKNOWN;
        if (step->kind == STEP_CONTENT)
            offer(best, (struct ids_fast_pattern){.group = group, .content = &step->content},
                  cursor, weight);
    }
}

/* Whether the ports are so few, and so far from the web, that most messages have none of them. */
static bool are_few(const struct ids_intervals *ports)
{
    uint64_t count = 0;
    for (size_t i = 0; ports && i < ports->count; i++)
        count += ports->items[i].last.low - ports->items[i].first.low + 1;
    return ports && count <= FEW_PORTS &&
           !ids_intervals_contain(ports, (struct ids_point){.low = WEB_PORT});
}

/* Only rules on the payload, or on no buffer, need a class. Any other buffer is present only in
 * messages of its own protocol. */
static void choose_traffic_class(const struct ids_rule *rule, struct ids_fast_pattern *fast)
{
    if (fast->group && fast->group->view != IDS_PAYLOAD)
        return;
    for (size_t i = 0; i < rule->test_count; i++) {
        const struct ids_test *test = &rule->tests[i];
        if (test->kind == TEST_FACT && test->fact != IDS_FACT_IP_PROTO && !test->or_next &&
            !(i && test[-1].or_next)) {
            fast->traffic_class = TRAFFIC_FACT + test->fact;
            return;
        }
    }
    if (!(rule->apps & IDS_APP_HTTP) || (rule->protos[0] && rule->protos[0] != IDS_TCP)) {
        fast->traffic_class = TRAFFIC_NOT_WEB;
    } else if (are_few(rule->dest_ports) || are_few(rule->src_ports)) {
        fast->traffic_class = TRAFFIC_FEW_PORTS;
        fast->ports = are_few(rule->dest_ports) ? rule->dest_ports : rule->src_ports;
    }
}

struct ids_fast_pattern ids_fast_pattern_of(const struct ids_set *set, const struct ids_rule *rule)
{
    struct fast_pattern_choice best = {0};
    for (size_t i = 0; i < rule->group_count; i++) {
        const struct ids_group *group = &rule->groups[i];
        /* This group can match without its buffer, so none of its contents is required. */
        if (group->absence)
            continue;
        if (!best.fast.group)
            best.fast.group = group;
        offer_group(&best, set, group);
    }
    choose_traffic_class(rule, &best.fast);
    return best.fast;
}
