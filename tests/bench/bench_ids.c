/* Emerging Threats Open: loading it beside Hyperscan's compile of its literals and regexes, and
 * inspecting requests made from a web server's log, beside evaluating every rule. */
#include <sys/resource.h>
#include <unistd.h>

#include "core/base/text.h"
#include "core/ids/app/http.h"
#include "proto/ids/eve.h"
#include "proto/ids/inspect.h"
#include "proto/ids/inspect_json.h"
#include "proto/json/quick_json.h"
#include "tests/bench/peer_hyperscan.h"

enum {
    ROUNDS = 5,
    BASELINE_STRIDE = 21, /* Every rule is evaluated on one request in this many. */
};

struct request {
    struct buffer raw;
    struct ids_message message;
    char *line, *event; /* As a request to the daemon, and as an EVE event. */
};

struct job {
    struct ids_set *set;
    struct request *requests;
    size_t count, capacity;
    struct ids_verdict verdict;
    struct eve_reader reader;
    struct ids_state *state;
    struct riffle_error err;
};

static struct text read_data(const char *folder, const char *name)
{
    char path[4096];
    struct text text;
    struct riffle_error err;
    snprintf(path, sizeof path, "%s/%s", folder, name);
    if (text_read_file(path, &text, &err) != RIFFLE_OK)
        die("%s: %s", path, err.message);
    return text;
}

static struct span raw_of(const struct request *request)
{
    return (struct span){(const uint8_t *)request->raw.data, request->raw.len};
}

static json_t *json_of(struct span text)
{
    struct buffer quoted = {0};
    buffer_string_bytes(&quoted, text.data, text.len);
    json_t *value = json_loadb(quoted.data, quoted.len, JSON_DECODE_ANY | JSON_ALLOW_NUL, NULL);
    buffer_fini(&quoted);
    return must(value);
}

static char *dump(json_t *value)
{
    char *text = must(json_dumps(value, JSON_COMPACT));
    json_decref(value);
    return text;
}

/* The buffers that a client which parses HTTP itself would send. */
static json_t *buffers_of(const struct ids_message *message)
{
    static const char *const sent[] = {
        "payload",         "http.method",  "http.uri",          "http.uri.raw", "http.host",
        "http.user_agent", "http.referer", "http.header_names", "http.header",  NULL};
    json_t *buffers = json_object();
    for (size_t i = 0; i < message->item_count; i++) {
        const char *name = ids_buffer_info(message->items[i].buffer)->name;
        if (span_choice(span_of(name), sent) >= 0)
            json_object_set_new(buffers, name, json_of(message->items[i].bytes));
    }
    return buffers;
}

struct raw_reading {
    struct ids_inspector inspector; /* First, for its hooks. */
    struct request *request;
    size_t alerts;
};

static void keep_buffers(struct ids_inspector *inspector, struct ids_message *message)
{
    struct request *request = ((struct raw_reading *)inspector)->request;
    request->message.flow.direction = IDS_TO_SERVER;
    request->message.flow.app = message->flow.app;
    request->message.flow.proto = IDS_TCP;
    request->message.flow.has_proto = true;
    for (size_t i = 0; i < message->item_count; i++)
        ids_message_copy(&request->message, message->items[i].buffer, message->items[i].bytes);
}

static void count_alerts(struct ids_inspector *inspector, struct ids_message *message)
{
    struct raw_reading *reading = (struct raw_reading *)inspector;
    message->flow = reading->request->message.flow;
    ids_message_cover(message, raw_of(reading->request));
    if (ids_inspector_run(inspector, message))
        reading->alerts += inspector->verdict.alert_count;
}

static size_t read_raw(struct job *job, const struct request *request, ids_inspector_hook *hook)
{
    struct raw_reading reading = {
        {.set = job->set, .state = job->state, .decide = hook}, (struct request *)request, 0};
    if (ids_http_inspect(&reading.inspector, IDS_TO_SERVER, span_of(""), raw_of(request),
                         &job->err))
        die("%s", job->err.message);
    ids_inspector_fini(&reading.inspector);
    return reading.alerts;
}

/* CLIENT - - [TIME] "REQUEST LINE" STATUS SIZE "REFERER" "AGENT". Rules for clients and rules for
 * servers differ, so requests go out of $HOME_NET and into it by turns. */
static void add_request(struct job *job, struct span entry)
{
    struct span quoted[3];
    for (size_t i = 0; i < ARRAY_LEN(quoted); i++) {
        span_cut(&entry, '"');
        quoted[i] = span_cut(&entry, '"');
    }
    if (!ids_http_recognise(quoted[0]))
        return;
    if (!ARRAY_RESERVE(job->requests, job->capacity, job->count + 1))
        die("out of memory");
    struct request *request = &job->requests[job->count];
    *request = (struct request){0};
    buffer_format(&request->raw,
                  "%.*s\r\nHost: www.example.com\r\nUser-Agent: %.*s\r\nAccept: */*\r\n",
                  (int)quoted[0].len, quoted[0].data, (int)quoted[2].len, quoted[2].data);
    if (!span_is(quoted[1], "-"))
        buffer_format(&request->raw, "Referer: %.*s\r\n", (int)quoted[1].len, quoted[1].data);
    buffer_text(&request->raw, "Accept-Encoding: gzip, deflate\r\nConnection: keep-alive\r\n\r\n");

    const char *src = job->count % 2 ? "10.0.0.1" : "192.0.2.1";
    const char *dest = job->count % 2 ? "192.0.2.1" : "10.0.0.1";
    struct ids_flow *flow = &request->message.flow;
    *flow = (struct ids_flow){.id = ++job->count,
                              .has_id = true,
                              .src = {.port = 40000, .has_port = true, .has_address = true},
                              .dest = {.port = 80, .has_port = true, .has_address = true}};
    ids_address_parse(span_of(src), &flow->src.address);
    ids_address_parse(span_of(dest), &flow->dest.address);
    read_raw(job, request, keep_buffers);
    request->line =
        dump(json_pack("{s:s,s:s,s:{s:I,s:s,s:s,s:s,s:s,s:i,s:s,s:i},s:o}", "op", "inspect", "set",
                       "ids", "flow", "id", (json_int_t)flow->id, "proto", "tcp", "app", "http",
                       "direction", "to_server", "src_ip", src, "src_port", 40000, "dest_ip", dest,
                       "dest_port", 80, "buffers", buffers_of(&request->message)));
    json_t *method = json_of(span_word(&quoted[0])), *url = json_of(span_word(&quoted[0]));
    request->event = dump(json_pack(
        "{s:s,s:I,s:s,s:s,s:i,s:s,s:i,s:s,s:i,s:{s:s,s:o,s:o,s:o,s:o,s:o,s:i}}", "timestamp",
        "2015-05-17T10:05:03.000000+0000", "flow_id", (json_int_t)flow->id, "event_type", "http",
        "src_ip", src, "src_port", 40000, "dest_ip", dest, "dest_port", 80, "proto", "TCP", "tx_id",
        0, "http", "hostname", "www.example.com", "url", url, "http_user_agent", json_of(quoted[2]),
        "http_refer", json_of(quoted[1]), "http_method", method, "protocol", json_of(quoted[0]),
        "status", 200));
}

/* Each of these returns the number of alerts. */
static size_t inspect_buffers(struct job *job, const struct request *request)
{
    if (ids_inspect(job->set, job->state, &request->message, &job->verdict, &job->err))
        die("%s", job->err.message);
    return job->verdict.alert_count;
}

static size_t inspect_raw(struct job *job, const struct request *request)
{
    return read_raw(job, request, count_alerts);
}

static size_t inspect_line(struct job *job, const struct request *request)
{
    json_t *root =
               must(quick_json_load(request->line, strlen(request->line), JSON_ALLOW_NUL, NULL)),
           *reply = json_object();
    struct inspect_job inspection = {.set = job->set, .state = job->state};
    if (inspect_run(&inspection, root, NULL, 0, reply, &job->err))
        die("%s", job->err.message);
    json_decref(root);
    free(dump(reply));
    return inspection.alert_count;
}

static void on_problem(struct eve_reader *reader, const char *text)
{
    die("%s", text);
}

static size_t inspect_event(struct job *job, const struct request *request)
{
    struct eve_reader *reader = &job->reader;
    reader->set = job->set;
    reader->state = job->state;
    reader->complain = on_problem;
    reader->alerts.len = reader->totals.alerts = 0;
    if (!eve_reader_feed(reader, span_of(request->event)) || !eve_reader_finish(reader))
        die("out of memory");
    return reader->totals.alerts;
}

/* Requests a second. Also holds each verdict to that of the fast patterns. */
static double every_rule_rate(struct job *job)
{
    struct ids_verdict all = {0};
    double seconds = 0, count = 0;
    for (size_t i = 0; i < job->count; i += BASELINE_STRIDE, count++) {
        double start = wall_seconds();
        if (ids_inspect_every_rule(job->set, NULL, &job->requests[i].message, &all, &job->err))
            die("%s", job->err.message);
        seconds += wall_seconds() - start;
        if (inspect_buffers(job, &job->requests[i]) != all.alert_count ||
            (all.alert_count &&
             memcmp(all.alerts, job->verdict.alerts, all.alert_count * sizeof *all.alerts) != 0))
            die("fast patterns changed the verdict on request %zu", i + 1);
    }
    ids_verdict_fini(&all);
    return count / seconds;
}

static size_t print_rate(struct job *job, const char *name, double baseline,
                         size_t (*inspect)(struct job *, const struct request *))
{
    double best = 1e9;
    size_t alerts = 0;
    for (int round = 0; round < ROUNDS; round++) {
        job->state = must(ids_state_new(NULL));
        alerts = 0;
        double start = wall_seconds();
        for (size_t i = 0; i < job->count; i++)
            alerts += inspect(job, &job->requests[i]);
        double seconds = wall_seconds() - start;
        best = MIN(best, seconds);
        ids_state_free(job->state);
    }
    double rate = (double)job->count / best;
    printf("| %s | %.0f | %.0f | %zu |\n", name, rate, rate / baseline, alerts);
    return alerts;
}

static void measure_inspection(struct job *job, const char *folder)
{
    struct text log = read_data(folder, "inputs/access.log");
    for (struct text_line line = {0}; text_next_line(&log, &line);)
        add_request(job, (struct span){line.bytes, line.len});
    text_fini(&log);
    double baseline = every_rule_rate(job);
    printf("### Inspecting HTTP requests with IDS rules\n\n"
           "One thread, on %zu requests made from access.log. The target is 50,000 a second.\n"
           "The last two rows carry fewer buffers, so fewer rules can fire.\n\n"
           "| From | Requests a second | Times the baseline | Alerts |\n| --- | --- | --- | --- |\n"
           "| Buffers, evaluating every rule (the baseline) | %.0f | 1 | |\n",
           job->count, baseline);
    size_t alerts = print_rate(job, "Buffers", baseline, inspect_buffers);
    if (print_rate(job, "Raw HTTP", baseline, inspect_raw) != alerts)
        die("raw requests and their buffers gave different alerts");
    print_rate(job, "`inspect` lines with nine buffers, to the reply's text", baseline,
               inspect_line);
    print_rate(job, "EVE events, to the alerts' text", baseline, inspect_event);
}

static double hyperscan_seconds(const char *folder, const char *name)
{
    struct text text = read_data(folder, name);
    char *copy = must(strndup((const char *)text.bytes, text.len));
    struct workload workload = {.rules = patterns_parse(name, copy, text.len)};
    double seconds = hyperscan_get(&(struct bench){0}, &workload)->compile_seconds;
    hyperscan_free_all();
    patterns_fini(&workload.rules);
    text_fini(&text);
    return seconds;
}

static void job_fini(struct job *job)
{
    for (size_t i = 0; i < job->count; i++) {
        buffer_fini(&job->requests[i].raw);
        ids_message_fini(&job->requests[i].message);
        free(job->requests[i].line);
        free(job->requests[i].event);
    }
    free(job->requests);
    ids_verdict_fini(&job->verdict);
    eve_reader_fini(&job->reader);
    ids_set_unref(job->set);
}

int main(int argc, char **argv)
{
    char path[4096];
    const char *folder = argc > 1 ? argv[1] : "";
    snprintf(path, sizeof path, "%s/rules/et-open.rules", folder);
    if (argc < 2 || access(path, R_OK) != 0) {
        puts("### IDS rules\n\nSkipped: the data folder has no rules/et-open.rules.");
        return EXIT_SUCCESS;
    }
    struct job job = {0};
    struct rusage usage;
    double start = wall_seconds();
    if (ids_load_paths(&(const char *){path}, 1, NULL, &job.set, &job.err) != RIFFLE_OK)
        die("%s: %s", path, job.err.message);
    double seconds = wall_seconds() - start;
    getrusage(RUSAGE_SELF, &usage);
    measure_inspection(&job, folder);
    fflush(stdout);

    size_t skipped;
    ids_set_skipped(job.set, &skipped);
    double peer = hyperscan_seconds(folder, "patterns/et-literals.pat") +
                  hyperscan_seconds(folder, "patterns/et-regexes.pat");
    printf("\n### Loading IDS rules\n\n"
           "et-open.rules on one thread, beside Hyperscan's compile of et-literals.pat and\n"
           "et-regexes.pat. The targets are a ratio under 0.5 and 200 MB.\n\n"
           "| Rules | Skipped | Load, s | Hyperscan, s | Ratio | Peak while loading, MB "
           "| The set after use, MB |\n| --- | --- | --- | --- | --- | --- | --- |\n"
           "| %zu | %zu | %.2f | %.2f | %.3f | %.0f | %.0f |\n",
           ids_set_count(job.set), skipped, seconds, peer, seconds / peer,
           (double)usage.ru_maxrss * 1024 / 1e6, (double)ids_set_bytes(job.set) / 1e6);
    job_fini(&job);
    return EXIT_SUCCESS;
}
