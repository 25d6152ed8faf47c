/* One scan: the pass over the input, then the rules that its hits touch and those that need none.
 */
#include "core/base/clock.h"
#include "core/base/error.h"
#include "core/yara/set.h"

enum {
    WORK_PER_BYTE = 32 /* What a rule may do for each byte of input, beyond the set's limit. */
};

/* ---- Options ---- */

static bool has_tag(const struct yara_rule_info *rule, const char *tag)
{
    for (size_t i = 0; i < rule->tag_count; i++)
        if (strcmp(rule->tags[i], tag) == 0)
            return true;
    return false;
}

static bool is_selected(const struct yara_rule_info *rule,
                        const struct riffle_scan_options *options)
{
    bool selected = !options->tag_count;
    for (size_t i = 0; !selected && i < options->tag_count; i++)
        selected = has_tag(rule, options->tags[i]);
    return selected && !rule->is_private;
}

enum riffle_code yara_check_options(const struct yara_set *set,
                                    const struct yara_scan_options *options,
                                    struct riffle_error *err)
{
    for (size_t i = 0; i < options->scan->tag_count; i++) {
        size_t rule = 0;
        while (rule < set->rule_count && !has_tag(&set->rules[rule].info, options->scan->tags[i]))
            rule++;
        if (rule == set->rule_count)
            return error_set(err, RIFFLE_ERR_ARGUMENT, "no rule has the tag '%.100s'",
                             options->scan->tags[i]);
    }
    for (size_t i = 0; i < options->define_count; i++) {
        const struct yara_define *define = &options->defines[i];
        uint32_t index = yara_find_external(set, span_of(define->name));
        struct yara_value unused;
        if (index == YARA_NONE)
            return error_set(err, RIFFLE_ERR_ARGUMENT,
                             "the rules were loaded without an external variable '%.100s'",
                             define->name);
        if (!yara_external_value(set->externals[index].type, define->value, &unused))
            return error_set(
                err, RIFFLE_ERR_ARGUMENT,
                "the external variable '%s' is a number, and '%.100s' is none of its kind",
                define->name, define->value);
    }
    return RIFFLE_OK;
}

static void set_externals(struct yara_scratch *scratch, const struct yara_scan_options *options)
{
    const struct yara_set *set = scratch->set;
    const char *path = options->path ? options->path : "", *slash = strrchr(path, '/');
    const char *name = slash ? slash + 1 : path;
    /* The dots that begin a name, as in .profile, start no extension. */
    const char *dot = strrchr(name + strspn(name, "."), '.');
    const char *from_path[] = {
        [YARA_FILENAME] = name, [YARA_FILEPATH] = path, [YARA_EXTENSION] = dot ? dot : ""};
    for (size_t i = 0; i < set->external_count; i++)
        scratch->externals[i] = i < ARRAY_LEN(from_path) && !set->externals[i].is_given
                                    ? yara_text(span_of(from_path[i]))
                                    : set->externals[i].value;
    for (size_t i = 0; i < options->define_count; i++) {
        uint32_t index = yara_find_external(set, span_of(options->defines[i].name));
        yara_external_value(set->externals[index].type, options->defines[i].value,
                            &scratch->externals[index]);
    }
}

/* ---- Rules ---- */

static void find_candidates(struct yara_scratch *scratch)
{
    const struct yara_set *set = scratch->set;
    const struct yara_lists *rules = &set->rules_of_string;
    memcpy(scratch->candidates, set->needs_no_hit,
           yara_rule_words(set) * sizeof *set->needs_no_hit);
    memset(scratch->verdicts, 0, set->rule_count);
    for (size_t i = 0; i < scratch->searcher.listed_count; i++) {
        uint32_t string = scratch->searcher.listed[i];
        for (uint32_t k = rules->starts[string]; k < rules->starts[string + 1]; k++)
            scratch->candidates[rules->items[k] / 64] |= UINT64_C(1) << rules->items[k] % 64;
    }
}

/* A rule holds only if every global rule of its namespace does. */
static enum yara_answer decide(struct yara_scratch *scratch, uint32_t rule)
{
    const struct yara_lists *globals = &scratch->set->globals_of_space;
    uint32_t space = scratch->set->rules[rule].space;
    enum yara_answer verdict = YARA_YES;
    for (uint32_t k = globals->starts[space]; k <= globals->starts[space + 1]; k++) {
        enum yara_answer answer =
            yara_evaluate_rule(scratch, k < globals->starts[space + 1] ? globals->items[k] : rule);
        if (answer == YARA_NO)
            return YARA_NO;
        verdict = answer == YARA_UNDECIDED ? answer : verdict;
    }
    return verdict;
}

/* Lists a string's earliest matches, as far as the limit on work allows. Returns how many. */
static size_t list_string(struct yara_searcher *searcher, const struct yara_rule_string *string,
                          struct yara_string_match *out, size_t room)
{
    bool is_fixed = string->only_offset >= 0;
    uint64_t found = 1;
    if (string->is_private || !room ||
        (!is_fixed && !yara_count_matches(searcher, string->string, 0, UINT64_MAX, room, &found)))
        return 0;
    for (size_t i = 0; i < found; i++) {
        uint64_t start = (uint64_t)string->only_offset;
        size_t length = 0;
        uint8_t key = 0;
        if ((!is_fixed && yara_nth_match(searcher, string->string, i, &start) != YARA_YES) ||
            yara_has_match_at(searcher, string->string, start, &length, &key) != YARA_YES)
            return i;
        out[i] = (struct yara_string_match){string->name, start, length, key};
    }
    return found;
}

static size_t list_matches(struct yara_scratch *scratch, const struct yara_rule *rule)
{
    size_t count = 0;
    yara_meter_allow(&scratch->meter, scratch->allowance);
    for (uint32_t i = 0; i < rule->string_count; i++)
        count += list_string(&scratch->searcher, &rule->strings[i], scratch->shown + count,
                             MIN((size_t)YARA_SHOWN_PER_STRING, YARA_SHOWN_PER_RULE - count));
    return count;
}

/* Returns false to end the scan. */
static bool visit_rule(struct yara_scratch *scratch, uint32_t index,
                       const struct yara_scan_options *options, struct yara_listener *listener)
{
    const struct yara_rule *rule = &scratch->set->rules[index];
    if (rule->is_eager)
        yara_evaluate_rule(scratch, index);
    enum yara_answer answer =
        is_selected(&rule->info, options->scan) ? decide(scratch, index) : YARA_NO;
    if (answer == YARA_NO || scratch->meter.code)
        return !scratch->meter.code;
    if (answer == YARA_UNDECIDED)
        return listener->undecided(listener, index, scratch->meter.reason);
    size_t count = options->wants_matches ? list_matches(scratch, rule) : 0;
    return listener->holds(listener, index, scratch->shown, count);
}

static void visit_candidates(struct yara_scratch *scratch, const struct yara_scan_options *options,
                             struct yara_listener *listener)
{
    uint64_t began = options->rule_ns ? clock_now() : 0;
    for (size_t w = 0; w < yara_rule_words(scratch->set); w++) {
        for (uint64_t word = scratch->candidates[w]; word; word &= word - 1) {
            uint32_t rule = (uint32_t)(64 * w) + (uint32_t)__builtin_ctzll(word);
            if (!visit_rule(scratch, rule, options, listener))
                return;
            if (options->rule_ns) {
                uint64_t now = clock_now();
                options->rule_ns[rule] += now - began;
                began = now;
            }
        }
    }
}

enum riffle_code yara_scan(const struct yara_set *set, struct span input,
                           const struct yara_scan_options *options, struct yara_listener *listener,
                           struct riffle_error *err)
{
    enum riffle_code rc = yara_check_options(set, options, err);
    if (rc != RIFFLE_OK)
        return rc;
    struct yara_scratch *scratch = yara_scratch_take(set);
    if (!scratch)
        return error_nomem(err);
    if (!input.data)
        input = span_of("");
    scratch->meter = (struct yara_meter){
        .limit = UINT64_MAX / 2,
        .next_check = YARA_METER_INTERVAL,
        .progress = options->scan->progress,
        .progress_context = options->scan->progress_context,
        .done = options->done,
        .reason = "a limit was passed",
        .memory = meter_current,
    };
    scratch->allowance = set->limits.max_work + (uint64_t)WORK_PER_BYTE * input.len;
    if (yara_searcher_begin(&scratch->searcher, input, options->scan)) {
        set_externals(scratch, options);
        yara_file_begin(&scratch->file, input);
        find_candidates(scratch);
        yara_apply_guards(scratch);
        visit_candidates(scratch, options, listener);
    }
    rc = scratch->meter.code;
    if (scratch->meter.charged)
        meter_refund(scratch->meter.memory, scratch->meter.charged);
    yara_scratch_give_back(scratch);
    if (rc == RIFFLE_OK)
        return rc;
    return rc == RIFFLE_ERR_NOMEM
               ? error_nomem(err)
               : error_set(err, rc, "the scan %s",
                           rc == RIFFLE_ERR_TIMEOUT ? "ran out of time" : "was stopped");
}
