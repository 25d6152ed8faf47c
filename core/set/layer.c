/* Sorts rules into literals and regexes, parses the regexes on the pool, and hands each kind to the
 * engine that was asked for. */
#include "core/set/layer.h"

#include "core/base/error.h"
#include "core/base/pool.h"
#include "core/engines/aho/aho.h"
#include "core/engines/aho/expand.h"
#include "core/engines/confirm/confirm.h"
#include "core/engines/dfa/build.h"
#include "core/engines/indicator/indicator.h"
#include "core/engines/opencl/opencl.h"
#include "core/set/whole.h"

struct parsed {
    struct riffle_rule source;
    struct regex regex;
    struct aho_expansion expansion; /* For an engine of literals. */
    uint32_t number;
    bool in_json, valid;
    struct riffle_error *fault; /* Of a rule that is not valid; NULL when memory ran out. */
};

struct builder {
    const struct riffle_rules *rules;
    const struct layer_options *options;
    struct layer *layer;
    struct layer_counts {
        size_t literals, parsed;
    } * before; /* By part, and one more. An indicator counts as neither. */
    struct literal *literals;
    uint8_t *expanded; /* The bytes of the literals that regexes stand for. */
    struct parsed *parsed;
    size_t literal_count, parsed_count;
};

static bool is_automaton(enum riffle_engine engine)
{
    return engine == RIFFLE_ENGINE_DFA || engine == RIFFLE_ENGINE_SFA ||
           engine == RIFFLE_ENGINE_PAREM;
}

bool layer_is_plain(const struct rule_block *block, size_t index)
{
    uint32_t flags = block->records[index].flags;
    return (flags & (RIFFLE_LITERAL | RULE_INDICATOR)) == RIFFLE_LITERAL &&
           (!(flags & RULE_MIN_LENGTH) ||
            block->extras[index]->min_length <= block->records[index].length);
}

static bool goes_as_literal(const struct builder *builder, const struct rule_block *block,
                            size_t index)
{
    return !is_automaton(builder->options->build.engine) && layer_is_plain(block, index);
}

static void count_part(void *context, size_t index, unsigned slot)
{
    const struct builder *builder = context;
    const struct rule_block *block = builder->rules->parts[index].block;
    size_t literals = 0, indicators = 0;
    for (size_t i = 0; i < block->count; i++) {
        literals += goes_as_literal(builder, block, i);
        indicators += (block->records[i].flags & RULE_INDICATOR) != 0;
    }
    builder->before[index + 1] =
        (struct layer_counts){literals, block->count - literals - indicators};
}

static void sort_part(void *context, size_t index, unsigned slot)
{
    const struct builder *builder = context;
    const struct rule_part *part = &builder->rules->parts[index];
    struct literal *literal = builder->literals + builder->before[index].literals;
    struct parsed *parsed = builder->parsed + builder->before[index].parsed;
    for (uint32_t i = 0; i < part->block->count; i++) {
        const struct rule_record *record = &part->block->records[i];
        uint32_t number = part->first + i;
        if (goes_as_literal(builder, part->block, i))
            *literal++ = (struct literal){.bytes = part->block->text + record->at,
                                          .len = record->length,
                                          .rule = number,
                                          .caseless = record->flags & RIFFLE_CASELESS};
        else if (!(record->flags & RULE_INDICATOR))
            *parsed++ = (struct parsed){.source = rules_get(builder->rules, number),
                                        .number = number,
                                        .in_json = record->flags & RULE_IN_JSON};
    }
}

static bool sort_rules(struct builder *builder)
{
    const struct build *build = &builder->options->build;
    size_t parts = builder->rules->part_count;
    builder->before = calloc(parts + 1, sizeof *builder->before);
    if (!builder->before)
        return false;
    pool_for(build->pool, build->threads, parts, count_part, builder);
    for (size_t i = 0; i < parts; i++) {
        builder->before[i + 1].literals += builder->before[i].literals;
        builder->before[i + 1].parsed += builder->before[i].parsed;
    }

    size_t literals = builder->before[parts].literals, others = builder->before[parts].parsed;
    builder->literals = malloc((literals + 1) * sizeof *builder->literals);
    builder->parsed = calloc(others + 1, sizeof *builder->parsed);
    if (!builder->literals || !builder->parsed)
        return false;
    builder->literal_count = literals;
    builder->parsed_count = others;
    pool_for(build->pool, build->threads, parts, sort_part, builder);
    return true;
}

/* The parser counts columns in the regex, where JSON has two characters for some of its own. */
static void count_json_escapes(const struct riffle_rule *rule, struct riffle_error *err)
{
    unsigned column = rule->column, fault = err->column;
    for (size_t i = 0; i < rule->length && column < fault; i++) {
        uint8_t byte = rule->pattern[i];
        column += (byte & 0xc0) != 0x80;
        err->column += byte == '\\' || byte == '"' || byte < ' ';
    }
}

/* An engine of literals takes a regex only as the literals that it stands for. */
static bool parse_for_literals(const struct layer_options *options, struct parsed *parsed,
                               struct riffle_error *err)
{
    const struct riffle_rule *rule = &parsed->source;
    const char *engine = riffle_engine_name(options->build.engine);
    struct regex_options regex = options->regex;
    regex.whole = false;
    if (regex_parse(rule, &regex, &parsed->regex, err) != RIFFLE_OK)
        return false;
    struct aho_expansion expansion = aho_expansion_of(&parsed->regex);
    if (!expansion.count || rule->min_length > expansion.len) {
        error_set(
            err, RIFFLE_ERR_SYNTAX,
            "engine %s takes literals only, or runs of classes such as A[CG]T, and rule %s is "
            "another kind of regex; use engine auto",
            engine, rule->id);
    } else if (expansion.count > AHO_MAX_EXPANSION) {
        error_set(
            err, RIFFLE_ERR_TOO_LARGE,
            "rule %s stands for more than %d literals, too many for engine %s; use engine auto",
            rule->id, AHO_MAX_EXPANSION, engine);
    } else {
        parsed->expansion = expansion;
        return true;
    }
    error_locate(err, rule->file, rule->line, rule->column);
    regex_fini(&parsed->regex);
    return false;
}

static void parse_rule(void *context, size_t index, unsigned slot)
{
    const struct builder *builder = context;
    struct parsed *parsed = &builder->parsed[index];
    const struct riffle_rule *rule = &parsed->source;
    enum riffle_engine engine = builder->options->build.engine;
    struct riffle_error err;
    if (engine == RIFFLE_ENGINE_AUTO || is_automaton(engine)) {
        parsed->valid =
            regex_parse(rule, &builder->options->regex, &parsed->regex, &err) == RIFFLE_OK;
    } else {
        parsed->valid = parse_for_literals(builder->options, parsed, &err);
    }
    if (parsed->valid || err.code == RIFFLE_ERR_NOMEM)
        return;
    if (parsed->in_json)
        count_json_escapes(rule, &err);
    parsed->fault = malloc(sizeof err);
    if (parsed->fault)
        *parsed->fault = err;
}

static enum riffle_code accept_or_skip_rule(const struct builder *builder,
                                            const struct parsed *parsed, struct notices *skipped,
                                            struct riffle_error *err)
{
    struct layer *layer = builder->layer;
    const struct riffle_rule *rule = &parsed->source;
    if (parsed->valid) {
        bool warn = parsed->regex.matches_empty && !(rule->flags & RIFFLE_ALLOW_EMPTY);
        return !warn || u32_list_add(&layer->match_empty, parsed->number) ? RIFFLE_OK
                                                                          : error_nomem(err);
    }
    if (parsed->fault && !builder->options->skip_invalid) {
        *err = *parsed->fault;
        return err->code;
    }
    return parsed->fault && u32_list_add(&layer->invalid, parsed->number) &&
                   notices_add(skipped, rule->id, strlen(rule->id), parsed->fault)
               ? RIFFLE_OK
               : error_nomem(err);
}

static enum riffle_code add_expansions(struct builder *builder, struct riffle_error *err)
{
    const struct parsed *end = builder->parsed + builder->parsed_count;
    uint64_t count = 0, bytes = 0, max_bytes = builder->options->build.max_bytes;
    for (const struct parsed *parsed = builder->parsed; parsed < end; parsed++) {
        count += parsed->expansion.count;
        bytes += (uint64_t)parsed->expansion.count * parsed->expansion.len;
        if (bytes + count * sizeof(struct literal) > max_bytes)
            return error_set(err, RIFFLE_ERR_TOO_LARGE,
                             "the literals that the rules stand for pass the memory budget of %zu "
                             "bytes; use engine auto",
                             (size_t)max_bytes);
    }
    if (!count)
        return RIFFLE_OK;
    size_t capacity = builder->literal_count;
    uint8_t *at = builder->expanded = malloc(bytes);
    if (!at || !ARRAY_RESERVE(builder->literals, capacity, builder->literal_count + count))
        return error_nomem(err);
    for (const struct parsed *parsed = builder->parsed; parsed < end; parsed++) {
        if (!parsed->expansion.count)
            continue;
        aho_expand(&parsed->regex, parsed->number, at, builder->literals + builder->literal_count);
        builder->literal_count += parsed->expansion.count;
        at += parsed->expansion.count * parsed->expansion.len;
        builder->layer->needs_every_end |= parsed->source.min_offset > 0;
    }
    return RIFFLE_OK;
}

/* The engines that build automata take no literals, so under them indicators go through the
 * automaton of Aho-Corasick. */
static enum riffle_code new_literal_matcher(const struct literal *literals, size_t count,
                                            const struct build *build, struct matcher **out,
                                            struct riffle_error *err)
{
    if (build->engine == RIFFLE_ENGINE_AUTO)
        return literal_matcher_new(literals, count, build, out, err);
    if (build->engine == RIFFLE_ENGINE_OPENCL)
        return opencl_matcher_new(literals, count, build, out, err);
    struct build chosen = *build;
    chosen.engine = is_automaton(build->engine) ? RIFFLE_ENGINE_AC : build->engine;
    return aho_matcher_new(literals, count, &chosen, out, err);
}

static enum riffle_code build_indicators(const struct builder *builder, struct riffle_error *err)
{
    const struct layer_options *options = builder->options;
    struct matcher *matcher;
    enum riffle_code rc = indicator_matcher_new(
        builder->rules, &options->build, options->regex.whole, new_literal_matcher, &matcher, err);
    return rc != RIFFLE_OK || matcher_list_add(&builder->layer->matchers, matcher)
               ? rc
               : error_nomem(err);
}

static enum riffle_code build_literals(const struct builder *builder, struct riffle_error *err)
{
    const struct build *build = &builder->options->build;
    const struct literal *literals = builder->literals;
    size_t count = builder->literal_count;
    struct matcher *matcher = NULL;
    enum riffle_code rc = new_literal_matcher(literals, count, build, &matcher, err);
    if (rc != RIFFLE_OK)
        return rc;
    if (build->engine == RIFFLE_ENGINE_AUTO)
        matcher = opencl_if_faster(matcher, literals, count, build);
    if (builder->options->regex.whole)
        matcher = whole_matcher_new(matcher, literals, count, builder->rules->count);
    return matcher && matcher_list_add(&builder->layer->matchers, matcher) ? RIFFLE_OK
                                                                           : error_nomem(err);
}

/* Whether a literal's early hits are filtered out, so that its first hit is not enough. */
static bool has_literal_with_min_offset(const struct riffle_rules *rules)
{
    for (size_t i = 0; i < rules->part_count; i++) {
        const struct rule_block *block = rules->parts[i].block;
        for (size_t j = 0; j < block->extra_count; j++)
            if (block->extras[j] && block->extras[j]->min_offset && layer_is_plain(block, j))
                return true;
    }
    return false;
}

/* Gives a forced engine the rules that fit it. Those that are left stay in `rules`, except that
 * literals join the builder's. */
static enum riffle_code build_fitting(struct builder *builder, struct regex_rule *rules,
                                      size_t *count, struct riffle_error *err)
{
    struct layer *layer = builder->layer;
    uint8_t *misfits = malloc(*count);
    size_t capacity = builder->literal_count, left = 0;
    layer->misfits = calloc(layer->rule_count, 1);
    enum riffle_code rc = misfits && layer->misfits
                              ? dfa_build_fitting(rules, *count, &builder->options->build, misfits,
                                                  &layer->matchers, err)
                              : error_nomem(err);
    for (size_t i = 0; rc == RIFFLE_OK && i < *count; i++) {
        const struct riffle_rule *source = rules[i].source;
        layer->misfits[rules[i].rule] = misfits[i];
        if (misfits[i] == MISFIT_NONE)
            continue;
        if (!(source->flags & RIFFLE_LITERAL) || source->min_offset)
            rules[left++] = rules[i];
        else if (ARRAY_RESERVE(builder->literals, capacity, builder->literal_count + 1))
            builder->literals[builder->literal_count++] =
                (struct literal){.bytes = source->pattern,
                                 .len = source->length,
                                 .rule = rules[i].rule,
                                 .caseless = source->flags & RIFFLE_CASELESS};
        else
            rc = error_nomem(err);
    }
    *count = left;
    free(misfits);
    return rc;
}

/* Builds the valid regexes that a forced automaton decides alone, or else all the others. The
 * hybrid engine may take the literals too, and then leaves the builder with none. */
static enum riffle_code build_regexes(struct builder *builder, bool forced,
                                      struct riffle_error *err)
{
    struct build build = builder->options->build;
    struct matcher_list *out = &builder->layer->matchers;
    struct regex_rule *rules = malloc((builder->parsed_count + 1) * sizeof *rules);
    if (!rules)
        return error_nomem(err);
    size_t count = 0;
    for (size_t i = 0; i < builder->parsed_count; i++) {
        const struct parsed *parsed = &builder->parsed[i];
        bool exact = !parsed->regex.approximate && !parsed->source.min_length;
        if (parsed->valid && !parsed->expansion.count &&
            (is_automaton(build.engine) && exact) == forced)
            rules[count++] = (struct regex_rule){.regex = &parsed->regex,
                                                 .source = &parsed->source,
                                                 .rule = parsed->number,
                                                 .every_end = parsed->source.min_offset > 0,
                                                 .whole = builder->options->regex.whole};
    }
    enum riffle_code rc = RIFFLE_OK;
    if (count && forced && build.engine != RIFFLE_ENGINE_DFA) {
        rc = build_fitting(builder, rules, &count, err);
        count = rc == RIFFLE_OK ? count : 0;
    }
    if (count && forced && build.engine == RIFFLE_ENGINE_DFA) {
        rc = dfa_build_matchers(rules, count, &build, out, err);
    } else if (count) {
        bool offers = build.engine == RIFFLE_ENGINE_AUTO && !builder->options->regex.whole;
        size_t offered = offers ? builder->literal_count : 0;
        struct hybrid_literals plain = {builder->literals, offered};
        build.engine = RIFFLE_ENGINE_AUTO;
        rc = confirm_build(rules, count, &plain, &build, out, err);
        builder->literal_count -= offered - plain.count;
    }
    free(rules);
    return rc;
}

static enum riffle_code build_layer(struct builder *builder, struct notices *skipped,
                                    struct riffle_error *err)
{
    const struct build *build = &builder->options->build;
    if (!sort_rules(builder))
        return error_nomem(err);
    pool_for(build->pool, build->threads, builder->parsed_count, parse_rule, builder);
    enum riffle_code rc = RIFFLE_OK;
    for (size_t i = 0; i < builder->parsed_count && rc == RIFFLE_OK; i++)
        rc = accept_or_skip_rule(builder, &builder->parsed[i], skipped, err);
    if (rc == RIFFLE_OK)
        rc = add_expansions(builder, err);
    if (builder->literal_count && has_literal_with_min_offset(builder->rules))
        builder->layer->needs_every_end = true;
    if (rc == RIFFLE_OK)
        rc = build_regexes(builder, true, err);
    if (rc == RIFFLE_OK)
        rc = build_regexes(builder, false, err);
    if (rc == RIFFLE_OK && builder->literal_count)
        rc = build_literals(builder, err);
    if (rc == RIFFLE_OK && (rules_any_flags(builder->rules) & RULE_INDICATOR))
        rc = build_indicators(builder, err);
    return rc;
}

enum riffle_code layer_new(const struct riffle_rules *rules, const struct layer_options *options,
                           struct notices *skipped, struct layer **out, struct riffle_error *err)
{
    struct builder builder = {.rules = rules, .options = options};
    *out = NULL;
    builder.layer = calloc(1, sizeof *builder.layer);
    if (!builder.layer)
        return error_nomem(err);
    atomic_init(&builder.layer->references, 1);
    builder.layer->rule_count = rules->count;

    enum riffle_code rc = build_layer(&builder, skipped, err);
    for (size_t i = 0; i < builder.parsed_count; i++) {
        if (builder.parsed[i].valid)
            regex_fini(&builder.parsed[i].regex);
        free(builder.parsed[i].fault);
    }
    free(builder.parsed);
    free(builder.expanded);
    free(builder.literals);
    free(builder.before);
    if (rc == RIFFLE_OK)
        *out = builder.layer;
    else
        layer_unref(builder.layer);
    return rc;
}

struct layer *layer_ref(struct layer *layer)
{
    atomic_fetch_add_explicit(&layer->references, 1, memory_order_relaxed);
    return layer;
}

void layer_unref(struct layer *layer)
{
    if (!layer || atomic_fetch_sub_explicit(&layer->references, 1, memory_order_acq_rel) > 1)
        return;
    for (size_t i = 0; i < layer->matchers.count; i++)
        matcher_free(layer->matchers.items[i]);
    free(layer->matchers.items);
    free(layer->misfits);
    free(layer->invalid.items);
    free(layer->match_empty.items);
    free(layer);
}

size_t layer_bytes(const struct layer *layer)
{
    size_t bytes = sizeof *layer + (layer->misfits ? layer->rule_count : 0) +
                   layer->matchers.capacity * sizeof(struct matcher *) +
                   (layer->invalid.capacity + layer->match_empty.capacity) * sizeof(uint32_t);
    for (size_t i = 0; i < layer->matchers.count; i++)
        bytes += layer->matchers.items[i]->ops->bytes(layer->matchers.items[i]);
    return bytes;
}
