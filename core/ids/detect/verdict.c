/* Gathering the verdicts of several messages in one. */
#include "core/ids/detect/set.h"

enum {
    MAX_UNREAD_RULES = 10
};

bool ids_verdict_note(struct ids_verdict *verdict, uint32_t rule, const char *reason)
{
    size_t count = reason ? verdict->incomplete_count : verdict->alert_count, at = count;
    for (size_t low = 0; low < at;) {
        size_t middle = (low + at) / 2;
        uint32_t other = reason ? verdict->incomplete[middle].rule : verdict->alerts[middle];
        if (other == rule)
            return true;
        if (other < rule)
            low = middle + 1;
        else
            at = middle;
    }
    if (reason) {
        if (!ARRAY_RESERVE(verdict->incomplete, verdict->incomplete_capacity, count + 1))
            return false;
        memmove(verdict->incomplete + at + 1, verdict->incomplete + at,
                (count - at) * sizeof *verdict->incomplete);
        verdict->incomplete[at] = (struct riffle_incomplete){reason, rule};
        verdict->incomplete_count++;
        return true;
    }
    if (!ARRAY_RESERVE(verdict->alerts, verdict->alert_capacity, count + 1))
        return false;
    memmove(verdict->alerts + at + 1, verdict->alerts + at, (count - at) * sizeof *verdict->alerts);
    verdict->alerts[at] = rule;
    verdict->alert_count++;
    return true;
}

bool ids_verdict_merge(struct ids_verdict *total, const struct ids_verdict *part)
{
    bool ok = true;
    for (size_t i = 0; ok && i < part->alert_count; i++)
        ok = ids_verdict_note(total, part->alerts[i], NULL);
    for (size_t i = 0; ok && i < part->incomplete_count; i++)
        ok = ids_verdict_note(total, part->incomplete[i].rule, part->incomplete[i].reason);
    return ok;
}

bool ids_verdict_note_unread(struct ids_verdict *verdict, const struct ids_set *set, ids_apps app,
                             const char *reason)
{
    for (uint32_t i = 0, noted = 0; i < set->rule_count && noted < MAX_UNREAD_RULES; i++) {
        const struct ids_rule *rule = &set->rules[i];
        if (app && (rule->units != IDS_UNIT_TRANSACTION || !(rule->apps & app)))
            continue;
        if (!ids_verdict_note(verdict, i, reason))
            return false;
        noted++;
    }
    return true;
}

void ids_verdict_fini(struct ids_verdict *verdict)
{
    free(verdict->alerts);
    free(verdict->incomplete);
    *verdict = (struct ids_verdict){0};
}
