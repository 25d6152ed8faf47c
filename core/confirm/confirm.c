#include "core/confirm/confirm.h"

#include "core/base/error.h"
#include "core/planner/planner.h"

enum riffle_code confirm_build(const struct regex_rule *rules, size_t count,
                               const struct build *build, struct matcher_list *out,
                               struct riffle_error *err)
{
    for (size_t i = 0; i < count; i++)
        if (rules[i].regex->approximate || rules[i].source->min_length)
            return error_set(err, RIFFLE_ERR_SYNTAX, "this rule needs confirming");
    return planner_build(rules, count, build, out, err);
}
