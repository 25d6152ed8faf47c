/* Choosing each rule's fast pattern. Any choice gives the same verdicts; a good one is a content
 * that ordinary traffic seldom holds. */
#include "core/ids/set.h"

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

struct ids_trigger ids_trigger_of(const struct ids_set *set, const struct ids_rule *rule)
{
    struct ids_trigger best = {0};
    unsigned best_score = 0;
    for (const struct ids_group *group = rule->groups; group < rule->groups + rule->group_count;
         group++) {
        if (group->absence == ABSENT_ONLY || group->absence == ABSENT_OR_ELSE)
            continue;
        if (!best.group)
            best.group = group;
        unsigned weight = is_monotonous(set, group->view) ? 1 : 4;
        for (size_t i = 0; !group->absence && i < group->step_count; i++) {
            const struct ids_step *step = &group->steps[i];
            if (step->kind == STEP_BASE64_DATA)
                break;
            if (step->kind != STEP_CONTENT || step->negated)
                continue;
            /* The rule's author has seen the traffic. */
            unsigned score =
                step->content.fast_pattern ? UINT32_MAX : weight * strength(&step->content);
            if (score > best_score) {
                best = (struct ids_trigger){group, &step->content};
                best_score = score;
            }
        }
    }
    return best;
}
