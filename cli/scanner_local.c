/* Scanning with rules that this process has compiled. */
#include "cli/notices.h"
#include "cli/scanner.h"
#include "cli/terminal.h"
#include "core/base/error.h"

#define SHOWN_NOTICES 5
#define MAX_MATCHES 1000000 /* For one call. An input with more goes through a stream. */

struct local_scanner {
    struct scanner scanner;
    struct local_rules rules;
    struct ruleset_stream *stream;
    struct ruleset_result result;
};

static struct ruleset_scan_options scan_options(const struct local_scanner *local,
                                                const struct scanner_query *query)
{
    return (struct ruleset_scan_options){
        .scan.report = query->report,
        .scan.count = query->count,
        .scan.start = query->start,
        .scan.max_matches = query->max_matches,
        .scan.tags = query->tags,
        .scan.tag_count = query->tag_count,
        .scan.pool = local->rules.pool,
    };
}

static struct finding finding_of_match(const struct ruleset *set, const struct riffle_match *match,
                                       bool has_start)
{
    struct finding finding = {
        .rule = ruleset_id(set, match->rule), .start = START_UNKNOWN, .end = match->end};
    /* A rule that judges the whole input has no text to show, so its message stands in for it. */
    if (ruleset_can(set, RULESET_VERDICTS))
        finding.message = ruleset_rule(set, match->rule).message;
    else if (has_start)
        finding.start = match->start;
    return finding;
}

/* Turns the scanner's last result into findings, whose strings belong to the set. */
static enum riffle_code translate(const struct local_scanner *local, bool has_starts,
                                  struct findings *out, struct riffle_error *err)
{
    const struct riffle_result *result = &local->result.found;
    const struct ruleset *set = local->rules.set;
    bool ok = true;
    findings_clear(out);
    out->truncated = result->truncated;
    for (size_t i = 0; ok && i < result->match_count; i++)
        ok = finding_add(&out->found, finding_of_match(set, &result->matches[i], has_starts));
    for (size_t i = 0; ok && i < result->count_count; i++) {
        const struct riffle_count *count = &result->counts[i];
        ok = finding_add(&out->found, (struct finding){.rule = ruleset_id(set, count->rule),
                                                       .count = count->count});
    }
    for (size_t i = 0; ok && i < result->incomplete_count; i++) {
        const struct riffle_incomplete *open = &result->incomplete[i];
        ok = finding_add(&out->undecided, (struct finding){.rule = ruleset_id(set, open->rule),
                                                           .message = open->reason});
    }
    return ok ? RIFFLE_OK : error_nomem(err);
}

static enum riffle_code scan_local(struct scanner *scanner, const struct scanner_query *query,
                                   const struct client_payload *payload, struct findings *out,
                                   struct riffle_error *err)
{
    struct local_scanner *local = (struct local_scanner *)scanner;
    struct ruleset_scan_options options = scan_options(local, query);
    assert(payload->data); /* This scanner takes no descriptors. */
    enum riffle_code rc =
        ruleset_scan(local->rules.set, payload->data, payload->len, &options, &local->result, err);
    scanner->failed = rc == RIFFLE_ERR_ARGUMENT; /* Such as an unknown tag. */
    return rc ? rc : translate(local, query->start, out, err);
}

static enum riffle_code open_local(struct scanner *scanner, const struct scanner_query *query,
                                   struct riffle_error *err)
{
    struct local_scanner *local = (struct local_scanner *)scanner;
    struct ruleset_scan_options options = scan_options(local, query);
    ruleset_stream_free(local->stream);
    enum riffle_code rc = ruleset_stream_open(local->rules.set, &options, &local->stream, err);
    scanner->failed = rc == RIFFLE_ERR_ARGUMENT;
    return rc;
}

static enum riffle_code feed_local(struct scanner *scanner, const struct client_payload *payload,
                                   struct findings *out, struct riffle_error *err)
{
    struct local_scanner *local = (struct local_scanner *)scanner;
    assert(local->stream);
    enum riffle_code rc = payload
                              ? ruleset_stream_feed(local->stream, RULESET_TO_SERVER, payload->data,
                                                    payload->len, &local->result, err)
                              : ruleset_stream_close(local->stream, &local->result, err);
    return rc ? rc : translate(local, false, out, err);
}

static void free_local(struct scanner *scanner)
{
    struct local_scanner *local = (struct local_scanner *)scanner;
    ruleset_result_fini(&local->result);
    ruleset_stream_free(local->stream);
    local_rules_fini(&local->rules);
    free(local);
}

/* Prints the first few notices, so that they do not bury the scan's results. */
static void mention(const char *kind, const struct riffle_notice *notices, size_t count)
{
    for (size_t i = 0; i < MIN(count, (size_t)SHOWN_NOTICES); i++) {
        fputs("riffle: ", stderr);
        notice_print(stderr, kind, &notices[i]);
    }
    if (count > SHOWN_NOTICES)
        complain("%s: and %zu more; 'riffle check' lists them all", kind, count - SHOWN_NOTICES);
}

struct scanner *scanner_local_new(const struct args *args)
{
    static const struct scanner_ops with_streams = {scan_local, open_local, feed_local, free_local};
    static const struct scanner_ops without_streams = {.scan = scan_local, .free = free_local};
    struct local_scanner *local = calloc(1, sizeof *local);
    if (!local) {
        complain("out of memory");
        return NULL;
    }
    if (local_rules_open(args, false, RIFFLE_ENGINE_AUTO, &local->rules)) {
        const struct ruleset *set = local->rules.set;
        mention("skipped", set->skipped, set->skipped_count);
        mention("warning", set->warnings, set->warning_count);
        local->scanner.ops = ruleset_can(set, RULESET_STREAM) ? &with_streams : &without_streams;
        local->scanner.max_matches = MAX_MATCHES;
        if (!set->count)
            complain("%s: there are no rules to scan with", args_value(args, "rules"));
        else if (!ruleset_can(set, RULESET_TAGS) && args_has(args, "tag"))
            args_mistake(args, "--tag does not apply to %s rules", set->kind->title);
        else
            return &local->scanner;
    }
    free_local(&local->scanner);
    return NULL;
}
