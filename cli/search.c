/* An input is scanned in one call when it is small enough, or when the daemon can take its
 * descriptor. One that is larger, arrives slowly, or has more matches than a call returns goes
 * through a stream, in pieces whose size follows the density of matches. */
#include "cli/search.h"

#include <inttypes.h>
#include <math.h>
#include <unistd.h>

#include "cli/layers.h"
#include "cli/terminal.h"
#include "core/base/error.h"

/* How much of an input is held in memory. */
#define WINDOW_BYTES ((size_t)16 << 20)
#define UNSPLIT_WINDOW_BYTES ((size_t)256 << 20) /* For rules that have no streams. */

/* The sizes of the files whose descriptor is passed to the daemon. A smaller one is cheaper to
 * send than to map. */
#define LEAST_PASSED_BYTES ((uint64_t)64 << 10)
#define MOST_PASSED_BYTES ((uint64_t)256 << 20) /* Past it, a stream keeps the progress moving. */

/* For an input that is unpacked. */
#define MOST_SENT_BYTES ((size_t)1 << 30)
#define UNPACKED_MATCHES ((size_t)1000000)

/* A stream's pieces start small, and double up to these sizes while matches are rare. */
#define FIRST_PIECE_BYTES ((size_t)4 << 10)
#define FILE_PIECE_BYTES ((size_t)1 << 20)
#define PIPE_PIECE_BYTES ((size_t)64 << 10)
#define MAX_RESTARTS 5 /* Pieces are single bytes by then. */
#define MAX_LOSSES 3   /* Streams in a row that are lost before they get any further. */
#define CALL_MATCHES ((size_t)RIFFLE_DEFAULT_MAX_MATCHES)

/* How far back the start of a streamed match is sought. */
#define LOOKBACK_BYTES ((uint64_t)64 << 10)
#define LEAST_LOOKBACK_BYTES 64

/* How long to wait for a pipe to fill a piece, and for its first byte before an empty piece is
 * sent. */
#define PIPE_WAIT_SECONDS 0.1
#define KEEP_ALIVE_SECONDS 5

bool search_init(struct search *search)
{
    size_t capacity = search->scanner->ops->open ? WINDOW_BYTES : UNSPLIT_WINDOW_BYTES;
    return source_init(&search->source, capacity + 1, output_shows_text(&search->output));
}

void search_fini(struct search *search)
{
    source_fini(&search->source);
    findings_fini(&search->findings);
    findings_fini(&search->starts);
    output_fini(&search->output);
}

/* Prints the findings of the last call, and notes them for the exit status. */
static enum riffle_code report(struct search *search, struct riffle_error *err)
{
    const struct finding_list *found = &search->findings.found;
    search->undecided |= search->findings.undecided.count > 0;
    search->matched |= found->count > 0;
    output_undecided(&search->output, &search->source, &search->findings.undecided);
    if (search->findings.packed && !search->hinted)
        complain("%s: packed as %s, and scanned only as it is; -z unpacks", search->source.name,
                 search->findings.packed);
    search->hinted |= search->findings.packed != NULL;
    enum riffle_code rc = RIFFLE_OK;
    for (size_t at = 0, alike; !rc && at < found->count; at += alike) {
        alike = layers_count_alike(found->items + at, found->count - at);
        rc = output_found(&search->output, &search->source, found->items + at, alike, err);
    }
    return rc;
}

/* Reads all of an input into memory, for a daemon that cannot be given its descriptor. */
static enum riffle_code read_whole(struct source *source, struct buffer *whole,
                                   struct riffle_error *err)
{
    while (!source->ended) {
        if (source_read(source, whole->len + SOURCE_HISTORY, INFINITY, err))
            return err->code;
        buffer_bytes(whole, source_at(source, whole->len), (size_t)(source->end - whole->len));
        if (whole->failed)
            return error_nomem(err);
        if (whole->len > MOST_SENT_BYTES)
            return error_set(err, RIFFLE_ERR_TOO_LARGE,
                             "over %zu MiB is too much to send for unpacking; use --rules, or name "
                             "a file to a daemon on a Unix socket",
                             MOST_SENT_BYTES >> 20);
    }
    return RIFFLE_OK;
}

struct scanner_query search_first_query(const struct search *search)
{
    struct scanner_query query = search->query;
    query.start = output_shows_text(&search->output);
    query.excerpts = query.start && query.unpack;
    query.max_matches = query.unpack ? UNPACKED_MATCHES : search->scanner->max_matches;
    return query;
}

/* An input that is to be unpacked goes in one call, whatever its size. */
static enum riffle_code scan_unpacking(struct search *search, struct riffle_error *err)
{
    struct source *source = &search->source;
    struct scanner *scanner = search->scanner;
    struct scanner_query query = search_first_query(search);
    struct client_payload payload = {NULL, 0, source->fd};
    struct buffer whole = {0};
    enum riffle_code rc = RIFFLE_OK;
    bool passed = scanner->unpacks_descriptors || (scanner->takes_descriptors && !source->origin &&
                                                   source->size > LEAST_PASSED_BYTES);
    if (source->rewinds && source->size < source->capacity &&
        (!passed || scanner->unpacks_descriptors)) {
        rc = source_read(source, source->capacity, INFINITY, err);
        if (!rc && source->ended)
            payload = (struct client_payload){source->data, (size_t)source->end, -1};
        else if (!rc)
            rc = source_rewind(source, err); /* It has grown. */
    }
    if (!rc && !payload.data && !passed) {
        rc = read_whole(source, &whole, err);
        payload =
            (struct client_payload){(const uint8_t *)(whole.data ? whole.data : ""), whole.len, -1};
    }
    rc = rc ? rc : scanner->ops->scan(scanner, &query, &payload, &search->findings, err);
    rc = rc ? rc : report(search, err);
    buffer_fini(&whole);
    if (rc || !search->findings.truncated)
        return rc;
    return error_set(err, RIFFLE_ERR_TOO_LARGE,
                     "stopped after %zu matches; use --count or --report first",
                     search->findings.found.count);
}

/* Tries to scan the input in one call. *done stays false, with nothing printed, if the input is
 * too large or too slow for that, or has too many matches; it then needs a stream. */
static enum riffle_code scan_at_once(struct search *search, bool *done, struct riffle_error *err)
{
    struct source *source = &search->source;
    struct scanner *scanner = search->scanner;
    assert(!*done);
    bool streams = scanner->ops->open;
    bool passed = scanner->takes_descriptors && source->origin == 0 &&
                  source->size > LEAST_PASSED_BYTES &&
                  (source->size <= MOST_PASSED_BYTES || scanner->maps_files);
    if (!passed && source->size < source->capacity &&
        source_read(source, source->capacity, streams ? PIPE_WAIT_SECONDS : INFINITY, err))
        return err->code;
    if (!passed && !source->ended)
        return streams ? RIFFLE_OK
                       : error_set(err, RIFFLE_ERR_TOO_LARGE,
                                   "IDS rules take an input as one payload of at most %zu MiB",
                                   UNSPLIT_WINDOW_BYTES >> 20);

    struct scanner_query query = search_first_query(search);
    const struct client_payload payload = {passed ? NULL : source->data, (size_t)source->end,
                                           source->fd};
    enum riffle_code rc = scanner->ops->scan(scanner, &query, &payload, &search->findings, err);
    bool retry =
        rc ? rc == RIFFLE_ERR_TOO_LARGE || rc == RIFFLE_ERR_TIMEOUT : search->findings.truncated;
    if (rc && (!retry || !streams || scanner->failed))
        return rc;
    *done = !retry;
    if (passed && source_rewind(source, err))
        return err->code;
    return retry ? RIFFLE_OK : report(search, err);
}

/* Copies starts from a second scan, which began at offset `from`. Both lists are ordered by
 * their ends. A match that starts at the second scan's first byte may really start earlier, so
 * its start stays unknown. */
static void copy_starts(const struct finding_list *found, const struct finding_list *again,
                        uint64_t from)
{
    size_t next = 0;
    for (struct finding *match = found->items; match < found->items + found->count; match++) {
        while (next < again->count && from + again->items[next].end < match->end)
            next++;
        for (size_t i = next; i < again->count && from + again->items[i].end == match->end; i++) {
            if (again->items[i].place || strcmp(again->items[i].rule, match->rule) != 0)
                continue;
            uint64_t start = again->items[i].start;
            match->start = start || !from ? from + start : START_UNKNOWN;
            next = i + 1;
            break;
        }
    }
}

/* A stream gives only ends, so the text around its matches is scanned again for their starts. When
 * the text before them has too many matches of its own, less of it is taken. */
static enum riffle_code find_starts(struct search *search, struct riffle_error *err)
{
    const struct source *source = &search->source;
    const struct finding_list *found = &search->findings.found;
    assert(found->count > 0);
    uint64_t first = found->items[0].end, last = found->items[found->count - 1].end;
    uint64_t to = MIN(source->end, last + CONTEXT_BYTES);
    struct scanner_query query = search->query;
    query.report = RIFFLE_REPORT_ALL;
    query.start = true;
    query.max_matches = found->count + CALL_MATCHES;
    for (uint64_t lookback = LOOKBACK_BYTES; to >= source->base; lookback /= 32) {
        uint64_t from = MAX(source->base, first - MIN(first, lookback));
        const struct client_payload payload = {source_at(source, from), (size_t)(to - from), -1};
        if (search->scanner->ops->scan(search->scanner, &query, &payload, &search->starts, err))
            return search->scanner->failed ? err->code : RIFFLE_OK;
        if (!search->starts.truncated || lookback <= LEAST_LOOKBACK_BYTES) {
            copy_starts(found, &search->starts.found, from);
            break;
        }
    }
    return RIFFLE_OK;
}

/* Feeds a piece, or with NULL ends the stream, which began at `origin`. `print` is false while a
 * restarted stream repeats what has been printed already. */
static enum riffle_code feed(struct search *search, const struct client_payload *piece,
                             uint64_t origin, bool print, struct riffle_error *err)
{
    struct findings *findings = &search->findings;
    enum riffle_code rc = search->scanner->ops->feed(search->scanner, piece, findings, err);
    if (rc == RIFFLE_ERR_TOO_LARGE && !search->scanner->failed) {
        findings->truncated = true; /* Smaller pieces solve this too. */
        return RIFFLE_OK;
    }
    if (rc || findings->truncated || !print)
        return rc;
    for (size_t i = 0; origin && i < findings->found.count; i++)
        findings->found.items[i].end += origin;
    if (findings->found.count && !findings->found.items->details &&
        output_shows_text(&search->output))
        rc = find_starts(search, err);
    return rc ? rc : report(search, err);
}

/* Reads the next piece. One that is empty before the end keeps the daemon's connection open. */
static enum riffle_code await_piece(struct source *source, uint64_t fed, size_t size,
                                    struct client_payload *piece, struct riffle_error *err)
{
    if (!source->rewinds)
        fflush(stdout);
    if (source_read(source, fed + 1, KEEP_ALIVE_SECONDS, err) ||
        source_read(source, fed + size + CONTEXT_BYTES + 1, PIPE_WAIT_SECONDS, err))
        return err->code;
    *piece =
        (struct client_payload){source_at(source, fed), (size_t)MIN(source->end - fed, size), -1};
    return RIFFLE_OK;
}

/* A stream starts again from the beginning when the daemon has restarted, or when a piece had more
 * matches than one reply may hold. */
struct stream_restarts {
    /* The offsets of such pieces. Each one makes the pieces after it 16 times smaller. */
    uint64_t at[MAX_RESTARTS + 1];
    size_t count;
    uint64_t printed; /* The matches that the bytes before this offset bring have been printed. */
    uint64_t origin;  /* Where the stream begins; 0 unless a pipe's first bytes are gone. */
    uint64_t lost_at; /* The furthest offset at which a stream was lost, */
    unsigned losses;  /* and how many have been lost since one got that far. */
};

/* The size of the next piece. A restarted stream is cut exactly at each earlier offset, so that
 * what comes before it is just what has been printed. */
static size_t limit_piece(const struct source *source, const struct stream_restarts *restarts,
                          uint64_t fed, size_t size)
{
    size_t largest = source->rewinds ? FILE_PIECE_BYTES : PIPE_PIECE_BYTES, i = 0;
    for (; i < restarts->count && restarts->at[i] <= fed; i++)
        largest = MAX(largest / 16, (size_t)1);
    if (i < restarts->count)
        largest = (size_t)MIN(largest, restarts->at[i] - fed);
    if (fed < restarts->printed)
        largest = (size_t)MIN(largest, restarts->printed - fed);
    return MIN(size, largest);
}

/* Sends the input through one stream. If a piece has too many matches, it stops with
 * findings.truncated set and adds that offset to `restarts`. */
static enum riffle_code scan_in_pieces(struct search *search, struct stream_restarts *restarts,
                                       struct riffle_error *err)
{
    struct source *source = &search->source;
    struct scanner_query query = search->query;
    query.max_matches = source->rewinds && !restarts->count ? CALL_MATCHES : INT32_MAX;
    enum riffle_code rc = search->scanner->ops->open(search->scanner, &query, err);
    uint64_t fed = restarts->origin;
    for (size_t size = FIRST_PIECE_BYTES; !rc;) {
        struct client_payload piece = {0};
        size = limit_piece(source, restarts, fed, size);
        if (output_advance(&search->output, source, fed, err) ||
            await_piece(source, fed, size, &piece, err))
            return err->code;
        bool last = !piece.len && source->ended;
        rc = feed(search, last ? NULL : &piece, restarts->origin, fed >= restarts->printed, err);
        assert(restarts->count <= MAX_RESTARTS);
        restarts->printed = MAX(restarts->printed, fed);
        if (search->findings.truncated)
            restarts->at[restarts->count++] = restarts->printed;
        if (rc || last || search->findings.truncated || ferror(stdout) ||
            (query.report == RIFFLE_REPORT_ANY && search->matched))
            break;
        fed += piece.len;
        size_t matches = query.count ? 0 : search->findings.found.count;
        if (matches < CALL_MATCHES / 8)
            size *= 2;
        else if (matches > CALL_MATCHES / 2)
            size = (size + 1) / 2;
        progress_show(source->name, search->done_bytes + fed, search->total_bytes);
    }
    return rc;
}

/* Prepares to feed a new daemon what the old one had been fed. A pipe can be repeated only as far
 * back as the window reaches. False when the daemon does not get any further with this input. */
static bool plan_replay(struct search *search, struct stream_restarts *restarts)
{
    const struct source *source = &search->source;
    restarts->losses = restarts->printed > restarts->lost_at ? 1 : restarts->losses + 1;
    restarts->lost_at = MAX(restarts->lost_at, restarts->printed);
    if (restarts->losses > MAX_LOSSES)
        return false;
    if (!source->rewinds && source->base > restarts->origin) {
        restarts->origin = source->base;
        search->resumed = true;
        complain("%s: the daemon restarted; going on from offset %" PRIu64
                 ", so a rule that depends on earlier bytes may be decided wrongly",
                 source->name, restarts->origin);
    }
    /* The new daemon may have new rules, whose matches cannot be repeats if there were none. */
    if (!search->matched && !search->resumed)
        restarts->printed = 0;
    return true;
}

/* Scans the input as a stream, and again for as long as there is a reason to start again. */
static enum riffle_code scan_as_stream(struct search *search, struct riffle_error *err)
{
    struct source *source = &search->source;
    for (struct stream_restarts restarts = {0};;) {
        enum riffle_code rc = scan_in_pieces(search, &restarts, err);
        bool lost = rc && search->scanner->stream_lost;
        if (lost ? !plan_replay(search, &restarts) : rc || !search->findings.truncated)
            return rc;
        if (restarts.count > MAX_RESTARTS || (source->base > restarts.origin && !source->rewinds))
            return error_set(
                err, RIFFLE_ERR_TOO_LARGE,
                "stopped: the input or its matches pass the daemon's limits on one request; "
                "use --count, --report first or --rules");
        if (source->base > restarts.origin && source_rewind(source, err))
            return err->code;
    }
}

static enum command_status search_source(struct search *search)
{
    struct source *source = &search->source;
    const char *name = source->name;
    search->query.name = source->fd == STDIN_FILENO ? NULL : name;
    search->matched = search->undecided = search->resumed = search->hinted = false;

    struct riffle_error err;
    bool done = search->query.unpack;
    enum riffle_code rc = done ? scan_unpacking(search, &err) : scan_at_once(search, &done, &err);
    if (!rc && !done)
        rc = scan_as_stream(search, &err);
    if (rc && search->scanner->failed)
        complain("%s", err.message);
    else if (rc)
        complain("%s: %s", name, err.message);
    if (rc)
        output_fault(&search->output, name, err.message);
    if (output_end_input(&search->output, source, &err))
        return complain_of(&err);

    search->inputs++;
    search->matching_inputs += search->matched;
    search->done_bytes += MAX(source->size, source->end);
    progress_show(name, search->done_bytes, search->total_bytes);
    if (rc || search->undecided || (search->resumed && !search->matched))
        return STATUS_TROUBLE;
    return search->matched ? STATUS_MATCHED : STATUS_CLEAN;
}

enum command_status search_input(struct search *search, const char *name, int fd)
{
    source_begin(&search->source, name, fd);
    return search_source(search);
}

enum command_status search_answered(struct search *search, const char *name, struct span bytes,
                                    struct span reply)
{
    source_begin_bytes(&search->source, name, bytes.data, bytes.len);
    search->scanner->reply = reply;
    enum command_status status = search_source(search);
    assert(!search->scanner->reply.len);
    return status;
}
