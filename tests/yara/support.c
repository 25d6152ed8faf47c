#include "tests/yara/support.h"

#include <stdio.h>

struct yara_set *load_rules(const char *text, const struct yara_load_options *options)
{
    const struct yara_load_options defaults = {0};
    struct yara_set *set = NULL;
    struct riffle_error err;
    if (yara_load_buffer("test.yar", span_of(text), options ? options : &defaults, &set, &err))
        ck_abort_msg("%u:%u: %s, in %.1000s", err.line, err.column, err.message, text);
    return set;
}

struct recorder {
    struct yara_listener listener;
    const struct yara_set *set;
    struct verdicts verdicts;
};

static bool record(struct yara_listener *listener, const char *mark, uint32_t rule)
{
    struct recorder *recorder = (struct recorder *)listener;
    char *names = recorder->verdicts.names;
    snprintf(names + strlen(names), sizeof recorder->verdicts.names - strlen(names), "%s%s ", mark,
             yara_set_rule(recorder->set, rule)->name);
    return true;
}

static bool on_holds(struct yara_listener *listener, uint32_t rule,
                     const struct yara_string_match *matches, size_t count)
{
    struct verdicts *verdicts = &((struct recorder *)listener)->verdicts;
    verdicts->match_count = MIN(count, ARRAY_LEN(verdicts->matches));
    memcpy(verdicts->matches, matches, verdicts->match_count * sizeof *matches);
    return record(listener, "", rule);
}

static bool on_undecided(struct yara_listener *listener, uint32_t rule, const char *reason)
{
    ck_assert(reason && *reason);
    return record(listener, "?", rule);
}

struct verdicts scan_input(const struct yara_set *set, struct span input,
                           const struct yara_scan_options *options)
{
    const struct riffle_scan_options plain = {0};
    struct yara_scan_options given =
        options ? *options : (struct yara_scan_options){.wants_matches = true};
    struct recorder recorder = {.listener = {on_holds, on_undecided}, .set = set};
    struct guarded copy = guarded_copy(input.data, input.len, true);
    struct riffle_error err;
    given.scan = given.scan ? given.scan : &plain;
    if (yara_scan(set, (struct span){copy.data, input.len}, &given, &recorder.listener, &err))
        ck_abort_msg("%s", err.message);
    guarded_fini(&copy);
    return recorder.verdicts;
}
