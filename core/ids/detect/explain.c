/* `riffle explain` for an IDS set: the fast pattern of each rule, and the automata that find
 * them. */
#include "core/matcher/explain.h"
#include "core/ids/detect/set.h"

enum {
    SHOWN_BYTES = 40
};

/* Writes the start of a content in the notation of rules, with unprintable bytes in hex between
 * bars. `out` holds 3 * SHOWN_BYTES + 8 bytes. */
static void spell(const struct ids_content *content, char *out)
{
    bool hex = false;
    for (size_t i = 0; i < MIN(content->len, SHOWN_BYTES); i++) {
        uint8_t c = content->bytes[i];
        bool plain = c >= ' ' && c <= '~' && !strchr("|\";\\", c);
        const char *before = plain == hex ? "|" : hex ? " " : "";
        out += plain ? sprintf(out, "%s%c", before, c) : sprintf(out, "%s%02x", before, c);
        hex = !plain;
    }
    sprintf(out, "%s%s", hex ? "|" : "", content->len > SHOWN_BYTES ? "..." : "");
}

static void explain_rule(const struct ids_set *set, uint32_t index, struct explain *out)
{
    struct ids_fast_pattern fast = ids_fast_pattern_of(set, &set->rules[index]);
    if (!fast.group) {
        out->rule(out, index, "always", "it needs no buffer, so every message tries it", 0);
        return;
    }
    const struct ids_view *view = &set->views[fast.group->view];
    const char *name = ids_buffer_info(view->buffer)->name;
    char reason[400], pattern[3 * SHOWN_BYTES + 8];
    if (fast.content) {
        spell(fast.content, pattern);
        snprintf(reason, sizeof reason, "it sleeps until \"%s\" is in %s%s", pattern,
                 view->transform.kind ? "the transformed " : "", name);
    } else {
        snprintf(reason, sizeof reason, "it has no content to wait for, so every %s tries it",
                 name);
    }
    out->rule(out, index, fast.content ? "fast-pattern" : "always", reason, 0);
}

void ids_set_explain(const struct ids_set *set, struct explain *out)
{
    for (uint32_t i = 0; i < set->rule_count; i++)
        explain_rule(set, i, out);
    /* A matcher's own numbers for its literals mean nothing to the reader, but its automata do. */
    struct explain_relay relay = explain_remap(out, NULL, NULL);
    for (size_t i = 0; i < set->prefilter.filter_count; i++) {
        const struct matcher *matcher = set->prefilter.filters[i].matcher;
        if (matcher)
            matcher->ops->explain(matcher, &relay.explain);
    }
}
