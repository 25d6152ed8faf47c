/* What finds the matches for `riffle scan`: a set in this process, or the daemon. */
#ifndef RIFFLE_CLI_SCANNER_H
#define RIFFLE_CLI_SCANNER_H
#include "cli/pipeline.h"
#include "core/unpack/unpack.h"

#define START_UNKNOWN UNPACK_START_UNKNOWN

/* What to report. The fields are those of struct riffle_scan_options. */
struct scanner_query {
    enum riffle_report report;
    bool count, start;
    size_t max_matches;
    const char **tags;
    size_t tag_count;
    const char *name;      /* The input's path, for the rules that ask. NULL for stdin. */
    bool unpack, excerpts; /* As in the protocol. They are not for streams. */
};

/* A match, a rule's count, an IDS alert or a rule that could not be decided. What could not be
 * unpacked counts as undecided too, and has no rule. */
struct finding {
    const char *rule;
    const char *message; /* An alert's text, or why the rule is undecided; otherwise NULL. */
    json_t *details; /* Borrowed, and NULL but for a verdict that has some; see cli/verdict.h. */
    uint64_t start, end, count;
    const struct unpack_place *place; /* NULL unless it comes from unpacking; see cli/layers.h. */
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
    struct arena places;
    const char *packed; /* The format of an input that is packed and was not unpacked, or NULL. */
};

static inline void findings_clear(struct findings *findings)
{
    json_decref(findings->strings);
    findings->strings = NULL;
    findings->found.count = findings->undecided.count = 0;
    findings->truncated = false;
    findings->packed = NULL;
    arena_reset(&findings->places);
}

static inline void findings_fini(struct findings *findings)
{
    findings_clear(findings);
    free(findings->found.items);
    free(findings->undecided.items);
    arena_fini(&findings->places);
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
    /* NULL unless scans have a round trip to hide. The caller frees the pipeline. */
    struct pipeline *(*pipeline)(struct scanner *scanner, const struct scanner_query *query,
                                 pipeline_handler *handler, void *context);
};

/* The first member of each kind's own struct. */
struct scanner {
    const struct scanner_ops *ops;
    size_t max_matches; /* For one scan(): as many as take a modest amount of memory. */
    bool maps_files; /* It takes the descriptor of a file of any size, and a stream would not help.
                      */
    bool takes_descriptors;   /* A payload may be the descriptor of a file, in place of bytes. */
    bool unpacks_descriptors; /* To unpack, it may be any descriptor, which is read from its offset.
                               */
    bool failed; /* The last error was not the input's fault, so there is no use in going on. */
    struct span reply; /* From the pipeline: the answer to the next scan(), or empty. */
    bool stream_lost;  /* feed() failed because the daemon restarted. A new stream can be opened. */
};

/* On NULL, the reason has been printed. */
struct scanner *scanner_local_new(const struct args *args);
struct scanner *scanner_remote_new(const struct args *args);
#endif
