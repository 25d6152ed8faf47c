#include "tests/engines/dfa/fixture.h"

#include <stdatomic.h>
#include <stdio.h>

#include "core/base/pool.h"
#include "core/nfa/nfa.h"

static void *allocate(size_t bytes)
{
    void *memory = calloc(bytes + 1, 1);
    if (!memory)
        abort();
    return memory;
}

void add_rule(struct rules *rules, const char *pattern, unsigned flags, bool whole)
{
    size_t i = rules->count++;
    snprintf(rules->ids[i], sizeof rules->ids[i], "r%c", (char)('0' + i));
    snprintf(rules->patterns[i], sizeof rules->patterns[i], "%s", pattern);
    rules->sources[i] = (struct riffle_rule){.id = rules->ids[i],
                                             .pattern = (const uint8_t *)rules->patterns[i],
                                             .length = strlen(pattern),
                                             .flags = flags,
                                             .file = "test.pat",
                                             .line = (unsigned)i + 1,
                                             .column = 1};
    struct riffle_error err;
    struct regex_options options = {.whole = whole};
    ck_assert_msg(regex_parse(&rules->sources[i], &options, &rules->trees[i], &err) == RIFFLE_OK,
                  "/%s/: %s", pattern, err.message);
    rules->items[i] =
        (struct regex_rule){&rules->trees[i], &rules->sources[i], (uint32_t)i, .whole = whole};
}

#define PICK(random, options) (options)[random_below(random, ARRAY_LEN(options))]

static char *write_random(struct random *random, char *at, unsigned depth)
{
    static const char *const atoms[] = {"a", "b", "a", "b", " ", "\\n", ".", "[^a]", "[ab]", "\\s"};
    static const char *const assertions[] = {"^", "$", "$", "\\b", "\\B", "\\z", "\\A"};
    static const char *const repeats[] = {"", "", "", "", "*", "+", "?", "{2}", "{0,3}"};
    for (size_t parts = random_between(random, 1, 3); parts > 0; parts--) {
        size_t kind = random_below(random, 10);
        if (kind < 2) {
            at = stpcpy(at, PICK(random, assertions));
            continue;
        }
        if (kind < 4 && depth > 0) {
            at = write_random(random, stpcpy(at, "("), depth - 1);
            if (kind == 2)
                at = write_random(random, stpcpy(at, "|"), 0);
            at = stpcpy(at, ")");
        } else {
            at = stpcpy(at, PICK(random, atoms));
        }
        at = stpcpy(at, PICK(random, repeats));
    }
    return at;
}

void add_random_rule(struct rules *rules, struct random *random)
{
    static const unsigned flags[] = {0, RIFFLE_DOTALL, RIFFLE_MULTILINE};
    char pattern[sizeof rules->patterns[0]];
    write_random(random, pattern, 2);
    add_rule(rules, pattern, PICK(random, flags), random_below(random, 6) == 0);
    struct regex *tree = &rules->trees[rules->count - 1];
    for (uint32_t i = 0; i < tree->node_count; i++) {
        if (tree->nodes[i].kind == REGEX_ASSERT && random_below(random, 3) == 0)
            tree->nodes[i].contexts = random_next(random) & REGEX_ANY_CONTEXT;
    }
}

void clear_rules(struct rules *rules)
{
    while (rules->count)
        regex_fini(&rules->trees[--rules->count]);
}

struct dfa dfa_of(const char *pattern, unsigned flags, bool whole)
{
    struct rules rules = {0};
    struct dfa dfa;
    add_rule(&rules, pattern, flags, whole);
    ck_assert_int_eq(dfa_from_regex(&rules.trees[0], 0, 1 << 30, &dfa), RIFFLE_OK);
    clear_rules(&rules);
    return dfa;
}

struct matcher_list build_matchers(const struct rules *rules, const struct build *build)
{
    struct matcher_list matchers = {0};
    struct riffle_error err;
    ck_assert_msg(dfa_build_matchers(rules->items, rules->count, build, &matchers, &err) ==
                      RIFFLE_OK,
                  "/%s/: %s", rules->patterns[0], err.message);
    return matchers;
}

void matchers_fini(struct matcher_list *matchers)
{
    while (matchers->count)
        matcher_free(matchers->items[--matchers->count]);
    free(matchers->items);
}

void random_text(struct random *random, uint8_t *text, size_t len)
{
    static const char *const mixes[] = {"aabb \n", "ab", "aaaaaaaaaaaaaaab", "abababababab  \n"};
    const char *mix = PICK(random, mixes);
    for (size_t i = 0; i < len; i++)
        text[i] = (uint8_t)mix[random_below(random, strlen(mix))];
    if (len && random_below(random, 3) == 0)
        text[len - 1] = '\n';
}

struct naive {
    const struct regex *regex;
    const uint8_t *text;
    size_t len;
};

static uint32_t context_at(const struct naive *n, size_t at)
{
    enum regex_after after = at == n->len ? AFTER_END : nfa_after(n->text[at]);
    if (after == AFTER_NEWLINE && at + 1 == n->len)
        after = AFTER_LAST_NEWLINE;
    return REGEX_CONTEXT(at ? nfa_before(n->text[at - 1]) : BEFORE_START, after);
}

static void pass(const struct naive *n, uint32_t index, uint8_t *offsets);

static void pass_any(const struct naive *n, const struct regex_node *node, uint8_t *offsets)
{
    uint8_t *all = allocate(n->len), *one = allocate(n->len);
    for (uint32_t kid = 0; kid < node->count; kid++) {
        pass(n, n->regex->kids[node->first + kid], memcpy(one, offsets, n->len + 1));
        for (size_t at = 0; at <= n->len; at++)
            all[at] |= one[at];
    }
    memcpy(offsets, all, n->len + 1);
    free(all);
    free(one);
}

static void pass_repeat(const struct naive *n, const struct regex_node *node, uint8_t *offsets)
{
    uint32_t done = 0;
    for (; done < node->min; done++)
        pass(n, node->child, offsets);
    uint8_t *fresh = memcpy(allocate(n->len), offsets, n->len + 1);
    for (; done < node->max && memchr(fresh, 1, n->len + 1); done++) {
        pass(n, node->child, fresh);
        for (size_t at = 0; at <= n->len; at++) {
            fresh[at] &= !offsets[at];
            offsets[at] |= fresh[at];
        }
    }
    free(fresh);
}

/* Replaces the offsets at which a node may start with those at which it then ends. */
static void pass(const struct naive *n, uint32_t index, uint8_t *offsets)
{
    const struct regex_node *node = &n->regex->nodes[index];
    if (node->kind == REGEX_BYTE) {
        for (size_t at = n->len; at > 0; at--)
            offsets[at] =
                offsets[at - 1] && byteset_has(n->regex->sets + node->set, n->text[at - 1]);
        offsets[0] = 0;
    } else if (node->kind == REGEX_ASSERT) {
        for (size_t at = 0; at <= n->len; at++)
            offsets[at] = offsets[at] && node->contexts & context_at(n, at);
    } else if (node->kind == REGEX_CONCAT) {
        for (uint32_t kid = 0; kid < node->count; kid++)
            pass(n, n->regex->kids[node->first + kid], offsets);
    } else if (node->kind == REGEX_ALT) {
        pass_any(n, node, offsets);
    } else {
        pass_repeat(n, node, offsets);
    }
}

uint8_t *naive_ends(const struct rules *rules, const uint8_t *text, size_t len)
{
    uint8_t *ends = allocate(len), *offsets = allocate(len);
    for (size_t i = 0; i < rules->count; i++) {
        struct naive naive = {&rules->trees[i], text, len};
        pass(&naive, rules->trees[i].root, memset(offsets, 1, len + 1));
        for (size_t at = 0; at <= len; at++)
            ends[at] |= (uint8_t)(offsets[at] << i);
    }
    free(offsets);
    return ends;
}

static void drain(struct sink *sink)
{
    struct matcher_pass *pass = ((struct collector *)sink)->pass;
    for (const struct hit *hit = sink->hits; hit < sink->at; hit++) {
        uint8_t bit = (uint8_t)(1 << hit->rule);
        if (hit->end > pass->len ||
            atomic_fetch_or_explicit(&pass->ends[hit->end], bit, memory_order_relaxed) & bit)
            ck_abort_msg("rule %u at %zu: out of range, or twice", hit->rule, (size_t)hit->end);
    }
    sink->at = sink->hits;
}

void pass_init(struct matcher_pass *pass, const struct matcher *matcher, void *ends, size_t len)
{
    *pass =
        (struct matcher_pass){matcher, matcher->ops->state_new(matcher), .ends = ends, .len = len};
    for (size_t i = 0; i < MAX_WORKERS; i++) {
        struct collector *c = &pass->collectors[i];
        c->pass = pass;
        c->sink = (struct sink){.hits = c->hits,
                                .at = c->hits,
                                .limit = c->hits + SINK_HITS,
                                .drain = drain,
                                .horizon = UINT64_MAX};
        pass->workers[i] = (struct worker){matcher->ops->scratch_new(matcher), &c->sink};
    }
}

void pass_advance(struct matcher_pass *pass, const struct view *view, uint64_t from, uint64_t to)
{
    pass->matcher->ops->advance(pass->matcher, pass->workers, pass->state, view, from, to);
    drain(pass->workers->sink);
}

void pass_split(struct matcher_pass *pass, const struct view *view, uint64_t from, uint64_t to,
                size_t chunk_size, struct riffle_pool *pool)
{
    while (from < to) {
        uint64_t cuts[SPLIT_MAX_CHUNKS + 1] = {from};
        struct split split = {cuts, 0, pool, pool_width(pool, MAX_WORKERS), pass->workers};
        while (from < to && split.count < SPLIT_MAX_CHUNKS)
            cuts[++split.count] = from = MIN(to, from + chunk_size);
        pass->matcher->ops->split(pass->matcher, &split, pass->state, view);
    }
    for (size_t i = 0; i < MAX_WORKERS; i++)
        drain(pass->workers[i].sink);
}

void pass_fini(struct matcher_pass *pass)
{
    for (size_t i = 0; i < MAX_WORKERS; i++)
        pass->matcher->ops->scratch_free(pass->workers[i].scratch);
    pass->matcher->ops->state_free(pass->state);
}
