/* libriffle: compiles literals and regular expressions, and reports every place that they end.
 *
 *     rules --riffle_compile()--> set --riffle_scan() or a stream--> result
 *
 * Arguments are borrowed for the call unless a comment says otherwise. A failed call fills *err
 * and leaves nothing to free. Every _free and _unref accepts NULL. An options struct that is all
 * zero, or a NULL pointer to one, means the defaults. */
#ifndef RIFFLE_H
#define RIFFLE_H
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define RIFFLE_API __attribute__((visibility("default")))
#define RIFFLE_MUST_USE __attribute__((warn_unused_result))

RIFFLE_API const char *riffle_version(void);

/* ---- Errors ---- */

enum riffle_code {
    RIFFLE_OK,
    RIFFLE_ERR_SYNTAX,    /* An invalid rule or rule file. */
    RIFFLE_ERR_TOO_LARGE, /* A stated limit or a memory budget was passed. */
    RIFFLE_ERR_ARGUMENT,
    RIFFLE_ERR_IO,
    RIFFLE_ERR_NOMEM,
    RIFFLE_ERR_TIMEOUT,
    RIFFLE_ERR_CANCELLED,
    RIFFLE_ERR_DEVICE, /* No usable OpenCL device. */
};

/* All strings are valid UTF-8 without control characters. */
struct riffle_error {
    enum riffle_code code;
    unsigned line, column; /* From 1; 0 when there is none. */
    char file[512];
    char message[320];
    char excerpt[128]; /* The text around the fault, or empty. */
    unsigned caret;    /* Characters of the excerpt that come before the fault. */
};

/* Writes "file:line:column: message", and with `caret` the excerpt and a caret on two more lines.
 * Returns out. */
RIFFLE_API char *riffle_error_format(const struct riffle_error *err, bool caret, char *out,
                                     size_t size);

/* ---- Threads ---- */

/* Any number of threads may compile and scan on one pool at once. The caller always works too, so
 * a pool of n workers starts n - 1 threads. 0 means one worker for each usable CPU. */
struct riffle_pool;
RIFFLE_API struct riffle_pool *riffle_pool_new(unsigned workers);
RIFFLE_API unsigned riffle_pool_workers(const struct riffle_pool *pool);
RIFFLE_API void riffle_pool_free(struct riffle_pool *pool);

/* ---- Rules ---- */

enum riffle_flag {
    RIFFLE_LITERAL = 1 << 0,     /* The pattern is plain bytes, not a regex. */
    RIFFLE_CASELESS = 1 << 1,    /* i */
    RIFFLE_DOTALL = 1 << 2,      /* s */
    RIFFLE_MULTILINE = 1 << 3,   /* m */
    RIFFLE_ONCE = 1 << 4,        /* H: only the rule's first match. */
    RIFFLE_LEFTMOST = 1 << 5,    /* L: accepted; any rule gives starts on request. */
    RIFFLE_ALLOW_EMPTY = 1 << 6, /* V */
    RIFFLE_UTF8 = 1 << 7,        /* 8 */
    RIFFLE_UCP = 1 << 8,         /* W */
    RIFFLE_EXTENDED = 1 << 9,    /* x */
};

struct riffle_rule {
    const char *id; /* Printable UTF-8. NULL: the rule's place in the list, from 1. */
    const uint8_t *pattern;
    size_t length;
    unsigned flags;
    uint64_t min_offset, max_offset; /* Bounds on a match's end. A max_offset of 0 is none. */
    uint64_t min_length;
    const char *const *tags;
    size_t tag_count;
    const char *metadata; /* JSON text, or NULL. */
    const char *file;     /* Where the pattern starts, for messages. May be NULL and 0. */
    unsigned line, column;
};

/* A rule that was skipped, or that loaded with a warning. */
struct riffle_notice {
    const char *id, *file, *message;
    unsigned line, column;
};

enum riffle_format {
    RIFFLE_FORMAT_AUTO, /* By the file's extension and content. */
    RIFFLE_FORMAT_LIST,
    RIFFLE_FORMAT_PAT,
    RIFFLE_FORMAT_JSON,
    RIFFLE_FORMAT_HOSTS,
    RIFFLE_FORMAT_REGEX,
    RIFFLE_FORMAT_INDICATORS,
};

struct riffle_set;

struct riffle_read_options {
    enum riffle_format format;
    bool skip_invalid;
    bool caseless; /* Every rule but those in hex. */
    bool iupac;    /* A list is DNA, with IUPAC ambiguity codes. */
    struct riffle_pool *pool;
    const struct riffle_set *previous; /* Lines unchanged since this set are not parsed again. */
};

/* An ordered list of rules. Not safe for use by two threads at once. */
struct riffle_rules;
RIFFLE_API struct riffle_rules *riffle_rules_new(void);
RIFFLE_API void riffle_rules_free(struct riffle_rules *rules);
RIFFLE_API size_t riffle_rules_count(const struct riffle_rules *rules);

/* These three append. After a failure the list is as it was. `path` is a file or a folder. */
RIFFLE_API RIFFLE_MUST_USE enum riffle_code riffle_rules_add(struct riffle_rules *rules,
                                                             const struct riffle_rule *rule,
                                                             struct riffle_error *err);
RIFFLE_API RIFFLE_MUST_USE enum riffle_code
riffle_rules_read_path(struct riffle_rules *rules, const char *path,
                       const struct riffle_read_options *options, struct riffle_error *err);
RIFFLE_API RIFFLE_MUST_USE enum riffle_code
riffle_rules_read_buffer(struct riffle_rules *rules, const char *name, const uint8_t *text,
                         size_t len, const struct riffle_read_options *options,
                         struct riffle_error *err);

/* Chooses the columns of the tables of indicators that are read from now on: titles or numbers from
 * 1, with commas between them. NULL goes back to finding the column. */
RIFFLE_API RIFFLE_MUST_USE enum riffle_code
riffle_rules_set_column(struct riffle_rules *rules, const char *column, struct riffle_error *err);

/* Removes every rule with this id, and returns how many there were. */
RIFFLE_API size_t riffle_rules_remove(struct riffle_rules *rules, const char *id);

/* ---- Compiled sets ---- */

enum riffle_engine {
    RIFFLE_ENGINE_AUTO,
    RIFFLE_ENGINE_AC,
    RIFFLE_ENGINE_PFAC,
    RIFFLE_ENGINE_SPAC,
    RIFFLE_ENGINE_DFA,
    RIFFLE_ENGINE_SFA,
    RIFFLE_ENGINE_PAREM,
    RIFFLE_ENGINE_OPENCL,
};

RIFFLE_API const char *riffle_engine_name(enum riffle_engine engine);
RIFFLE_API bool riffle_engine_from_name(const char *name, enum riffle_engine *out);

struct riffle_compile_options {
    enum riffle_engine engine;
    bool whole; /* A rule matches only when it accepts the entire input. */
    bool skip_invalid;
    struct riffle_pool *pool;          /* NULL: the calling thread alone. */
    unsigned threads;                  /* At most this many workers; 0 is all of the pool. */
    size_t max_bytes;                  /* Memory budget for automata. Default 1 GiB. */
    size_t max_pattern_bytes;          /* Longest regex. Default 1 MiB. */
    unsigned max_nesting;              /* Deepest group. Default 250. */
    const struct riffle_set *previous; /* Its unchanged parts are shared, not built again. */
};

/* Takes `rules`, also on failure; NULL is reported as a lack of memory. A set is immutable: any
 * number of threads may scan with it. */
RIFFLE_API RIFFLE_MUST_USE enum riffle_code
riffle_compile(struct riffle_rules *rules, const struct riffle_compile_options *options,
               struct riffle_set **out, struct riffle_error *err);
RIFFLE_API struct riffle_set *riffle_set_ref(struct riffle_set *set);
RIFFLE_API void riffle_set_unref(struct riffle_set *set);

/* A rule's index is its place in the set, from 0. What these return lives as long as the set. */
RIFFLE_API size_t riffle_set_count(const struct riffle_set *set);
RIFFLE_API const char *riffle_set_id(const struct riffle_set *set, uint32_t index);
RIFFLE_API struct riffle_rule riffle_set_rule(const struct riffle_set *set, uint32_t index);
RIFFLE_API const struct riffle_notice *riffle_set_skipped(const struct riffle_set *set,
                                                          size_t *count);
RIFFLE_API const struct riffle_notice *riffle_set_warnings(const struct riffle_set *set,
                                                           size_t *count);

/* Memory held now: rules, tables, and the working memory that scans have left with the set. */
RIFFLE_API size_t riffle_set_bytes(const struct riffle_set *set);

/* A copy of the set's rules, to edit and compile again. NULL when out of memory. */
RIFFLE_API struct riffle_rules *riffle_set_copy_rules(const struct riffle_set *set);

/* ---- Scanning ---- */

enum riffle_report {
    RIFFLE_REPORT_ALL,
    RIFFLE_REPORT_FIRST, /* Each rule's first match in each item. */
    RIFFLE_REPORT_ANY,   /* The first match in each item. */
};

#define RIFFLE_DEFAULT_MAX_MATCHES 100000

struct riffle_scan_options {
    enum riffle_report report;
    bool count;          /* Fill `counts` in place of `matches`. */
    bool start;          /* Find each match's leftmost start. Not for streams. */
    size_t max_matches;  /* For each call. SIZE_MAX for no limit. */
    const size_t *sizes; /* The input is a batch of independent items. Not for streams. */
    size_t item_count;
    const char *const *tags; /* Only rules with one of these tags. An unknown tag is an error. */
    size_t tag_count;
    struct riffle_pool *pool; /* NULL: the calling thread alone. */
    unsigned threads;         /* At most this many workers; 0 is all of the pool. */
    size_t chunk_size;        /* Cut the input at this size; 0 chooses. */
    /* Called on the calling thread between slices of work, with the bytes done so far in this
     * call. Any code but RIFFLE_OK stops the scan, which then fails with that code. */
    enum riffle_code (*progress)(void *context, uint64_t done);
    void *progress_context;
};

struct riffle_match {
    uint64_t start, end; /* Within the item. start is 0 unless asked for. */
    uint32_t rule, item;
};

/* Rules that share an id are counted together, under the first of them. */
struct riffle_count {
    uint64_t count;
    uint32_t rule;
};

struct riffle_incomplete {
    const char *reason; /* A static string. */
    uint32_t rule;
};

/* Start with all zero. Each scan replaces the contents and reuses the memory. */
struct riffle_result {
    struct riffle_match *matches; /* By item, then end, then rule. */
    size_t match_count;
    struct riffle_count *counts; /* The rules that matched, in order. */
    size_t count_count;
    struct riffle_incomplete *incomplete; /* The rules that could not be decided, in order. */
    size_t incomplete_count;
    bool truncated;                                             /* There were more matches. */
    size_t match_capacity, count_capacity, incomplete_capacity; /* The library's own. */
};

RIFFLE_API void riffle_result_fini(struct riffle_result *result);

RIFFLE_API RIFFLE_MUST_USE enum riffle_code riffle_scan(struct riffle_set *set, const uint8_t *data,
                                                        size_t len,
                                                        const struct riffle_scan_options *options,
                                                        struct riffle_result *result,
                                                        struct riffle_error *err);

/* A stream holds a reference to its set and a copy of its options; the pool and the progress
 * context must outlive it. One thread uses it at a time. After a failed feed it can only be freed.
 * Feed and close give the matches that have become certain, counted from the stream's start. */
struct riffle_stream;
RIFFLE_API RIFFLE_MUST_USE enum riffle_code
riffle_stream_open(struct riffle_set *set, const struct riffle_scan_options *options,
                   struct riffle_stream **out, struct riffle_error *err);
RIFFLE_API RIFFLE_MUST_USE enum riffle_code riffle_stream_feed(struct riffle_stream *stream,
                                                               const uint8_t *data, size_t len,
                                                               struct riffle_result *result,
                                                               struct riffle_error *err);
RIFFLE_API RIFFLE_MUST_USE enum riffle_code riffle_stream_close(struct riffle_stream *stream,
                                                                struct riffle_result *result,
                                                                struct riffle_error *err);
RIFFLE_API size_t riffle_stream_bytes(const struct riffle_stream *stream); /* Memory held now. */
RIFFLE_API void riffle_stream_free(struct riffle_stream *stream);

#ifdef __cplusplus
}
#endif
#endif
