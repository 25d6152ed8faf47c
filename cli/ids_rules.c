#include "cli/ids_rules.h"

#include "cli/terminal.h"

bool ids_rules_open(const struct args *args, struct local_rules *out)
{
    struct rules_choice choice;
    struct riffle_error err;
    bool ok = rules_parse_flags(args, false, &choice);
    choice.settings.format = ruleset_format_named("ids");
    if (ok && local_rules_load(&choice, out, &err)) {
        complain_of(&err);
        ok = false;
    }
    free(choice.paths);
    if (ok && !out->set->count)
        complain("no rule was loaded%s",
                 out->set->skipped_count ? "; 'riffle check' gives the reasons" : "");
    return ok && out->set->count;
}

void ids_rules_print_left_out(const struct ruleset *rules, uint64_t evicted)
{
    if (rules->skipped_count)
        fprintf(stderr, "%s rule%s skipped; 'riffle check' gives the reasons\n",
                format_count(rules->skipped_count).text, plural(rules->skipped_count));
    if (rules->warning_count)
        fprintf(stderr, "%s warning%s about the rules; 'riffle check' lists them\n",
                format_count(rules->warning_count).text, plural(rules->warning_count));
    if (evicted)
        fprintf(stderr, "%s remembered flows, bits or counts were dropped for room\n",
                format_count(evicted).text);
}
