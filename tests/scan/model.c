#include "tests/scan/model.h"

#include <inttypes.h>
#include <stdio.h>

void model_random_text(struct random *random, uint8_t *text, size_t len)
{
    static const char letters[] = "aaaabbbbAB \n";
    for (size_t i = 0; i < len; i++)
        text[i] = (uint8_t)letters[random_below(random, sizeof letters - 1)];
}

struct model_rule model_random_rule(struct random *random, unsigned shapes, bool plain)
{
    struct model_rule rule = {.shape = random_below(random, shapes)};
    size_t len = random_between(random, 1, random_below(random, 4) ? 4 : sizeof rule.word - 1);
    for (size_t i = 0; i < len; i++)
        rule.word[i] = "aabbA"[random_below(random, 5)];
    rule.flags = random_below(random, 3) ? 0 : RIFFLE_CASELESS;
    rule.tagged = random_below(random, 2);
    if (plain)
        return rule;
    rule.flags |= random_below(random, 4) ? 0 : RIFFLE_ONCE;
    rule.min_offset = random_below(random, 5) ? 0 : random_below(random, 40);
    rule.max_offset = random_below(random, 5) ? 0 : rule.min_offset + random_between(random, 1, 60);
    return rule;
}

void model_random(struct model *model, struct random *random, size_t count, unsigned shapes)
{
    bool plain = random_below(random, 2);
    model->count = count;
    model->whole = false;
    for (size_t i = 0; i < count; i++)
        model->rules[i] = model_random_rule(random, shapes, plain);
    model->rules[0].tagged = true;
}

struct riffle_rules *model_rules(const struct model *model)
{
    static const char *const after[SHAPE_COUNT] = {"", "+", "\\b", "$|\\n", ")?", "(?!a)"};
    struct riffle_rules *rules = riffle_rules_new();
    for (size_t i = 0; i < model->count; i++) {
        const struct model_rule *rule = &model->rules[i];
        const char *tag = rule->tagged ? "x" : "y";
        char pattern[32];
        int len =
            snprintf(pattern, sizeof pattern, "%s%s%s", rule->shape == SHAPE_OPTIONAL ? "(?:" : "",
                     rule->word, after[rule->shape]);
        struct riffle_rule source = {.pattern = (const uint8_t *)pattern,
                                     .length = (size_t)len,
                                     .flags = rule->flags |
                                              (rule->shape == SHAPE_LITERAL ? RIFFLE_LITERAL : 0),
                                     .min_offset = rule->min_offset,
                                     .max_offset = rule->max_offset,
                                     .tags = &tag,
                                     .tag_count = 1};
        struct riffle_error err;
        ck_assert_msg(riffle_rules_add(rules, &source, &err) == RIFFLE_OK, "%s", err.message);
    }
    return rules;
}

struct riffle_set *model_compile(const struct model *model, struct riffle_compile_options options)
{
    struct riffle_set *set;
    struct riffle_error err;
    options.whole = model->whole;
    enum riffle_code rc = riffle_compile(model_rules(model), &options, &set, &err);
    ck_assert_msg(rc == RIFFLE_OK, "%s", err.message);
    return set;
}

static bool same_byte(const struct model_rule *rule, uint8_t a, char b)
{
    return rule->flags & RIFFLE_CASELESS ? ascii_lower(a) == ascii_lower((uint8_t)b)
                                         : a == (uint8_t)b;
}

/* The start of the rule's word when it ends at `end`, or SIZE_MAX. */
static size_t word_start(const struct model_rule *rule, const uint8_t *data, size_t end)
{
    for (size_t left = strlen(rule->word); left; left--, end--)
        if (!end || !same_byte(rule, data[end - 1], rule->word[left - 1]))
            return SIZE_MAX;
    return end;
}

/* The leftmost start of a match that ends at `end`, or SIZE_MAX. */
static size_t match_start(const struct model_rule *rule, const uint8_t *data, size_t len,
                          size_t end)
{
    size_t start = word_start(rule, data, end);
    switch (rule->shape) {
    case SHAPE_RUN:
        for (; end && same_byte(rule, data[end - 1], strchr(rule->word, 0)[-1]); end--)
            start = MIN(start, word_start(rule, data, end));
        return start;
    case SHAPE_BOUNDARY:
        return end == len || !ascii_is_word(data[end]) ? start : SIZE_MAX;
    case SHAPE_DOLLAR:
        if (end && data[end - 1] == '\n')
            return end - 1;
        return end == len || (end + 1 == len && data[end] == '\n') ? start : SIZE_MAX;
    case SHAPE_OPTIONAL:
        return MIN(start, end);
    case SHAPE_LOOKAHEAD:
        return end == len || !same_byte(rule, data[end], 'a') ? start : SIZE_MAX;
    default:
        return start;
    }
}

static void scan_item(const struct model *model, const uint8_t *data, size_t len, uint32_t item,
                      const struct riffle_scan_options *options, struct riffle_result *out)
{
    bool seen[MODEL_MAX_RULES] = {0};
    for (size_t end = 0; end <= len; end++) {
        for (uint32_t i = 0; i < model->count; i++) {
            const struct model_rule *rule = &model->rules[i];
            bool once = options->report == RIFFLE_REPORT_FIRST || (rule->flags & RIFFLE_ONCE);
            if ((once && seen[i]) || (options->tag_count && !rule->tagged) ||
                end < rule->min_offset || (rule->max_offset && end > rule->max_offset))
                continue;
            size_t start = match_start(rule, data, len, end);
            if (start == SIZE_MAX || (model->whole && (start || end < len)))
                continue;
            if (!ARRAY_RESERVE(out->matches, out->match_capacity, out->match_count + 1))
                abort();
            out->matches[out->match_count++] =
                (struct riffle_match){options->start ? start : 0, end, i, item};
            seen[i] = true;
            if (options->report == RIFFLE_REPORT_ANY)
                return;
        }
    }
}

static void count_matches(struct riffle_result *result)
{
    uint64_t counts[MODEL_MAX_RULES] = {0};
    for (; result->match_count; result->match_count--)
        counts[result->matches[result->match_count - 1].rule]++;
    result->counts = calloc(MODEL_MAX_RULES, sizeof *result->counts);
    for (uint32_t rule = 0; result->counts && rule < MODEL_MAX_RULES; rule++)
        if (counts[rule])
            result->counts[result->count_count++] = (struct riffle_count){counts[rule], rule};
}

struct riffle_result model_scan(const struct model *model, const uint8_t *data, size_t len,
                                const struct riffle_scan_options *options)
{
    struct riffle_result result = {0};
    for (uint32_t item = 0; item < (options->sizes ? options->item_count : 1); item++) {
        size_t size = options->sizes ? options->sizes[item] : len;
        scan_item(model, data, size, item, options, &result);
        data += size;
    }
    if (options->count)
        count_matches(&result);
    size_t most = options->max_matches ? options->max_matches : RIFFLE_DEFAULT_MAX_MATCHES;
    result.truncated = result.match_count > most;
    result.match_count = MIN(result.match_count, most);
    return result;
}

/* Check's assertions are slow even when they hold, so the loops do without them. */
void assert_same_result(const struct riffle_result *got, const struct riffle_result *expected,
                        size_t round)
{
    for (size_t i = 0; i < MIN(got->match_count, expected->match_count); i++) {
        const struct riffle_match *a = &got->matches[i], *b = &expected->matches[i];
        if (memcmp(a, b, sizeof *a) != 0)
            ck_abort_msg("round %zu, match %zu: item %u rule %u at %" PRIu64 "-%" PRIu64
                         ", expected item %u rule %u at %" PRIu64 "-%" PRIu64,
                         round, i, a->item, a->rule, a->start, a->end, b->item, b->rule, b->start,
                         b->end);
    }
    for (size_t i = 0; i < MIN(got->count_count, expected->count_count); i++)
        if (got->counts[i].rule != expected->counts[i].rule ||
            got->counts[i].count != expected->counts[i].count)
            ck_abort_msg("round %zu: the count of rule %u differs", round, got->counts[i].rule);
    ck_assert_msg(got->match_count == expected->match_count &&
                      got->count_count == expected->count_count &&
                      got->truncated == expected->truncated && !got->incomplete_count,
                  "round %zu: %zu matches, %zu counts, truncated %d, %zu incomplete; expected %zu, "
                  "%zu, %d, 0",
                  round, got->match_count, got->count_count, got->truncated, got->incomplete_count,
                  expected->match_count, expected->count_count, expected->truncated);
}
