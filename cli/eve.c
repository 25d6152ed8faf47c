/* riffle eve: today's rules on yesterday's EVE logs. */
#include <inttypes.h>
#include <signal.h>

#include "cli/commands.h"
#include "cli/eve_log.h"
#include "cli/ids_rules.h"
#include "cli/terminal.h"
#include "proto/ids/eve.h"

enum {
    MOST_NAMED = 100 /* Broken lines and undecided rules past these are only counted. */
};

struct eve_session {
    struct eve_reader reader; /* First, for name_problem(). */
    const char *path;
    uint64_t problems;
};

static volatile sig_atomic_t stopping;

static void stop(int number)
{
    stopping = 1;
}

static void name_problem(struct eve_reader *reader, const char *text)
{
    struct eve_session *session = (struct eve_session *)reader;
    bool only_counted = session->problems++ >= MOST_NAMED;
    /* Later ones are named ever more rarely, so that a long session is never quite silent. */
    if (!only_counted || (session->problems & (session->problems - 1)) == 0)
        complain("%s:%" PRIu64 ": %s%s", session->path, reader->line, text,
                 only_counted ? " (others are only counted)" : "");
}

/* Writes out the alerts gathered so far. False when stdout has failed. */
static bool print_alerts(struct eve_reader *reader)
{
    size_t len = reader->alerts.len;
    if (!len)
        return true;
    progress_clear();
    reader->alerts.len = 0;
    return fwrite(reader->alerts.data, 1, len, stdout) == len && fflush(stdout) == 0;
}

/* Feeds one log to the rules until it ends, fails or a signal stops the command. */
static enum command_status hunt_in(struct eve_session *session, struct eve_log *log, bool follow)
{
    struct eve_reader *reader = &session->reader;
    struct riffle_error err;
    enum eve_log_event event = LOG_IDLE;
    while (!stopping && event != LOG_ENDED && event != LOG_FAILED) {
        struct span bytes;
        uint64_t done, total;
        event = eve_log_read(log, &bytes, &err);
        if (!(event == LOG_BYTES ? eve_reader_feed(reader, bytes)
                                 : event == LOG_IDLE || eve_reader_finish(reader)))
            return complain("%s:%" PRIu64 ": out of memory", session->path, reader->line);
        if (!print_alerts(reader))
            return STATUS_TROUBLE;
        if (event == LOG_RESTARTED)
            reader->line = 0;
        eve_log_progress(log, &done, &total);
        if (!follow)
            progress_show(session->path, done, total);
    }
    return event == LOG_FAILED ? complain_of(&err) : STATUS_CLEAN;
}

static enum command_status hunt_path(struct eve_session *session, const char *path, bool follow)
{
    struct riffle_error err;
    struct eve_log *log = eve_log_open(path, follow, &err);
    if (!log)
        return complain_of(&err);
    if (follow) {
        struct sigaction action = {.sa_handler = stop, .sa_flags = SA_RESETHAND | SA_RESTART};
        sigaction(SIGINT, &action, NULL);
        sigaction(SIGTERM, &action, NULL);
    }
    session->path = strcmp(path, "-") == 0 ? "standard input" : path;
    session->reader.line = 0;
    enum command_status status = hunt_in(session, log, follow);
    eve_log_close(log);
    return status;
}

/* Says what was read, and also what could not be checked, since no alerts may mean either. */
static void print_summary(const struct eve_reader *reader, const struct ruleset *rules)
{
    const struct eve_totals *totals = &reader->totals;
    uint64_t evicted = ids_state_stats(reader->state).evicted;
    progress_clear();
    fprintf(stderr, "%s alert%s from %s event%s (%s inspected), %s broken line%s\n",
            format_count(totals->alerts).text, plural(totals->alerts),
            format_count(totals->events).text, plural(totals->events),
            format_count(totals->inspected).text, format_count(totals->broken).text,
            plural(totals->broken));
    struct ids_shortfall never = ids_set_shortfall(ruleset_ids(rules), &reader->seen);
    struct ids_shortfall seldom = ids_set_shortfall(ruleset_ids(rules), &reader->seen_unalerted);
    fprintf(stderr,
            "%s of %s rule%s could not fire: the log lacks a buffer or fact that they need\n",
            format_count(never.rules).text, format_count(rules->count).text, plural(rules->count));
    if (seldom.rules > never.rules)
        fprintf(stderr,
                "%s more could fire only where Suricata had already alerted; 'riffle pcap' has the "
                "bytes\n",
                format_count(seldom.rules - never.rules).text);
    if (seldom.passes)
        fprintf(stderr, "%s pass rule%s could not be decided on all traffic\n",
                format_count(seldom.passes).text, plural(seldom.passes));
    if (totals->doubtful)
        fprintf(stderr,
                "%s alert%s marked \"undecided\": a pass rule or an isnotset guard needs what the "
                "log lacks\n",
                format_count(totals->doubtful).text, plural(totals->doubtful));
    if (totals->incomplete)
        fprintf(stderr, "incomplete: a rule could not be decided %s time%s\n",
                format_count(totals->incomplete).text, plural(totals->incomplete));
    ids_rules_print_left_out(rules, evicted);
}

static enum command_status hunt_all(const struct args *args, const struct ruleset *rules)
{
    struct eve_session session = {.reader = {.set = ruleset_ids(rules),
                                             .state = ids_state_new(NULL),
                                             .complain = name_problem}};
    if (!session.reader.state)
        return complain("out of memory");
    enum command_status status = STATUS_CLEAN;
    size_t count = MAX(args->operand_count, 1);
    for (size_t i = 0; i < count && !ferror(stdout); i++) {
        enum command_status own = hunt_path(&session, args->operand_count ? args->operands[i] : "-",
                                            args_has(args, "follow") && i == count - 1);
        status = MAX(status, own);
    }
    const struct eve_totals *totals = &session.reader.totals;
    if (!ferror(stdout) && (status == STATUS_CLEAN || totals->events))
        print_summary(&session.reader, rules);
    if (totals->incomplete || (totals->broken && !totals->events))
        status = STATUS_TROUBLE;
    ids_state_free(session.reader.state);
    eve_reader_fini(&session.reader);
    return status;
}

static enum command_status run_eve(const struct args *args)
{
    struct local_rules rules = {0};
    enum command_status status =
        ids_rules_open(args, &rules) ? hunt_all(args, rules.set) : STATUS_TROUBLE;
    local_rules_fini(&rules);
    return status;
}

static const struct command_flag eve_flags[] = {
    {"follow", NULL, "Keep reading the last file as it grows and is rotated", 'f', false},
    {"skip-invalid", NULL, "Leave out invalid rules", 0, false},
    {0},
};

const struct command eve_command = {
    .name = "eve",
    .summary = "Hunt through Suricata's EVE logs with Suricata or Snort rules",
    .usage = "--rules PATH [FLAGS] [FILE...]",
    .details =
        "Reads EVE lines, plain or gzip, from the files or from standard input. Alerts go to\n"
        "standard output as EVE lines, and a summary to standard error. A rule that needs what\n"
        "the log lacks does not fire. A broken line is named, and the rest goes on.\n\n"
        "Exits with 0, alerts or not, or with 2 after an error or a rule that was not decided.\n\n"
        "Examples:\n"
        "  riffle eve --rules new.rules eve.json.2.gz eve.json.1 eve.json > alerts.json\n"
        "  riffle eve --rules rules/ --var HOME_NET=192.0.2.0/24 --follow eve.json\n",
    .flags = {rules_flags, eve_flags},
    .max_operands = SIZE_MAX,
    .run = run_eve,
};
