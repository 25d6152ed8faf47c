/* The keywords that describe a rule and are no condition on a message. */
#include <stdio.h>

#include "core/ids/parse/parser.h"

/* The release of Suricata whose rule language riffle follows, as major, minor and patch. */
static const uint64_t language_version = 8 * 1000000 + 0 * 1000 + 0;

/* Suricata lets a message hold bare quotes. But one that is followed by a keyword and a colon is a
 * forgotten semicolon, which would drop a condition. */
static bool check_quotes(struct ids_parser *p, struct span text)
{
    for (size_t at; (at = span_find(text, '"')) < text.len;) {
        bool escaped = at && text.data[at - 1] == '\\';
        text = span_trim(span_from(text, at + 1));
        if (!escaped && keyword_find(span_head(text, span_find(text, ':'))))
            return parser_expected(p, "';' after the closing quote", text);
    }
    return true;
}

bool parse_msg(struct ids_parser *p, struct span value, int variant)
{
    struct span text = span_unquote(value);
    if (value.data[0] == '"' && text.len == value.len)
        return parser_expected(p, "a closing quote and ';'", value);
    if (!check_quotes(p, text))
        return false;
    if (span_find(text, '\\') < text.len) {
        uint8_t *plain = arena_alloc(&p->scratch, text.len);
        if (!plain)
            return parser_nomem(p);
        size_t len = 0;
        for (size_t i = 0; i < text.len; i++) {
            i += text.data[i] == '\\' && i + 1 < text.len;
            plain[len++] = text.data[i];
        }
        text = (struct span){plain, len};
    }
    p->draft.rule.signature.msg = arena_printable(&p->set->arena, text);
    return p->draft.rule.signature.msg || parser_nomem(p);
}

bool parse_identity(struct ids_parser *p, struct span value, int variant)
{
    struct ids_signature *signature = &p->draft.rule.signature;
    switch (variant) {
    case META_SID:
        if (signature->sid)
            return parser_invalid(p, p->option->name, "the rule has a second sid");
        return parse_u32(p, value, 1, &signature->sid);
    case META_GID:
        return parse_u32(p, value, 0, &signature->gid);
    case META_REV:
        return parse_u32(p, value, 0, &signature->rev);
    default:
        p->draft.has_priority = true;
        return parse_u32(p, value, 0, &signature->severity);
    }
}

bool parse_classtype(struct ids_parser *p, struct span value, int variant)
{
    static const struct ids_class unknown = {"Unknown Classtype", 3};
    const struct ids_class *class = parser_recall(p, KEY_CLASS, span_unquote(value));
    if (!class) {
        /* Defining it here leaves one warning for each name. */
        class = &unknown;
        snprintf(p->warning, sizeof p->warning,
                 "classtype '%.*s' is not in classification.config, so its severity is 3",
                 SPAN_ARGS(value));
        if (!parser_remember(p, KEY_CLASS, span_unquote(value), class))
            return false;
    }
    p->draft.rule.signature.category = class->description;
    if (!p->draft.has_priority)
        p->draft.rule.signature.severity = class->priority;
    return true;
}

/* A rule may have several metadata options, which are joined with commas. */
bool parse_metadata(struct ids_parser *p, struct span value, int variant)
{
    struct span *all = &p->draft.metadata;
    if (!all->len) {
        *all = value;
        return true;
    }
    size_t len = all->len + 1 + value.len;
    if (len > UINT16_MAX)
        return parser_skip(p, "the rule has more than 64 KiB of metadata");
    uint8_t *joined = arena_alloc(&p->scratch, len);
    if (!joined)
        return parser_nomem(p);
    memcpy(joined, all->data, all->len);
    joined[all->len] = ',';
    memcpy(joined + all->len + 1, value.data, value.len);
    *all = (struct span){joined, len};
    return true;
}

bool parse_target(struct ids_parser *p, struct span value, int variant)
{
    static const char *const names[] = {"src_ip", "dest_ip", "dst_ip", NULL};
    int choice = span_choice(value, names);
    p->draft.rule.signature.target = choice ? IDS_TARGET_DEST : IDS_TARGET_SRC;
    return choice >= 0 || parser_expected(p, "src_ip or dest_ip", value);
}

bool parse_alerts(struct ids_parser *p, struct span value, int alerts)
{
    p->draft.rule.alerts = alerts;
    return true;
}

bool parse_bypass(struct ids_parser *p, struct span value, int variant)
{
    p->draft.bypass = true;
    return true;
}

/* Accepts a keyword that has no bearing on whether the rule matches. */
bool parse_remark(struct ids_parser *p, struct span value, int variant)
{
    return true;
}

/* Whether all of some comparisons hold, as in ">= 7.0.3 < 8". */
static bool version_holds(struct span text)
{
    bool holds = true;
    while (holds && text.len) {
        bool below = span_eat(&text, "<"), above = !below && span_eat(&text, ">");
        bool equal = span_eat(&text, "=");
        struct span parts = span_word(&text);
        uint64_t version = 0;
        for (int i = 0; i < 3; i++) {
            uint64_t part = 0;
            if (parts.len && (!span_number(span_cut(&parts, '.'), &part) || part > 999))
                return false;
            version = version * 1000 + part;
        }
        holds = version == language_version ? equal : language_version < version ? below : above;
    }
    return holds;
}

/* Evaluates one clause of `requires`: "keyword NAME", or "version" and alternatives separated by
 * bars. Any other clause is not met. */
static bool requirement_holds(struct span text)
{
    if (span_eat(&text, "keyword"))
        return keyword_find(text) || ids_buffer_find(text) >= 0 || ids_fact_find(text) >= 0;
    if (!span_eat(&text, "version"))
        return false;
    while (text.len)
        if (version_holds(span_cut(&text, '|')))
            return true;
    return false;
}

bool parse_requires(struct ids_parser *p, struct span value, int variant)
{
    while (value.len) {
        struct span requirement = span_cut(&value, ',');
        if (!requirement_holds(requirement))
            return parser_skip(p, "the rule requires '%.*s'", SPAN_ARGS(requirement));
    }
    return true;
}
