/* Stand-ins for the regex modules that this tree does not have yet. */
#include "core/set/pending.h"
#include "core/base/error.h"
#include "core/confirm/confirm.h"
#include "core/confirm/starts.h"
#include "core/planner/planner.h"

#ifdef LACKS_regex_parse
enum riffle_code regex_parse(const struct riffle_rule *rule, const struct regex_options *options,
                             struct regex *out, struct riffle_error *err)
{
    error_set(err, RIFFLE_ERR_SYNTAX, "this build takes plain literals only");
    error_locate(err, rule->file, rule->line, rule->column);
    return RIFFLE_ERR_SYNTAX;
}

void regex_fini(struct regex *regex)
{
}
#endif

#ifdef LACKS_confirm_build
enum riffle_code confirm_build(const struct regex_rule *rules, size_t count,
                               const struct build *build, struct matcher_list *out,
                               struct riffle_error *err)
{
    for (size_t i = 0; i < count; i++)
        if (rules[i].regex->approximate || rules[i].source->min_length)
            return error_set(err, RIFFLE_ERR_SYNTAX, "this build cannot confirm rule %s",
                             rules[i].source->id);
    return planner_build(rules, count, build, out, err);
}
#endif

#ifdef LACKS_regex_find_starts
size_t regex_finder_bytes(const struct regex_finder *finder)
{
    return 0;
}

void regex_finder_free(struct regex_finder *finder)
{
}

enum riffle_code regex_find_starts(regex_finder_slot *slot, const struct riffle_rule *rule,
                                   bool whole, struct regex_spans *spans, struct riffle_error *err)
{
    memcpy(spans->starts, spans->ends, spans->count * sizeof *spans->starts);
    spans->incomplete = "this build cannot find the starts of a regex";
    return RIFFLE_OK;
}
#endif
