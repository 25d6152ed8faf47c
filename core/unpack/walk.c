/* The walk over the layers of one input.
 *
 * A layer that is all in memory is scanned, and then opened. A larger one is opened at once, and
 * its scan is fed each block that its opener pulls in (input.h), so no byte is read twice. For a
 * large logs.tar.gz, one thread runs this chain while two helper processes work ahead of it:
 *
 *     walk_layer(the input) -> open_archive(gzip) -> members_add
 *       walk_layer(logs.tar) -> open_archive(tar) -> members_add
 *         walk_layer(app/a.env) -> open_base64_runs
 *
 * Whatever an opener leaves unread is drained afterwards, so every byte of every layer is scanned
 * even if the opener gives up. */
#include "core/unpack/walk.h"

#include "core/base/clock.h"
#include "core/base/error.h"
#include "core/unpack/layer_scan.h"

enum {
    /* Up to this size a layer is read into memory if that gains something: exact starts, or random
     * access without a temporary file. */
    HELD_BYTES = 8 << 20,
    /* The same for rules that have no streams. A larger layer is a gap. */
    UNSTREAMED_BYTES = 256 << 20,
};

/* The members of a zip at a layer's end are numbered after anything else in that layer. */
#define TRAILING_ZIP_NUMBER (UINT64_C(1) << 62)

static bool is_archive(const struct unpack_format *format)
{
    return format && format->opener == OPENER_HELPER && format->codec >= CODEC_FIRST_ARCHIVE;
}

static bool is_zip(const struct unpack_format *format)
{
    return is_archive(format) && format->codec == CODEC_ZIP;
}

static void open_as(struct unpack_input *input, const struct unpack_format *format,
                    struct base64_search *search)
{
    const struct unpack_layer *layer = input->layer;
    if (!format) {
        open_base64_runs(input, search);
        return;
    }
    switch (format->opener) {
    case OPENER_HELPER:
        open_archive(input, format, 0);
        break;
    case OPENER_MAIL:
        open_mail(input);
        break;
    case OPENER_UNICODE:
        open_unicode(input);
        break;
    case OPENER_OFFICE:
        open_office(input);
        break;
    case OPENER_UNSUPPORTED:
        job_gap(layer, UNPACK_UNSUPPORTED, "riffle does not extract the contents of %s files",
                format->name);
        open_base64_runs(input, NULL);
        break;
    case OPENER_ENCRYPTED:
        job_gap(layer, UNPACK_ENCRYPTED, "%s data needs a key or a password", format->name);
        break;
    }
}

/* Opens a layer that is all in memory. It may be two things at once: a self-extracting program or a
 * picture with a zip at its end, or two zips, of which a reader would see only the second. */
static void open_whole(struct unpack_input *input, const struct unpack_format *format,
                       struct base64_search *search)
{
    const struct unpack_layer *layer = input->layer;
    const struct span bytes = {input->data, input->end};
    uint64_t before = 0;
    bool trailing_zip = (!is_archive(format) || is_zip(format)) &&
                        format_ends_with_zip(bytes, bytes.len, &before) &&
                        (before || !is_zip(format));
    if (!trailing_zip) {
        open_as(input, format, search);
        return;
    }
    struct unpack_input first =
        input_of_bytes(layer, span_head(bytes, before ? before : bytes.len));
    struct unpack_input zip = input_of_bytes(layer, span_from(bytes, (size_t)before));
    first.mapped = zip.mapped = input->mapped;
    if (is_zip(format) && format_ends_with_zip(input_peek(&first, 0), first.end, &before) && before)
        job_gap(layer, UNPACK_UNSUPPORTED, "more than two zip archives are joined");
    open_as(&first, format, NULL);
    open_archive(&zip, &unpack_zip_format, TRAILING_ZIP_NUMBER);
}

static bool wants_contents(const struct unpack_layer *layer)
{
    return job_stage(layer->job) == JOB_RUNNING && findings_want_inside(layer, 0);
}

static void walk_whole(struct unpack_input *input, bool scanned)
{
    const struct unpack_layer *layer = input->layer;
    const struct span bytes = input_peek(input, 0);
    const struct unpack_format *format = format_of(bytes);
    struct base64_search search = job_search(layer->job, bytes);
    if (!scanned)
        layer_scan_whole(layer, bytes, format ? NULL : &search);
    if (wants_contents(layer))
        open_whole(input, format, &search);
    base64_search_fini(&search);
}

/* The end of a stream is seen too late to go back, unless the stream is a file. */
static void open_trailing_zip(struct unpack_input *input, const struct unpack_format *format)
{
    uint64_t before;
    if ((is_archive(format) && !is_zip(format)) ||
        !format_ends_with_zip((struct span){input->data, input->end}, input_offset(input),
                              &before) ||
        (is_zip(format) && !before))
        return;
    if (input->file_size && !is_zip(format))
        open_archive(input, &unpack_zip_format, TRAILING_ZIP_NUMBER);
    else
        job_gap(input->layer, UNPACK_TOO_LARGE,
                "a zip archive follows other data, in more bytes than are held in memory");
}

static void walk_stream(struct unpack_input *input, const struct unpack_format *format,
                        bool scanned)
{
    const struct unpack_layer *layer = input->layer;
    struct unpack_layer_scan scan;
    if (!scanned && ruleset_can(layer->job->set, RULESET_STREAM)) {
        layer_scan_open(&scan, layer);
        layer_scan_feed(&scan, input_peek(input, 0));
        input->scan = &scan;
    } else if (!scanned) {
        layer_scan_whole(layer, input_peek(input, 0), NULL);
        job_gap(layer, UNPACK_TOO_LARGE, "%s rules read only the first %d bytes of a layer",
                layer->job->set->kind->title, UNSTREAMED_BYTES);
    }
    if (wants_contents(layer))
        open_as(input, format, NULL);
    input_drain(input);
    if (input->scan)
        layer_scan_close(&scan);
    input->scan = NULL;
    if (wants_contents(layer))
        open_trailing_zip(input, format);
}

/* How much of a layer to read before deciding that it must be streamed. */
static size_t bytes_to_hold(const struct unpack_job *job, struct span head,
                            const struct unpack_format *format)
{
    if (!ruleset_can(job->set, RULESET_STREAM))
        return UNSTREAMED_BYTES;
    /* Binary data of no known format, such as a program, may end with a zip. */
    bool binary = !format && memchr(head.data, 0, MIN(head.len, (size_t)64));
    bool seeks = format_needs_random_access(format);
    return job->options->scan.scan.start || binary || seeks ? HELD_BYTES : 0;
}

void walk_layer(struct unpack_input *input, bool scanned)
{
    const struct unpack_layer *layer = input->layer;
    assert(input_offset(input) == 0 && layer->depth <= layer->job->max_depth);
    if (layer->depth && (job_poll(layer) >= JOB_EXPIRED || !findings_want(layer)))
        return;
    const struct unpack_format *format = NULL;
    struct span head = input_peek(input, UNPACK_HINT_BYTES);
    if (!input->ended) {
        format = format_of(head);
        input_peek(input, bytes_to_hold(layer->job, head, format));
    }
    if (input->ended)
        walk_whole(input, scanned);
    else
        walk_stream(input, format, scanned);
}

/* ---- The input itself ---- */

struct data_source {
    struct unpack_source source;
    struct unpack_job *job;
    const struct unpack_data *data;
};

static size_t read_data(struct unpack_source *source, uint8_t *out, size_t room)
{
    const struct data_source *self = (const struct data_source *)source;
    struct riffle_error err;
    size_t got = 0;
    uint64_t started = clock_now();
    if (self->data->read(self->data->context, out, room, &got, &err) != RIFFLE_OK) {
        job_fail(self->job, &err);
        return 0;
    }
    job_add_input(self->job, self->data->file_size ? 0 : got, clock_now() - started);
    return got;
}

void unpack_head_start_advance(struct unpack_head_start *start, const uint8_t *bytes, size_t len)
{
    if (len <= UNPACK_HINT_BYTES + BASE64_LOOKAHEAD_BYTES)
        return;
    start->search.text = (struct span){bytes, len};
    if (start->search.searched || !format_of(start->search.text))
        base64_search_follow(&start->search, len - BASE64_LOOKAHEAD_BYTES);
}

void unpack_head_start_fini(struct unpack_head_start *start)
{
    ruleset_result_fini(&start->found);
    base64_search_fini(&start->search);
    *start = (struct unpack_head_start){0};
}

static void walk_from_head_start(struct unpack_input *input, struct unpack_head_start *start)
{
    const struct unpack_layer *layer = input->layer;
    const struct base64_search whole = job_search(layer->job, input_peek(input, 0));
    struct unpack_matches matches = {.result = start->found};
    start->found = (struct ruleset_result){0};
    findings_add(layer, &matches);
    start->search.text = whole.text;
    start->search.pool = whole.pool;
    start->search.threads = whole.threads;
    if (wants_contents(layer))
        open_whole(input, format_of(whole.text), &start->search);
}

static void walk_data(const struct unpack_layer *root, const struct unpack_data *data)
{
    struct data_source source = {{read_data, data->file_size}, root->job, data};
    struct unpack_input input = data->read
                                    ? input_of_source(root, &source.source)
                                    : input_of_bytes(root, (struct span){data->bytes, data->len});
    input.mapped = data->mapped && !data->read;
    input.fd = data->fd;
    input.file_size = data->read ? data->file_size : 0;
    if (data->head_start)
        walk_from_head_start(&input, data->head_start);
    else
        walk_layer(&input, false);
    input_close(&input);
}

/* The items are scanned in one call, and then opened one after another. */
static void walk_batch(const struct unpack_layer *root, const struct unpack_data *data)
{
    struct unpack_job *job = root->job;
    struct unpack_findings *findings = job->findings;
    const struct riffle_scan_options *options = &job->options->scan.scan;
    const struct riffle_result *found = &findings->found->found;
    struct span rest = {data->bytes, data->len};
    layer_scan_whole(root, rest, NULL);
    bool ok = findings_flush(findings);
    size_t own_matches = found->match_count, next_match = 0;
    for (size_t item = 0; ok && item < options->item_count && !found->truncated; item++) {
        if (job_stage(job) != JOB_RUNNING)
            break;
        struct unpack_input input = input_of_bytes(root, span_head(rest, options->sizes[item]));
        rest = span_from(rest, options->sizes[item]);
        if (findings->only_one && next_match < own_matches &&
            found->matches[next_match].item == item) {
            next_match++;
            continue;
        }
        findings->item = (uint32_t)item;
        walk_layer(&input, true);
        ok = findings_flush(findings);
    }
    if (!ok)
        job_fail_nomem(job);
}

enum riffle_code unpack_scan(const struct ruleset *set, const struct unpack_data *data,
                             const struct unpack_options *options, struct ruleset_result *found,
                             struct unpack_result *inside, struct riffle_error *err)
{
    bool batch = options->scan.scan.sizes;
    assert(!batch || (!data->read && !options->excerpts));
    assert(!data->head_start || (!batch && !data->read && !options->excerpts));
    struct unpack_findings findings;
    struct unpack_job job;
    findings_init(&findings, options, found, inside);
    job_init(&job, set, options, &findings, err);
    job_add_input(&job, data->read ? data->file_size : data->len, 0);
    const struct unpack_layer root = {.job = &job, .name = ""};
    (batch ? walk_batch : walk_data)(&root, data);
    if (!findings_flush(&findings))
        job_fail_nomem(&job);
    findings_fini(&findings);
    inside->bytes = job.bytes;
    inside->members = job.members;
    return job_stage(&job) == JOB_FAILED ? err->code : RIFFLE_OK;
}

bool unpack_is_plain(const uint8_t *bytes, size_t len)
{
    const struct span text = {bytes, len};
    uint64_t before;
    return !len ||
           (!format_of(text) && !format_ends_with_zip(text, len, &before) && !base64_has_run(text));
}
