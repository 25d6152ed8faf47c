/* Each function takes its part from the front of *rest, or returns false. */
#include "cli/plain_reply.h"

enum {
    MAX_DIGITS = 18 /* Any number of this length fits in 63 bits. */
};

static inline bool take(struct span *rest, const char *text)
{
    size_t len = strlen(text);
    if (rest->len < len || memcmp(rest->data, text, len) != 0)
        return false;
    *rest = span_from(*rest, len);
    return true;
}

static bool take_number(struct span *rest, uint64_t *out)
{
    size_t len = 0;
    for (*out = 0; len < MIN(rest->len, MAX_DIGITS) && ascii_is_digit(rest->data[len]); len++)
        *out = *out * 10 + (rest->data[len] - '0');
    *rest = span_from(*rest, len);
    return len;
}

/* A string with its quotes. */
static bool take_rule(struct span *rest, struct findings *out, struct finding *finding)
{
    if (!take(rest, "\""))
        return false;
    size_t len = json_plain_length(rest->data, rest->len);
    char *rule = arena_alloc(&out->places, len + 1);
    if (!rule)
        return false;
    memcpy(rule, rest->data, len);
    rule[len] = '\0';
    finding->rule = rule;
    *rest = span_from(*rest, len);
    return take(rest, "\"");
}

static bool take_match(struct span *rest, struct findings *out)
{
    struct finding match = {.start = START_UNKNOWN};
    return take(rest, "{\"rule\":") && take_rule(rest, out, &match) &&
           (!take(rest, ",\"start\":") || take_number(rest, &match.start)) &&
           take(rest, ",\"end\":") && take_number(rest, &match.end) && take(rest, "}") &&
           finding_add(&out->found, match);
}

static bool take_count(struct span *rest, struct findings *out)
{
    struct finding count = {0};
    return take_rule(rest, out, &count) && take(rest, ":") && take_number(rest, &count.count) &&
           finding_add(&out->found, count);
}

bool plain_reply_read(struct span line, struct findings *out)
{
    uint64_t unused;
    findings_clear(out);
    if (!take(&line, "{\"ok\":true,\"generation\":") || !take_number(&line, &unused) ||
        !take(&line, ",\"bytes\":") || !take_number(&line, &unused) ||
        !take(&line, ",\"scan_us\":") || !take_number(&line, &unused))
        return false;
    bool counts = take(&line, ",\"counts\":{");
    if (!counts && !take(&line, ",\"matches\":["))
        return false;
    while (!take(&line, counts ? "}}\n" : "]}\n")) {
        if ((out->found.count && !take(&line, ",")) ||
            !(counts ? take_count : take_match)(&line, out))
            return false;
    }
    return true;
}
