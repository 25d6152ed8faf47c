#include "core/set/tags.h"

#include "core/base/error.h"
#include "core/base/suggest.h"

static int by_name(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

static const char **find(const struct tags *tags, const char *name)
{
    return tags->count ? bsearch(&name, tags->names, tags->count, sizeof name, by_name) : NULL;
}

/* Fills `first`, and `uses` with every tag of every rule. */
static bool gather(struct tags *tags, const struct riffle_rules *rules, const char ***uses)
{
    size_t count = 0, capacity = 0;
    for (uint32_t index = 0; index < rules->count; index++) {
        struct riffle_rule rule = rules_get(rules, index);
        if (!array_reserve(uses, &capacity, count + rule.tag_count + 1, sizeof **uses) || !*uses)
            return false;
        for (size_t i = 0; i < rule.tag_count; i++)
            (*uses)[count++] = rule.tags[i];
        tags->first[index + 1] = count;
    }
    return true;
}

static bool number(struct tags *tags, const char *const *uses, size_t count)
{
    tags->names = malloc((count + 1) * sizeof *tags->names);
    tags->numbers = malloc((count + 1) * sizeof *tags->numbers);
    if (!tags->names || !tags->numbers)
        return false;
    for (size_t i = 0; i < count; i++)
        tags->names[i] = uses[i];
    qsort(tags->names, count, sizeof *tags->names, by_name);
    for (size_t i = 0; i < count; i++)
        if (!tags->count || strcmp(tags->names[tags->count - 1], tags->names[i]) != 0)
            tags->names[tags->count++] = tags->names[i];
    const char **distinct = realloc(tags->names, (tags->count + 1) * sizeof *distinct);
    tags->names = distinct ? distinct : tags->names;
    for (size_t i = 0; i < count; i++)
        tags->numbers[i] = (uint32_t)(find(tags, uses[i]) - tags->names);
    return true;
}

bool tags_init(struct tags *tags, const struct riffle_rules *rules)
{
    *tags = (struct tags){0};
    if (!(rules_any_flags(rules) & RULE_TAGGED))
        return true;
    const char **uses = NULL;
    tags->rule_count = rules->count;
    tags->first = calloc(rules->count + 1, sizeof *tags->first);
    bool ok = tags->first && gather(tags, rules, &uses) && uses &&
              number(tags, uses, tags->first[rules->count]);
    free(uses);
    if (!ok)
        tags_fini(tags);
    return ok;
}

void tags_fini(struct tags *tags)
{
    free(tags->names);
    free(tags->first);
    free(tags->numbers);
    *tags = (struct tags){0};
}

size_t tags_bytes(const struct tags *tags)
{
    if (!tags->first)
        return 0;
    return tags->count * sizeof *tags->names + tags->rule_count * sizeof *tags->first +
           tags->first[tags->rule_count] * sizeof *tags->numbers;
}

static enum riffle_code unknown_tag(const struct tags *tags, const char *name,
                                    struct riffle_error *err)
{
    struct suggestion suggestion = {.word = name};
    for (size_t i = 0; i < tags->count; i++)
        suggest_offer(&suggestion, tags->names[i]);
    if (suggestion.nearest)
        return error_set(err, RIFFLE_ERR_ARGUMENT,
                         "no rule has the tag \"%s\"; did you mean \"%s\"?", name,
                         suggestion.nearest);
    return error_set(err, RIFFLE_ERR_ARGUMENT, "no rule has the tag \"%s\"", name);
}

enum riffle_code tags_select(const struct tags *tags, const char *const *names, size_t count,
                             uint8_t **out, struct riffle_error *err)
{
    uint8_t *selected = calloc(tags->count + 1, 1);
    if (!selected)
        return error_nomem(err);
    for (size_t i = 0; i < count; i++) {
        const char **found = find(tags, names[i]);
        if (!found) {
            free(selected);
            return unknown_tag(tags, names[i], err);
        }
        selected[found - tags->names] = 1;
    }
    *out = selected;
    return RIFFLE_OK;
}
