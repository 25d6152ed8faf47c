/* What a client can ask of the daemon, and what it gets back, apart from any wire format. A codec
 * (proto/codec.h) fills a request from the bytes that it has received, an operation (daemon/ops)
 * turns that into a response, and the codec writes the response out. */
#ifndef RIFFLE_PROTO_OPERATION_H
#define RIFFLE_PROTO_OPERATION_H
#include <jansson.h>

#include "core/decode/decoder.h"
#include "core/ruleset/ruleset.h"
#include "core/unpack/unpack.h"
#include "proto/fault.h"
#include "proto/stats.h"

/* One request. Its bytes, if it has any, are the payload of the message that it was parsed from,
 * and its pointers are borrowed from that message. docs/protocol.md describes each field. */
struct request {
    enum op op;
    const char *set;     /* NULL means the default set. */
    bool has_bytes;      /* It has a payload, which may be empty, or a descriptor. */
    bool fd;             /* The bytes are those of a descriptor that the client passed. */
    uint64_t stream;     /* For feed and close: the number that open returned. */
    uint64_t timeout_ms; /* 0 leaves only the daemon's own scan_timeout. */
    struct decoder_codings codings; /* These are undone before the payload is used. */

    /* For ingest: the feed ends after these bytes, or it has been silent for a while. */
    bool ends, paused;

    bool to_client; /* For feed on IDS rules: the bytes are the server's. */
    bool has_direction;

    /* For scan and open. */
    enum riffle_report report;
    bool count, start, metadata;
    uint64_t max_matches, threads, chunk_size;
    bool batch; /* The bytes are `size_count` independent items, of which there may be none. */
    const size_t *sizes;
    size_t size_count;
    const char *const *tags;
    size_t tag_count;
    const char *name; /* What the input is called, for the rules that ask. It is never opened. */

    /* For scan, open and load: the external variables of YARA rules. */
    const struct yara_define *defines;
    size_t define_count;

    /* For a scan of a file or a folder that the daemon opens itself. `fd` is set with it. */
    const char *path;
    bool until_match; /* No more files are scanned once one has matched. */

    /* For scan and load. Without `has_unpack`, a scan that does not ask does as its set says. */
    bool unpack, has_unpack;
    bool excerpts; /* With `unpack`: give each match its line and its text. */

    /* For load. An edit keeps the set's engine and `whole` unless the request gives them. */
    const char *format, *column;
    enum riffle_engine engine;
    bool skip_invalid, whole, caseless, iupac;
    bool has_engine, has_whole;

    /* Rules and IDS messages are open-ended documents, so these alone stay JSON. */
    json_t *add, *remove; /* For an edit: a list of rules and a list of ids. Either may be NULL. */
    json_t *flow;     /* For open on IDS rules: the connection's addresses and ports, or NULL. */
    json_t *document; /* For inspect: the object that holds `flow`, `buffers` and `http`. */
};

/* Gives every field its default. The operation is OP_UNKNOWN. */
static inline void request_init(struct request *request)
{
    *request = (struct request){.max_matches = RIFFLE_DEFAULT_MAX_MATCHES};
}

/* What a reply should say of its matches. It follows from the options of the scan, or from those
 * with which the stream was opened. */
struct response_shape {
    bool count, start, item, metadata;
};

/* A file under a request's path that is not known to be clean. */
struct response_file {
    const char *path;
    const char *text; /* The name of a threat (threat.h), or why the file could not be scanned. */
    bool failed;      /* The latter. */
};

/* The outcome of a request that succeeded. All zero is empty, and each operation fills only the
 * fields that concern it. */
struct response {
    /* The set that answered, and the number of its generation. The daemon keeps the set alive until
     * the response has been encoded. After a reload of all sets there is only the number. */
    const struct ruleset *rules;
    uint64_t generation;

    /* For scan, feed and close. */
    struct ruleset_result result;
    struct response_shape shape;
    uint64_t bytes, scan_us;
    /* The paths of the matches, and what was not read. With any gap the input is not clean. */
    struct unpack_result inside;
    const char *packed; /* The format of a packed input that was not unpacked, or NULL. Static. */

    /* For a scan of a path, in place of the above. */
    struct response_file *files;
    size_t file_count, file_capacity;
    struct arena file_texts;

    uint64_t stream;     /* For open. */
    json_t *verdict;     /* For inspect: an object with `alerts`. Owned. */
    struct stats *stats; /* For stats and metrics. Owned. */
    const char *trouble; /* For health and ready: a word for what is wrong, or NULL. */
};

/* Copies the strings. False when out of memory. */
bool response_add_file(struct response *response, const char *path, const char *text, bool failed);

/* Frees what the response owns, and leaves it empty. */
void response_fini(struct response *response);

/* A set's name is restricted so that it needs no escaping in a URL, a log or a metric. */
#define SET_NAME_MAX 64
#define SET_NAME_RULE "1 to 64 letters, digits, '_', '-' and '.'"
bool set_name_is_valid(const char *name);
#endif
