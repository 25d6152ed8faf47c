/* Scans an input and everything inside it: compressed data, archives, mail, base64, UTF-16 and the
 * text of documents. docs/unpacking.md describes what users see.
 *
 * The input and each thing found inside it is a layer. Every layer is scanned as it is, and is then
 * opened if its first bytes name a format. For logs.tar.gz the layers are:
 *
 *     (the input)                      gzip, opened by a helper process
 *       logs.tar                       tar, opened by a second helper
 *         app/a.env                    plain, so it is searched for runs of base64
 *           base64@120                 plain
 *
 * Whatever is recognised and not read is listed as a gap, so the input is known to be clean only
 * if there are no matches, no undecided rules and no gaps. This folder is linked into the programs,
 * and is not part of libriffle. Their main() calls unpack_helper_enter() (helper/serve.h). walk.c
 * is the place to start reading. */
#ifndef RIFFLE_UNPACK_UNPACK_H
#define RIFFLE_UNPACK_UNPACK_H
#include "core/base/arena.h"
#include "core/ruleset/ruleset.h"
#include "core/unpack/base64_search.h"

/* ---- Limits ---- */

/* One budget for everything inside one input or batch. A field that is 0 has its default. The
 * defaults for bytes and time grow with the input, so that a large archive is not taken for a
 * bomb. A value that is given does not grow. */
struct unpack_limits {
    uint64_t max_bytes;   /* Of all layers but the input itself. */
    uint64_t max_members; /* Files of archives, and parts of mail. */
    uint64_t max_depth;   /* The most names in a path. */
    uint64_t timeout_ms;
};

#define UNPACK_DEFAULT_BYTES (UINT64_C(2) << 30)
enum {
    UNPACK_BYTES_PER_INPUT_BYTE = 20,
    UNPACK_DEFAULT_MS = 10000,
    UNPACK_NS_PER_INPUT_BYTE = 1000, /* A second for each MB. */
    UNPACK_DEFAULT_MEMBERS = 100000,
    UNPACK_DEFAULT_DEPTH = 16,
    UNPACK_MAX_DEPTH = 64, /* A larger max_depth counts as this, since each layer takes stack. */
};

/* ---- Results ---- */

/* A layer's place among the others. NULL stands for the input itself. */
struct unpack_path {
    const struct unpack_path *parent;
    const char *name; /* Chosen by whoever made the input: any bytes but NUL. Escape it. */
    uint64_t number;  /* Orders the layers that share a parent. */
    unsigned depth;   /* From 1. */
};

/* Fills `names` from the outermost layer to the innermost, and returns how many there are. */
size_t unpack_path_names(const struct unpack_path *path, const char *names[UNPACK_MAX_DEPTH]);

enum unpack_reason {
    UNPACK_ENCRYPTED,
    UNPACK_DAMAGED,
    UNPACK_UNSUPPORTED, /* A format or a compression method that riffle knows and does not read. */
    UNPACK_FAILED,      /* The helper died or did not start, or a temporary file failed. */
    /* The rest are limits. */
    UNPACK_TOO_DEEP,
    UNPACK_TOO_LARGE,
    UNPACK_TOO_MANY,
    UNPACK_TOO_SLOW,
};

/* Something that was not read, or not to its end. */
struct unpack_gap {
    const struct unpack_path *path;
    enum unpack_reason reason;
    const char *text; /* Printable, such as "damaged: the gzip data is cut short". */
    uint32_t item;    /* In a batch. */
};

/* The `start` of a match that begins too far back in a layer that was streamed. */
#define UNPACK_START_UNKNOWN UINT64_MAX

enum {
    UNPACK_CONTEXT_BYTES = 48,        /* Of an excerpt, on each side of its match. */
    UNPACK_EXCERPT_MATCH_BYTES = 4096 /* An excerpt ends after this much of a longer match. */
};

/* Where a match is. All but the path are filled only for the option `excerpts`, and describe the
 * match's start, or its last byte if the start is unknown. */
struct unpack_place {
    const struct unpack_path *path;
    uint64_t line, column; /* From 1. Columns count bytes. */
    uint64_t excerpt_at;   /* The excerpt's offset in the layer. */
    struct span excerpt;
};

/* What unpacking adds to a struct ruleset_result. Start with all zero. */
struct unpack_result {
    struct unpack_place *places; /* For each match. Read them through unpack_place_of(). */
    size_t place_count, place_capacity;
    struct unpack_gap *gaps; /* In the order of their paths. */
    size_t gap_count, gap_capacity;
    uint64_t bytes, members; /* What was spent of the budget. */
    struct arena arena;      /* Holds the paths, the texts and the excerpts. */
};

/* The place of the match with this index. It is all zero when nothing was unpacked. */
static inline struct unpack_place unpack_place_of(const struct unpack_result *result, size_t match)
{
    return match < result->place_count ? result->places[match] : (struct unpack_place){0};
}

/* Adds a gap for the input itself. `text` is static. False when out of memory. */
bool unpack_result_add_gap(struct unpack_result *result, enum unpack_reason reason,
                           const char *text);
void unpack_result_fini(struct unpack_result *result);

/* ---- Scanning ---- */

/* Work that a caller has done on an input while its bytes arrived. All zero is none. */
struct unpack_head_start {
    struct ruleset_result found; /* The matches of the input itself, all of them. */
    struct base64_search search;
};

/* Searches the `len` bytes that have arrived, which may have moved since the last call. */
void unpack_head_start_advance(struct unpack_head_start *start, const uint8_t *bytes, size_t len);
void unpack_head_start_fini(struct unpack_head_start *start);

/* The input: `len` bytes in memory, or else whatever `read` gives. */
struct unpack_data {
    const uint8_t *bytes;
    size_t len;
    bool mapped; /* The bytes are a read-only mapping of a file, whose pages may be dropped. */
    struct unpack_head_start
        *head_start; /* Or NULL. It is used up. Not with excerpts or a batch. */

    /* Reads up to `room` bytes on the calling thread. *got is 0 at the end. */
    enum riffle_code (*read)(void *context, uint8_t *out, size_t room, size_t *got,
                             struct riffle_error *err);
    void *context;
    /* If `file_size` is not 0, `read` gives just the bytes of the regular file `fd`. Formats that
     * need random access then read that file, in place of a temporary copy. */
    int fd;
    uint64_t file_size;
};

struct unpack_options {
    /* `report` and `start` hold for each layer, except that RIFFLE_REPORT_ANY gives one match for
     * the input. `max_matches` and `count` hold for all layers together. A batch must be in
     * memory. The progress function is given offsets in the input itself. */
    struct ruleset_scan_options scan;
    struct unpack_limits limits;
    uint64_t deadline;  /* By clock_now(), or 0. Unpacking ends then, even if it has time left. */
    bool excerpts;      /* Fill every field of the places. Not for a batch. */
    size_t block_bytes; /* For tests: the window of a layer that is streamed. 0 is the default. */
};

/* Replaces the contents of both results. The input's own matches come first, and then those of
 * each layer inside, depth first. Bad or excessive content never fails the call: it makes gaps.
 * After a failure the results can only be reused or freed. */
RIFFLE_MUST_USE enum riffle_code
unpack_scan(const struct ruleset *set, const struct unpack_data *data,
            const struct unpack_options *options, struct ruleset_result *found,
            struct unpack_result *inside, struct riffle_error *err);

/* Whether unpack_scan() would find nothing to open in these bytes, so that ruleset_scan() does as
 * well. It reads all of them, and is meant for small inputs. */
bool unpack_is_plain(const uint8_t *bytes, size_t len);

/* The name of the format, such as "gzip", if an input that begins with these bytes is visibly
 * packed, and otherwise NULL. It looks at the first UNPACK_HINT_BYTES at most. */
const char *unpack_hint(const uint8_t *bytes, size_t len);
#define UNPACK_HINT_BYTES ((size_t)64 << 10)

/* The same for the first item of a batch that has a signature. The sizes need not add up. */
const char *unpack_hint_for_batch(struct span bytes, const size_t *sizes, size_t count);
#endif
