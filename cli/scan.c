/* riffle scan: its flags, the choice of a scanner, and the exit status. */
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/commands.h"
#include "cli/rules.h"
#include "cli/search.h"
#include "cli/terminal.h"
#include "cli/walk.h"

#define STDIN_WAIT_MS 1000 /* Before stdin is said to have nothing. */

/* One use of the command, over all of its inputs. `status` is the worst so far. */
struct scan_session {
    const struct args *args;
    struct search search;
    struct pipeline *pipeline; /* NULL when inputs are scanned one at a time. */
    enum command_status status;
};

/* False once the scanner or the output has failed in a way that every later input would meet. */
static bool can_go_on(const struct scan_session *session)
{
    return !session->search.scanner->failed && !ferror(stdout);
}

static void visit_answered(void *context, const char *name, struct span bytes, struct span reply)
{
    struct scan_session *session = context;
    if (!can_go_on(session))
        return;
    enum command_status status = search_answered(&session->search, name, bytes, reply);
    session->status = MAX(session->status, status);
}

static bool visit_input(void *context, const char *name, int fd)
{
    struct scan_session *session = context;
    if (session->pipeline && pipeline_add(session->pipeline, name, fd))
        return can_go_on(session);
    if (session->pipeline)
        pipeline_flush(session->pipeline);
    if (!can_go_on(session))
        return false;
    enum command_status status = search_input(&session->search, name, fd);
    session->status = MAX(session->status, status);
    return can_go_on(session);
}

/* The bytes to be scanned, for the progress bar, or 0 if any path has no known size. */
static uint64_t total_size(const struct args *args, const char *const *paths, size_t count)
{
    uint64_t total = 0;
    for (size_t i = 0; i < count; i++) {
        int64_t size = walk_size(args, paths[i]);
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

static enum command_status scan_paths(struct scan_session *session, const char *const *paths,
                                      size_t count)
{
    struct search *search = &session->search;
    bool on_terminal = isatty(STDERR_FILENO);
    double began = seconds_now();
    if (!search_init(search))
        return complain("out of memory");
    struct riffle_error err;
    if (output_begin(&search->output, &err))
        return complain_of(&err);
    if (on_terminal)
        search->total_bytes = total_size(session->args, paths, count);
    const struct scanner_query query = search_first_query(search);
    if (search->scanner->ops->pipeline)
        session->pipeline =
            search->scanner->ops->pipeline(search->scanner, &query, visit_answered, session);
    for (size_t i = 0; i < count && can_go_on(session); i++) {
        enum command_status status = walk_path(session->args, paths[i], visit_input, session);
        session->status = MAX(session->status, status);
    }
    if (session->pipeline)
        pipeline_flush(session->pipeline);
    pipeline_free(session->pipeline);
    if (output_end(&search->output, session->status != STATUS_TROUBLE, &err))
        return complain_of(&err);
    if (on_terminal && search->inputs && can_go_on(session) && !search->output.json &&
        !search->output.quiet && !search->output.names)
        print_summary(search, seconds_now() - began);
    return session->status;
}

/* Whether the chosen way of scanning would ignore the flag. A local scan has no use for the
 * flags that name a daemon, nor a remote scan for those that compile rules. --threads and
 * --define serve both. */
static bool is_misplaced(const struct command_flag *flag, bool local)
{
    const struct command_flag *const foreign[2][2] = {{rules_flags, compile_flags},
                                                      {set_flags, client_flags}};
    for (size_t list = 0; list < ARRAY_LEN(foreign[local]); list++)
        for (const struct command_flag *other = foreign[local][list]; other->name; other++)
            if (other == flag)
                return strcmp(flag->name, "threads") != 0 && strcmp(flag->name, "define") != 0;
    return false;
}

static bool is_local(const struct args *args)
{
    return args_has(args, "rules") || args_has(args, "regexp") || args_has(args, "builtin");
}

/* At most one flag may choose what is printed. --json goes with any. */
static bool check_form(const struct args *args)
{
    static const char *const forms[] = {"count", "findings", "sarif", "files-with-matches"};
    const char *chosen = NULL;
    for (size_t i = 0; i < ARRAY_LEN(forms); i++) {
        if (!args_has(args, forms[i]))
            continue;
        if (chosen) {
            args_mistake(args, "--%s and --%s cannot be used together", chosen, forms[i]);
            return false;
        }
        chosen = forms[i];
    }
    return true;
}

static bool stdin_has_nothing(void)
{
    struct pollfd wanted = {.fd = STDIN_FILENO, .events = POLLIN};
    int waiting = 0;
    return isatty(STDIN_FILENO) || poll(&wanted, 1, STDIN_WAIT_MS) == 0 ||
           ioctl(STDIN_FILENO, FIONREAD, &waiting) != 0 || !waiting;
}

/* In grep, -r FOLDER searches the folder. Here that would scan nothing, and find it clean. */
static void explain_rules_folder(const struct args *args)
{
    struct stat info;
    const char *path;
    for (size_t i = 0; (path = args_nth(args, "rules", i)); i++)
        if (stat(path, &info) == 0 && S_ISDIR(info.st_mode))
            break;
    if (path && stdin_has_nothing())
        complain("-r takes %s as a folder of rules, and there is nothing on stdin to scan with "
                 "them; to scan the folder itself, name it without -r",
                 path);
}

static bool check_flags(const struct args *args)
{
    bool local = is_local(args);
    for (size_t i = 0; i < args->given_count; i++) {
        if (!is_misplaced(args->given[i].flag, local))
            continue;
        args_mistake(args,
                     local ? "--%s is for a daemon, and --rules, -e and --builtin scan without one"
                           : "--%s needs --rules: the daemon's rules are already compiled",
                     args->given[i].flag->name);
        return false;
    }
    if (args_has(args, "unpack-limit") && !(local && args_has(args, "unpack"))) {
        args_mistake(args, "--unpack-limit needs -z and --rules: a daemon has its own limits");
        return false;
    }
    if (!check_form(args))
        return false;
    if (!args->operand_count)
        explain_rules_folder(args);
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
        .findings = args_has(args, "findings"),
        .sarif = args_has(args, "sarif") && !args_has(args, "quiet"),
        .names = args_has(args, "files-with-matches"),
        .redact = args_has(args, "redact"),
        .colour = colour == 2 ? terminal_wants_colour(stdout) : colour,
    };
    struct scanner_query *query = &search->query;
    query->report = search->output.quiet || search->output.names ? RIFFLE_REPORT_ANY
                                                                 : (enum riffle_report)report;
    query->count = search->output.count;
    query->unpack = args_has(args, "unpack");
    query->tags = calloc(args->given_count + 1, sizeof *query->tags);
    if (!query->tags) {
        complain("out of memory");
        return false;
    }
    for (const char *tag; (tag = args_nth(args, "tag", query->tag_count));)
        query->tags[query->tag_count++] = tag;
    return true;
}

static enum command_status run_scan(const struct args *args)
{
    struct scan_session session = {.args = args};
    enum command_status status = STATUS_TROUBLE;
    if (parse_flags(args, &session.search))
        session.search.scanner =
            is_local(args) ? scanner_local_new(args) : scanner_remote_new(args);
    if (session.search.scanner) {
        status = args->operand_count ? scan_paths(&session, args->operands, args->operand_count)
                                     : scan_paths(&session, (const char *[]){"-"}, 1);
        session.search.scanner->ops->free(session.search.scanner);
    }
    search_fini(&session.search);
    free(session.search.query.tags);
    return status;
}

static const struct command_flag scan_flags[] = {
    {"json", NULL, "Print a JSON line for each match: file, rule and end", 0, false},
    {"findings", NULL, "Print a JSON line for each finding, with its line and text", 0, false},
    {"sarif", NULL, "Print the findings as SARIF 2.1.0", 0, false},
    {"redact", NULL, "Hide the matched text and its line", 0, false},
    {"files-with-matches", NULL, "Print only the names of the files that match", 'l', false},
    {"count", NULL, "Print how often each rule matches each file", 0, false},
    {"quiet", NULL, "Print nothing; the exit status tells", 'q', false},
    {"report", "MODE", "all (default), first of each rule, or any one match", 0, false},
    {"tag", "TAG", "Only rules with this tag; may be repeated", 't', true},
    {"exclude", "GLOB", "Leave out these files and folders; may be repeated", 0, true},
    {"exclude-vcs", NULL, "Leave out .git, .hg, .svn and their like", 0, false},
    {"unpack", NULL, "Look inside archives, mail, documents, base64 and UTF-16", 'z', false},
    {"unpack-limit", "KEY=VALUE", "max_bytes, max_members, max_depth or timeout", 0, true},
    {"color", "WHEN", "auto (default), always or never", 0, false},
    {0},
};

const struct command scan_command = {
    .name = "scan",
    .summary = "Find matches in files, folders or stdin",
    .usage =
        "[--rules PATH | -e REGEX | --builtin | --connect ADDRESS [--set NAME]] [FLAGS] FILE...",
    .details =
        "A FILE of - is stdin. Without --rules, -e or --builtin, the daemon does the scanning.\n"
        "Exits 0 when clean, 1 when something matched, and 2 after an error or when a rule\n"
        "could not be decided or, with -z, something could not be read.\n\n"
        "Examples:\n"
        "  riffle scan /var/log\n"
        "  riffle scan --builtin --exclude-vcs --redact --sarif . > riffle.sarif\n"
        "  riffle scan -e 'tok_[a-z0-9]{12}' --findings src/ > findings.jsonl\n"
        "  riffle scan -z --rules secrets.pat backup.tar.gz mail/\n"
        "  tail -f access.log | riffle scan --set urls -\n"
        "  riffle scan --connect tls:scan.example:7443 --tls-ca ca.pem upload.bin\n",
    .flags = {scan_flags, rules_flags, inline_rules_flags, compile_flags, set_flags, client_flags},
    .max_operands = SIZE_MAX,
    .run = run_scan,
};
