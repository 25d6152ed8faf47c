/* What finds the matches for `riffle scan`: a set in this process, or the daemon. */
#ifndef RIFFLE_CLI_SCANNER_H
#define RIFFLE_CLI_SCANNER_H
#include "cli/client.h"
#include "core/base/util.h"

#define START_UNKNOWN UINT64_MAX

/* What to report. The fields are those of struct riffle_scan_options. */
struct scanner_query {
    enum riffle_report report;
    bool count, start;
    size_t max_matches;
    const char **tags;
    size_t tag_count;
};

/* A match, a rule's count, an IDS alert or a rule that could not be decided. */
struct finding {
    const char *rule;
    const char *message; /* An alert's text, or why the rule is undecided; otherwise NULL. */
    uint64_t start, end, count;
};

struct finding_list {
    struct finding *items;
    size_t count, capacity;
};

/* False when out of memory. */
static inline bool finding_add(struct finding_list *list, struct finding finding)
{
    if (!ARRAY_RESERVE(list->items, list->capacity, list->count + 1))
        return false;
    list->items[list->count++] = finding;
    return true;
}

/* Start with all zero. Each call of a scanner replaces the contents. */
struct findings {
    struct finding_list found, undecided;
    bool truncated;  /* There were more than max_matches. */
    json_t *strings; /* Owns what the lists point to, unless the scanner does. */
};

static inline void findings_clear(struct findings *findings)
{
    json_decref(findings->strings);
    findings->strings = NULL;
    findings->found.count = findings->undecided.count = 0;
    findings->truncated = false;
}

static inline void findings_fini(struct findings *findings)
{
    findings_clear(findings);
    free(findings->found.items);
    free(findings->undecided.items);
}

struct scanner;

/* RIFFLE_ERR_TOO_LARGE and RIFFLE_ERR_TIMEOUT from scan() mean that a stream may still succeed.
 * A scanner has one stream at a time, and open() drops the one before. */
struct scanner_ops {
    enum riffle_code (*scan)(struct scanner *scanner, const struct scanner_query *query,
                             const struct client_payload *payload, struct findings *out,
                             struct riffle_error *err);
    /* NULL when the rules need the input in one piece. */
    enum riffle_code (*open)(struct scanner *scanner, const struct scanner_query *query,
                             struct riffle_error *err);
    /* A NULL payload ends the stream. */
    enum riffle_code (*feed)(struct scanner *scanner, const struct client_payload *payload,
                             struct findings *out, struct riffle_error *err);
    void (*free)(struct scanner *scanner);
};

/* The first member of each kind's own struct. */
struct scanner {
    const struct scanner_ops *ops;
    size_t max_matches;     /* For one scan(): as many as take a modest amount of memory. */
    bool takes_descriptors; /* A payload may be a descriptor in place of bytes. */
    bool failed; /* The last error was not the input's fault, so there is no use in going on. */
    bool stream_lost; /* feed() failed because the daemon restarted. A new stream can be opened. */
};

/* On NULL, the reason has been printed. */
struct scanner *scanner_local_new(const struct args *args);
struct scanner *scanner_remote_new(const struct args *args);
#endif
