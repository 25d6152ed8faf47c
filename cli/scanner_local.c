/* Scanning with rules that this process has compiled. */
#include "cli/notices.h"
#include "cli/scanner.h"
#include "cli/terminal.h"
#include "core/base/error.h"

#define SHOWN_NOTICES 5
#define MAX_MATCHES 1000000

struct local {
    struct scanner scanner;
    struct ruleset rules;
    struct riffle_stream *stream;
    struct riffle_result result;
    struct ids_verdict verdict;
};

static struct riffle_scan_options scan_options(const struct local *local, const struct query *query)
{
    return (struct riffle_scan_options){
        .report = query->report,
        .count = query->count,
        .start = query->start,
        .max_matches = query->max_matches,
        .tags = query->tags,
        .tag_count = query->tag_count,
        .pool = local->rules.pool,
    };
}

static enum riffle_code translate(const struct local *local, bool starts, struct findings *out,
                                  struct riffle_error *err)
{
    const struct riffle_result *result = &local->result;
    const struct riffle_set *set = local->rules.set;
    bool ok = true;
    findings_clear(out);
    out->truncated = result->truncated;
    for (size_t i = 0; ok && i < result->match_count; i++) {
        const struct riffle_match *match = &result->matches[i];
        ok = finding_add(&out->found,
                         (struct finding){.rule = riffle_set_id(set, match->rule),
                                          .start = starts ? match->start : START_UNKNOWN,
                                          .end = match->end});
    }
    for (size_t i = 0; ok && i < result->count_count; i++) {
        const struct riffle_count *count = &result->counts[i];
        ok = finding_add(&out->found, (struct finding){.rule = riffle_set_id(set, count->rule),
                                                       .count = count->count});
    }
    for (size_t i = 0; ok && i < result->incomplete_count; i++) {
        const struct riffle_incomplete *open = &result->incomplete[i];
        ok = finding_add(&out->undecided, (struct finding){.rule = riffle_set_id(set, open->rule),
                                                           .message = open->reason});
    }
    return ok ? RIFFLE_OK : error_nomem(err);
}

static enum riffle_code scan_patterns(struct scanner *scanner, const struct query *query,
                                      const struct payload *payload, struct findings *out,
                                      struct riffle_error *err)
{
    struct local *local = (struct local *)scanner;
    struct riffle_scan_options options = scan_options(local, query);
    enum riffle_code rc =
        riffle_scan(local->rules.set, payload->data, payload->len, &options, &local->result, err);
    scanner->failed = rc == RIFFLE_ERR_ARGUMENT;
    return rc ? rc : translate(local, query->start, out, err);
}

static enum riffle_code open_stream(struct scanner *scanner, const struct query *query,
                                    struct riffle_error *err)
{
    struct local *local = (struct local *)scanner;
    struct riffle_scan_options options = scan_options(local, query);
    riffle_stream_free(local->stream);
    local->stream = NULL;
    enum riffle_code rc = riffle_stream_open(local->rules.set, &options, &local->stream, err);
    scanner->failed = rc == RIFFLE_ERR_ARGUMENT;
    return rc;
}

static enum riffle_code feed_stream(struct scanner *scanner, const struct payload *payload,
                                    struct findings *out, struct riffle_error *err)
{
    struct local *local = (struct local *)scanner;
    enum riffle_code rc = payload ? riffle_stream_feed(local->stream, payload->data, payload->len,
                                                       &local->result, err)
                                  : riffle_stream_close(local->stream, &local->result, err);
    return rc ? rc : translate(local, false, out, err);
}

/* Adds an IDS rule to a list, with its own message unless `reason` is set. */
static bool add_signature(const struct local *local, uint32_t rule, const char *reason,
                          uint64_t end, struct finding_list *list, json_t *strings)
{
    char sid[SID_SIZE];
    struct rule_label label = ruleset_label(&local->rules, rule, sid);
    json_t *id = json_string(label.id);
    return json_array_append_new(strings, id) == 0 &&
           finding_add(list, (struct finding){.rule = json_string_value(id),
                                              .message = reason ? reason : label.text,
                                              .start = START_UNKNOWN,
                                              .end = end,
                                              .count = 1});
}

static enum riffle_code inspect_payload(struct scanner *scanner, const struct query *query,
                                        const struct payload *payload, struct findings *out,
                                        struct riffle_error *err)
{
    struct local *local = (struct local *)scanner;
    struct ids_verdict *verdict = &local->verdict;
    enum riffle_code rc =
        ids_inspect_payload(local->rules.ids, payload->data, payload->len, verdict, err);
    if (rc)
        return rc;
    findings_clear(out);
    out->strings = json_array();
    size_t alerts = MIN(verdict->alert_count, query->report == RIFFLE_REPORT_ANY ? 1 : SIZE_MAX);
    bool ok = true;
    for (size_t i = 0; ok && i < alerts; i++)
        ok =
            add_signature(local, verdict->alerts[i], NULL, payload->len, &out->found, out->strings);
    for (size_t i = 0; ok && i < verdict->incomplete_count; i++)
        ok = add_signature(local, verdict->incomplete[i].rule, verdict->incomplete[i].reason, 0,
                           &out->undecided, out->strings);
    return ok ? RIFFLE_OK : error_nomem(err);
}

static void free_local(struct scanner *scanner)
{
    struct local *local = (struct local *)scanner;
    ids_verdict_fini(&local->verdict);
    riffle_result_fini(&local->result);
    riffle_stream_free(local->stream);
    ruleset_fini(&local->rules);
    free(local);
}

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
    static const struct scanner_ops for_patterns = {scan_patterns, open_stream, feed_stream,
                                                    free_local};
    static const struct scanner_ops for_ids = {.scan = inspect_payload, .free = free_local};
    struct local *local = calloc(1, sizeof *local);
    if (!local) {
        complain("out of memory");
        return NULL;
    }
    const struct ruleset *rules = &local->rules;
    if (ruleset_open(args, false, RIFFLE_ENGINE_AUTO, &local->rules)) {
        mention("skipped", rules->skipped, rules->skipped_count);
        mention("warning", rules->warnings, rules->warning_count);
        local->scanner.ops = rules->ids ? &for_ids : &for_patterns;
        local->scanner.max_matches = MAX_MATCHES;
        if (!rules->count)
            complain("%s: there are no rules to scan with", args_value(args, "rules"));
        else if (rules->ids && args_has(args, "tag"))
            args_mistake(args, "--tag does not apply to IDS rules");
        else
            return &local->scanner;
    }
    free_local(&local->scanner);
    return NULL;
}
