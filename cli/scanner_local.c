/* Scanning with rules that this process has compiled. */
#include <errno.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/layers.h"
#include "cli/notices.h"
#include "cli/scanner.h"
#include "cli/terminal.h"
#include "config/config.h"
#include "core/base/error.h"
#include "core/mapping/mapping.h"

#define SHOWN_NOTICES 5
#define MAX_MATCHES 1000000 /* For one call. An input with more goes through a stream. */

struct local_scanner {
    struct scanner scanner;
    struct local_rules rules;
    struct ruleset_stream *stream;
    struct ruleset_result result;
    struct unpack_limits limits;
    struct unpack_result inside;
    bool stream_begun;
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
        .path = query->name,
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

/* The findings own the details. False when out of memory. */
static bool add_details(struct finding *finding, const char *text, struct findings *findings)
{
    if (!text)
        return true;
    if (!findings->strings)
        findings->strings = json_array();
    finding->details = json_loads(text, 0, NULL);
    return json_array_append_new(findings->strings, finding->details) == 0;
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
    for (size_t i = 0; ok && i < result->match_count; i++) {
        struct finding finding = finding_of_match(set, &result->matches[i], has_starts);
        const struct unpack_place place = unpack_place_of(&local->inside, i);
        ok = add_details(&finding, ruleset_details(&local->result, i), out) &&
             layers_place_from_result(&finding, &place, &out->places) &&
             finding_add(&out->found, finding);
    }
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
    for (size_t i = 0; ok && i < local->inside.gap_count; i++) {
        const struct unpack_gap *gap = &local->inside.gaps[i];
        struct finding finding = {.message = gap->text};
        ok = layers_place_from_result(&finding, &(struct unpack_place){.path = gap->path},
                                      &out->places) &&
             finding_add(&out->undecided, finding);
    }
    return ok ? RIFFLE_OK : error_nomem(err);
}

static enum riffle_code read_descriptor(void *fd, uint8_t *out, size_t room, size_t *got,
                                        struct riffle_error *err)
{
    ssize_t len;
    while ((len = read(*(const int *)fd, out, room)) < 0) {
        if (errno == EAGAIN)
            poll(&(struct pollfd){.fd = *(const int *)fd, .events = POLLIN}, 1, -1);
        else if (errno != EINTR)
            return error_set(err, RIFFLE_ERR_IO, "%s", strerror(errno));
    }
    *got = (size_t)len;
    return RIFFLE_OK;
}

static enum riffle_code unpack_local(struct local_scanner *local, const struct scanner_query *query,
                                     const struct client_payload *payload, struct riffle_error *err)
{
    const struct unpack_options options = {
        .scan = scan_options(local, query), .limits = local->limits, .excerpts = query->excerpts};
    struct unpack_data data = {.bytes = payload->data, .len = payload->len, .fd = payload->fd};
    struct stat status;
    if (!payload->data) {
        data.read = read_descriptor;
        data.context = &data.fd;
        if (fstat(data.fd, &status) == 0 && S_ISREG(status.st_mode) &&
            lseek(data.fd, 0, SEEK_CUR) == 0)
            data.file_size = (uint64_t)status.st_size;
    }
    return unpack_scan(local->rules.set, &data, &options, &local->result, &local->inside, err);
}

/* Scans a whole file where it lies, or fails with RIFFLE_ERR_TOO_LARGE if it cannot be mapped. */
static enum riffle_code scan_mapped(struct local_scanner *local, int fd,
                                    const struct ruleset_scan_options *options, const char **packed,
                                    struct riffle_error *err)
{
    struct stat status;
    bool mappable = fstat(fd, &status) == 0 && S_ISREG(status.st_mode) && status.st_size > 0;
    struct mapping *mapping = mappable ? mapping_open(fd, &status) : NULL;
    if (!mapping)
        return error_set(err, RIFFLE_ERR_TOO_LARGE, "cannot map the file");
    const uint8_t *bytes = mapping_bytes(mapping);
    size_t len = (size_t)status.st_size;
    enum riffle_code rc = ruleset_scan(local->rules.set, bytes, len, options, &local->result, err);
    *packed = unpack_hint(bytes, len);
    return mapping_close(mapping)
               ? rc
               : error_set(err, RIFFLE_ERR_IO, "the file shrank while it was read");
}

static enum riffle_code scan_local(struct scanner *scanner, const struct scanner_query *query,
                                   const struct client_payload *payload, struct findings *out,
                                   struct riffle_error *err)
{
    struct local_scanner *local = (struct local_scanner *)scanner;
    struct ruleset_scan_options options = scan_options(local, query);
    const char *packed = NULL;
    enum riffle_code rc;
    if (query->unpack) {
        rc = unpack_local(local, query, payload, err);
    } else if (payload->data) {
        rc = ruleset_scan(local->rules.set, payload->data, payload->len, &options, &local->result,
                          err);
        packed = unpack_hint(payload->data, payload->len);
    } else {
        rc = scan_mapped(local, payload->fd, &options, &packed, err);
    }
    scanner->failed = rc == RIFFLE_ERR_ARGUMENT; /* Such as an unknown tag. */
    rc = rc ? rc : translate(local, query->start, out, err);
    out->packed = rc ? NULL : packed;
    return rc;
}

static enum riffle_code open_local(struct scanner *scanner, const struct scanner_query *query,
                                   struct riffle_error *err)
{
    struct local_scanner *local = (struct local_scanner *)scanner;
    struct ruleset_scan_options options = scan_options(local, query);
    ruleset_stream_free(local->stream);
    local->stream_begun = false;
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
    /* The stream is full, and smaller pieces would not change that. */
    if (rc == RIFFLE_ERR_TOO_LARGE && scanner->maps_files)
        rc = err->code = RIFFLE_ERR_IO;
    rc = rc ? rc : translate(local, false, out, err);
    if (!rc && payload && payload->len && !local->stream_begun) {
        out->packed = unpack_hint(payload->data, payload->len);
        local->stream_begun = true;
    }
    return rc;
}

static void free_local(struct scanner *scanner)
{
    struct local_scanner *local = (struct local_scanner *)scanner;
    ruleset_result_fini(&local->result);
    unpack_result_fini(&local->inside);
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

/* Reads each --unpack-limit as a key of the configuration's [unpack] section. */
static bool read_limits(const struct args *args, struct unpack_limits *limits)
{
    struct config config;
    struct riffle_error err = {0};
    config_init(&config);
    const char *setting;
    for (size_t i = 0; !err.code && (setting = args_nth(args, "unpack-limit", i)); i++) {
        char key[64];
        size_t len = strcspn(setting, "=");
        snprintf(key, sizeof key, "%.*s", (int)len, setting);
        if (config_apply(&config, "unpack", key, setting + len + (setting[len] != 0), "", &err))
            args_mistake(args, "--unpack-limit: %s", err.message);
    }
    *limits = config.unpack;
    config_fini(&config);
    return !err.code;
}

struct scanner *scanner_local_new(const struct args *args)
{
    static const struct scanner_ops with_streams = {
        .scan = scan_local, .open = open_local, .feed = feed_local, .free = free_local};
    static const struct scanner_ops without_streams = {.scan = scan_local, .free = free_local};
    struct local_scanner *local = calloc(1, sizeof *local);
    if (!local) {
        complain("out of memory");
        return NULL;
    }
    if (read_limits(args, &local->limits) &&
        local_rules_open(args, false, RIFFLE_ENGINE_AUTO, &local->rules)) {
        const struct ruleset *set = local->rules.set;
        mention("skipped", set->skipped, set->skipped_count);
        mention("warning", set->warnings, set->warning_count);
        local->scanner.ops = ruleset_can(set, RULESET_STREAM) ? &with_streams : &without_streams;
        local->scanner.max_matches = MAX_MATCHES;
        local->scanner.unpacks_descriptors = true;
        /* A stream of such rules only keeps its input until the end. */
        local->scanner.takes_descriptors = local->scanner.maps_files =
            ruleset_can(set, RULESET_VERDICTS) && ruleset_can(set, RULESET_SCAN);
        if (!set->count)
            complain("%s: there are no rules to scan with",
                     args_has(args, "rules") ? args_value(args, "rules") : "-e");
        else if (!ruleset_can(set, RULESET_TAGS) && args_has(args, "tag"))
            args_mistake(args, "--tag does not apply to %s rules", set->kind->title);
        else
            return &local->scanner;
    }
    free_local(&local->scanner);
    return NULL;
}
