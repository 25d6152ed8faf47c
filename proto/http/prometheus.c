/* A metric's name is "riffle_", then "set_" if it describes one set, then the figure's name, and
 * "_total" if it is a counter. */
#include "proto/http/prometheus.h"

#include <inttypes.h>

#include "core/base/utf8.h"

static void write_name(struct buffer *out, const char *prefix, const struct stats_figure *figure)
{
    buffer_format(out, "riffle_%s%s%s", prefix, figure->name,
                  figure->type == STATS_COUNTER ? "_total" : "");
}

static void write_heading(struct buffer *out, const char *prefix, const struct stats_figure *figure)
{
    buffer_text(out, "# HELP ");
    write_name(out, prefix, figure);
    buffer_format(out, " %s\n# TYPE ", figure->help);
    write_name(out, prefix, figure);
    buffer_text(out, figure->type == STATS_COUNTER ? " counter\n" : " gauge\n");
}

/* Labels' values are the daemon's own words or sets' names, and need no escaping. */
static void write_sample(struct buffer *out, const char *prefix, const struct stats_figure *figure,
                         const char *label, const char *value)
{
    write_name(out, prefix, figure);
    if (label)
        buffer_format(out, "{%s=\"%s\"}", label, value);
    buffer_format(out, " %" PRIu64 "\n", figure->value);
}

static void write_requests(const struct stats *stats, struct buffer *out)
{
    struct stats_figure requests = {"requests", STATS_COUNTER, 0, "Requests answered."};
    write_heading(out, "", &requests);
    for (enum op op = 0; op < OP_KINDS; op++) {
        requests.value = stats->requests[op];
        write_sample(out, "", &requests, "op", op_name(op));
    }
    struct stats_figure errors = {"errors", STATS_COUNTER, 0, "Requests that failed."};
    write_heading(out, "", &errors);
    for (enum fault_code code = 1; code < FAULT_CODES; code++) {
        errors.value = stats->errors[code];
        write_sample(out, "", &errors, "code", fault_name(code));
    }
}

static void write_latencies(const struct stats *stats, struct buffer *out)
{
#define NAME "riffle_request_duration_seconds"
    uint64_t count = 0;
    buffer_text(out, "# HELP " NAME " Time from a request's last byte to its reply.\n"
                     "# TYPE " NAME " histogram\n");
    for (size_t i = 0; i < STATS_BUCKETS; i++) {
        count += stats->latencies[i];
        buffer_format(out, NAME "_bucket{le=\"%g\"} %" PRIu64 "\n",
                      (double)stats_bucket_us[i] / 1e6, count);
    }
    count += stats->latencies[STATS_BUCKETS];
    buffer_format(out,
                  NAME "_bucket{le=\"+Inf\"} %" PRIu64 "\n" NAME "_sum %.9f\n" NAME
                       "_count %" PRIu64 "\n",
                  count, (double)stats->latency_total_ns / 1e9, count);
#undef NAME
}

/* The format wants all samples of a metric together, so this goes by figure and then by set. */
static void write_sets(const struct stats *stats, struct buffer *out)
{
    const struct stats_set *sets = stats->sets;
    for (size_t i = 0; stats->set_count && sets[0].figures.items[i].name; i++) {
        write_heading(out, "set_", &sets[0].figures.items[i]);
        for (size_t k = 0; k < stats->set_count; k++)
            write_sample(out, "set_", &sets[k].figures.items[i], "set", sets[k].name);
    }
}

/* A label's value is UTF-8 with three escapes. Other control characters, and bytes that are no
 * UTF-8, are spelt out, so that different texts stay different. */
static void write_label_text(struct buffer *out, const char *text)
{
    for (size_t left = strlen(text); left > 0;) {
        uint32_t point;
        size_t len = utf8_decode((const uint8_t *)text, left, &point);
        if (point == '"' || point == '\\')
            buffer_format(out, "\\%c", (char)point);
        else if (point == '\n')
            buffer_text(out, "\\n");
        else if (!len || point < ' ')
            buffer_format(out, "\\\\x%02x", (unsigned)point);
        else
            buffer_bytes(out, text, len);
        text += MAX(len, (size_t)1);
        left -= MAX(len, (size_t)1);
    }
}

static void write_rule_costs(const struct stats *stats, struct buffer *out)
{
    const struct stats_figure cost = {"rule_cost_seconds", STATS_COUNTER, 0,
                                      "Estimated scan time of each of a set's costliest rules."};
    write_heading(out, "set_", &cost);
    for (size_t k = 0; k < stats->set_count; k++) {
        const struct stats_set *set = &stats->sets[k];
        for (size_t i = 0; i < set->costliest_count; i++) {
            write_name(out, "set_", &cost);
            buffer_format(out, "{set=\"%s\",rule=\"", set->name);
            write_label_text(out, set->costliest[i].id);
            buffer_format(out, "\"} %.9f\n", (double)set->costliest[i].ns / 1e9);
        }
    }
}

void prometheus_write(struct buffer *out, const struct stats *stats)
{
    const struct stats_figure build = {"build_info", STATS_GAUGE, 1, "The version, as a label."};
    write_heading(out, "", &build);
    write_sample(out, "", &build, "version", stats->version);
    for (const struct stats_figure *figure = stats->figures.items; figure->name; figure++) {
        write_heading(out, "", figure);
        write_sample(out, "", figure, NULL, NULL);
    }
    write_requests(stats, out);
    write_latencies(stats, out);
    write_sets(stats, out);
    write_rule_costs(stats, out);
}
