/* A global rule is a part of the condition of every rule in its namespace, also of the earlier
 * ones. When one is skipped they must all go, and so must the rules elsewhere that refer to them.
 */
#include "core/base/error.h"
#include "core/yara/parse/parser.h"

/* Gives the references in a tree their new indices. Returns false if one has none. */
static bool renumber(struct yara_expr *expr, const uint32_t *new_index)
{
    bool ok = expr->op != YARA_OP_RULE || (expr->index = new_index[expr->index]) != YARA_NONE;
    for (uint32_t i = 0; ok && expr->op == YARA_OP_OF_RULES && i < expr->member_count; i++)
        if (expr->members[i] != YARA_OWN_RULE)
            ok = (expr->members[i] = new_index[expr->members[i]]) != YARA_NONE;
    for (uint32_t i = 0; ok && i < expr->count; i++)
        ok = renumber(expr->operands[i], new_index);
    return ok;
}

/* One round over the rules. It sets *again if it drops a global rule, which takes others with it.
 */
static bool drop_once(struct yara_loader *loader, uint32_t *new_index, bool *again)
{
    struct yara_set *set = loader->set;
    size_t kept = 0;
    bool ok = true;
    for (size_t i = 0; i < set->rule_count; i++) {
        const struct yara_rule *rule = &set->rules[i];
        struct yara_source *source = &loader->sources[rule->space];
        new_index[i] = YARA_NONE;
        if (!source->skipped_global && renumber(rule->condition, new_index)) {
            new_index[i] = (uint32_t)kept;
            set->rules[kept++] = *rule;
            continue;
        }
        struct riffle_error why;
        if (source->skipped_global)
            error_set(&why, RIFFLE_ERR_SYNTAX, "it needs the global rule %s, which was skipped",
                      source->skipped_global);
        else
            error_set(&why, RIFFLE_ERR_SYNTAX,
                      "it needs a rule of another file, which was skipped");
        error_locate(&why, rule->info.file, rule->info.line, 0);
        ok = ok && notices_add(&set->skipped, rule->info.name, strlen(rule->info.name), &why);
        if (rule->info.is_global && !source->skipped_global) {
            source->skipped_global = rule->info.name;
            *again = true;
        }
    }
    set->rule_count = kept;
    return ok;
}

bool yara_drop_unguarded_rules(struct yara_loader *loader)
{
    bool again = false;
    for (size_t i = 0; i < loader->source_count; i++)
        again |= loader->sources[i].skipped_global != NULL;
    uint32_t *new_index = calloc(loader->set->rule_count + 1, sizeof *new_index);
    bool ok = new_index;
    while (ok && again) {
        again = false;
        ok = drop_once(loader, new_index, &again);
    }
    free(new_index);
    return ok;
}
