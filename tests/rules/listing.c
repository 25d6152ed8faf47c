#include "tests/rules/listing.h"

#include <inttypes.h>
#include <stdio.h>

#include "core/base/error.h"

static char listing[4096];

static FILE *begin(void)
{
    listing[0] = '\0';
    return fmemopen(listing, sizeof listing, "w");
}

static void list_rule(FILE *out, struct riffle_rule rule)
{
    static const char letters[] = " ismHLV8Wx";
    char pattern[256], quote = rule.flags & RIFFLE_LITERAL ? '"' : '/';
    error_escape(pattern, sizeof pattern, rule.pattern, rule.length);
    fprintf(out, "%s=%c%s%c", rule.id, quote, pattern, quote);
    for (unsigned bit = 1; letters[bit]; bit++)
        if (rule.flags >> bit & 1)
            fputc(letters[bit], out);
    if (rule.min_offset || rule.max_offset || rule.min_length)
        fprintf(out, "{%" PRIu64 ",%" PRIu64 ",%" PRIu64 "}", rule.min_offset, rule.max_offset,
                rule.min_length);
    for (size_t i = 0; i < rule.tag_count; i++)
        fprintf(out, "#%s", rule.tags[i]);
    fprintf(out, "%s;", rule.metadata ? rule.metadata : "");
}

const char *list_rules(const struct riffle_rules *rules)
{
    FILE *out = begin();
    for (uint32_t i = 0; i < rules->count; i++)
        list_rule(out, rules_get(rules, i));
    fclose(out);
    return listing;
}

const char *list_notices(const struct notices *notices)
{
    FILE *out = begin();
    for (size_t i = 0; i < notices->count; i++)
        fprintf(out, "%s@%u:%u;", notices->items[i].id, notices->items[i].line,
                notices->items[i].column);
    fclose(out);
    return listing;
}
