/* Choosing each rule's fast pattern. Any choice gives the same verdicts; a good one is a content
 * that ordinary traffic seldom holds. */
#include "core/ids/detect/set.h"

enum {
    SHORT_BYTES = 3,     /* A content this short is common, and slows a literal matcher. */
    FURTHEST_PLACE = 64, /* From either end. */
    PLACE_STRENGTH = 6,
    FEW_PORTS = 64,
    WEB_PORT = 80,
    UNKNOWN = -1,
};

/* Bytes that differ from those before them count for more than repeats. */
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

/* These buffers hold much the same words in every message. */
static bool is_monotonous(const struct ids_set *set, uint32_t view)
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

/* Where a content must end, given where the cursor must be. Either may be UNKNOWN. */
static int64_t fixed_end(const struct ids_step *step, int64_t cursor)
{
    const struct ids_content *content = &step->content;
    struct ids_operand start = step->relative ? content->distance : content->offset;
    struct ids_operand window = step->relative ? content->within : content->depth;
    int64_t base = step->relative ? cursor : 0;
    if (base == UNKNOWN || start.variable || window.variable ||
        window.value != (int64_t)content->len || base + start.value < 0)
        return UNKNOWN;
    return base + start.value + content->len;
}

struct choice {
    struct ids_trigger trigger;
    unsigned score;
};

static void offer(struct choice *best, struct ids_trigger trigger, int64_t end, unsigned weight)
{
    const struct ids_content *content = trigger.content;
    bool brief = content->len <= SHORT_BYTES;
    trigger.placed = brief && (content->endswith || (end != UNKNOWN && end <= FURTHEST_PLACE));
    trigger.place = content->endswith || !trigger.placed ? -1 : (int32_t)end - 1;
    /* Nearly every buffer holds a given byte somewhere. */
    if (content->len == 1 && !trigger.placed)
        return;
    /* A rule's author has seen the traffic, and is overruled only on a short choice. */
    unsigned score = weight * (strength(content) + (trigger.placed ? PLACE_STRENGTH : 0));
    if (content->fast_pattern)
        score = brief ? 2 * score : UINT32_MAX;
    if (score > best->score)
        *best = (struct choice){trigger, score};
}

static void offer_group(struct choice *best, const struct ids_set *set,
                        const struct ids_group *group)
{
    unsigned weight = is_monotonous(set, group->view) ? 1 : 4;
    int64_t cursor = 0;
    for (size_t i = 0; i < group->step_count && group->steps[i].kind != STEP_BASE64_DATA; i++) {
        const struct ids_step *step = &group->steps[i];
        if (!ids_step_moves_cursor(step))
            continue;
        cursor = step->kind == STEP_CONTENT ? fixed_end(step, cursor) : UNKNOWN;
        if (step->kind == STEP_CONTENT)
            offer(best, (struct ids_trigger){.group = group, .content = &step->content}, cursor,
                  weight);
    }
}

static bool are_few(const struct ids_points *ports)
{
    uint64_t count = 0;
    for (size_t i = 0; ports && i < ports->count; i++)
        count += ports->intervals[i].last.low - ports->intervals[i].first.low + 1;
    return ports && count <= FEW_PORTS &&
           !ids_points_have(ports, (struct ids_point){.low = WEB_PORT});
}

/* Other buffers already tell protocols apart. */
static void choose_audience(const struct ids_rule *rule, struct ids_trigger *trigger)
{
    if (trigger->group && trigger->group->view != IDS_PAYLOAD)
        return;
    for (size_t i = 0; i < rule->test_count; i++) {
        const struct ids_test *test = &rule->tests[i];
        if (test->kind == TEST_FACT && test->fact != IDS_FACT_IP_PROTO && !test->or_next &&
            !(i && test[-1].or_next)) {
            trigger->audience = AUDIENCE_FACT + test->fact;
            return;
        }
    }
    if (!(rule->apps & IDS_APP_HTTP) || (rule->protos[0] && rule->protos[0] != IDS_TCP)) {
        trigger->audience = AUDIENCE_NOT_WEB;
    } else if (are_few(rule->dest_ports) || are_few(rule->src_ports)) {
        trigger->audience = AUDIENCE_FEW_PORTS;
        trigger->ports = are_few(rule->dest_ports) ? rule->dest_ports : rule->src_ports;
    }
}

struct ids_trigger ids_trigger_of(const struct ids_set *set, const struct ids_rule *rule)
{
    struct choice best = {0};
    for (size_t i = 0; i < rule->group_count; i++) {
        const struct ids_group *group = &rule->groups[i];
        if (group->absence)
            continue;
        if (!best.trigger.group)
            best.trigger.group = group;
        offer_group(&best, set, group);
    }
    choose_audience(rule, &best.trigger);
    return best.trigger;
}
