/* riffle scan: its flags, the choice of a scanner, and the exit status. */
#include <unistd.h>

#include "cli/commands.h"
#include "cli/rules.h"
#include "cli/search.h"
#include "cli/terminal.h"
#include "cli/walk.h"

struct run {
    struct search search;
    enum status status;
};

static bool can_go_on(const struct run *run)
{
    return !run->search.scanner->failed && !ferror(stdout);
}

static bool visit_input(void *context, const char *name, int fd)
{
    struct run *run = context;
    enum status status = search_input(&run->search, name, fd);
    run->status = MAX(run->status, status);
    return can_go_on(run);
}

static uint64_t total_size(const char *const *paths, size_t count)
{
    uint64_t total = 0;
    for (size_t i = 0; i < count; i++) {
        int64_t size = walk_size(paths[i]);
        if (size < 0)
            return 0;
        total += (uint64_t)size;
    }
    return total;
}

static void print_summary(const struct search *search, double seconds)
{
    uint64_t matches = search->output.printed;
    progress_clear();
    fflush(stdout);
    fprintf(stderr, "%s match%s in %s of %s file%s; %s in %s\n", format_count(matches).text,
            matches == 1 ? "" : "es", format_count(search->matching_inputs).text,
            format_count(search->inputs).text, plural(search->inputs),
            format_size((double)search->done_bytes).text, format_seconds(seconds).text);
}

static enum status scan_paths(struct run *run, const char *const *paths, size_t count)
{
    struct search *search = &run->search;
    bool watched = isatty(STDERR_FILENO);
    double began = seconds_now();
    if (!search_init(search))
        return complain("out of memory");
    if (watched)
        search->total_bytes = total_size(paths, count);
    for (size_t i = 0; i < count && can_go_on(run); i++) {
        enum status status = walk_path(paths[i], visit_input, run);
        run->status = MAX(run->status, status);
    }
    if (watched && search->inputs && can_go_on(run) && !search->output.json &&
        !search->output.quiet)
        print_summary(search, seconds_now() - began);
    return run->status;
}

/* Whether the chosen way of scanning would ignore the flag. */
static bool is_misplaced(const struct flag *flag, bool local)
{
    const struct flag *const foreign[2][2] = {{rules_flags, compile_flags},
                                              {set_flags, client_flags}};
    for (size_t list = 0; list < ARRAY_LEN(foreign[local]); list++)
        for (const struct flag *other = foreign[local][list]; other->name; other++)
            if (other == flag)
                return strcmp(flag->name, "threads") != 0;
    return false;
}

static bool check_flags(const struct args *args)
{
    bool local = args_has(args, "rules");
    for (size_t i = 0; i < args->given_count; i++) {
        if (!is_misplaced(args->given[i].flag, local))
            continue;
        args_mistake(args,
                     local ? "--%s is for a daemon, and --rules scans without one"
                           : "--%s needs --rules: the daemon's rules are already compiled",
                     args->given[i].flag->name);
        return false;
    }
    if (!args->operand_count && isatty(STDIN_FILENO)) {
        args_mistake(args, "name the files or folders to scan, or - for stdin");
        return false;
    }
    return true;
}

static bool parse_flags(const struct args *args, struct search *search)
{
    static const char *const colours[] = {"never", "always", "auto", NULL};
    unsigned report = RIFFLE_REPORT_ALL, colour = 2;
    if (!check_flags(args) || !args_choice(args, "report", report_names, &report) ||
        !args_choice(args, "color", colours, &colour))
        return false;
    search->output = (struct output){
        .json = args_has(args, "json"),
        .count = args_has(args, "count"),
        .quiet = args_has(args, "quiet"),
        .colour = colour == 2 ? terminal_wants_colour(stdout) : colour,
    };
    struct query *query = &search->query;
    query->report = search->output.quiet ? RIFFLE_REPORT_ANY : (enum riffle_report)report;
    query->count = search->output.count;
    query->tags = calloc(args->given_count + 1, sizeof *query->tags);
    if (!query->tags) {
        complain("out of memory");
        return false;
    }
    for (const char *tag; (tag = args_nth(args, "tag", query->tag_count));)
        query->tags[query->tag_count++] = tag;
    return true;
}

static enum status run_scan(const struct args *args)
{
    struct run run = {0};
    enum status status = STATUS_TROUBLE;
    if (parse_flags(args, &run.search))
        run.search.scanner =
            args_has(args, "rules") ? scanner_local_new(args) : scanner_remote_new(args);
    if (run.search.scanner) {
        status = args->operand_count ? scan_paths(&run, args->operands, args->operand_count)
                                     : scan_paths(&run, (const char *[]){"-"}, 1);
        run.search.scanner->ops->free(run.search.scanner);
    }
    search_fini(&run.search);
    free(run.search.query.tags);
    return status;
}

static const struct flag scan_flags[] = {
    {"json", NULL, "Print a JSON line for each match: file, rule and end", 0, false},
    {"count", NULL, "Print how often each rule matches each file", 0, false},
    {"quiet", NULL, "Print nothing; the exit status tells", 'q', false},
    {"report", "MODE", "all (default), first of each rule, or any one match", 0, false},
    {"tag", "TAG", "Only rules with this tag; may be repeated", 't', true},
    {"color", "WHEN", "auto (default), always or never", 0, false},
    {0},
};

const struct command scan_command = {
    .name = "scan",
    .summary = "Find matches in files, folders or stdin",
    .usage = "[--rules PATH | --connect ADDRESS [--set NAME]] [FLAGS] FILE...",
    .details = "A FILE of - is stdin. Without --rules, the daemon does the scanning.\n"
               "Exits 0 when clean, 1 when something matched, and 2 after an error or when a rule\n"
               "could not be decided.\n\n"
               "Examples:\n"
               "  riffle scan /var/log\n"
               "  riffle scan --rules secrets.pat --json src/ > findings.jsonl\n"
               "  tail -f access.log | riffle scan --set urls -\n"
               "  riffle scan --connect tls:scan.example:7443 --tls-ca ca.pem upload.bin\n",
    .flags = {scan_flags, rules_flags, compile_flags, set_flags, client_flags},
    .max_operands = SIZE_MAX,
    .run = run_scan,
};
