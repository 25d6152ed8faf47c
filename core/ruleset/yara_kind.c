/* YARA rules as a kind of rule set. A rule's id is its name.
 *
 * A condition may read any byte of its input, and ask for its size. So a stream only keeps what it
 * is fed, and has all its verdicts when it is closed. */
#include "core/base/error.h"
#include "core/base/files.h"
#include "core/base/meter.h"
#include "core/ruleset/kind.h"
#include "core/ruleset/yara_details.h"

#define MAX_STREAM_BYTES ((size_t)1 << 30)

struct yara_ruleset {
    struct ruleset base;
    struct yara_set *set;
};

static struct yara_set *inner(const struct ruleset *set)
{
    assert(set->kind == &yara_kind);
    return ((const struct yara_ruleset *)set)->set;
}

/* A text file that comes with a collection, and holds no rules. */
static bool is_paperwork(const char *path)
{
    static const char *const names[] = {"license", "licence", "copying",
                                        "readme",  "notice",  "requirements"};
    const char *slash = strrchr(path, '/');
    struct span name = span_of(slash ? slash + 1 : path);
    for (size_t i = 0; i < ARRAY_LEN(names); i++)
        if (span_is(span_head(name, strlen(names[i])), names[i]))
            return true;
    return false;
}

/* A folder that also has lists, or other files that libriffle has always read, stays theirs. Its
 * reader then warns of each YARA file that it leaves out. */
static bool claims_path(const char *path)
{
    struct file_list files;
    struct riffle_error ignored; /* The load meets the same fault, and reports it. */
    bool has_yara = false, has_patterns = false;
    if (files_list(path, &files, &ignored))
        return false;
    for (size_t i = 0; i < files.count; i++) {
        const struct ruleset_format *format = ruleset_format_of_path(files.paths[i]);
        has_yara |= format && format->kind == &yara_kind;
        has_patterns |= format && format->kind == &pattern_kind &&
                        format->reader <= RIFFLE_FORMAT_HOSTS && !is_paperwork(files.paths[i]);
    }
    file_list_fini(&files);
    return has_yara && !has_patterns;
}

static enum riffle_code load(const struct ruleset_source *source,
                             const struct ruleset_options *options, struct ruleset **out,
                             struct riffle_error *err)
{
    const struct yara_load_options loading = {
        .defines = options->settings.defines,
        .define_count = options->settings.define_count,
        .skip_invalid = options->settings.skip_invalid,
        .caseless = options->settings.caseless,
        .pool = options->pool,
        .threads = options->threads,
        .max_bytes = options->max_bytes,
    };
    struct yara_set *set;
    enum riffle_code rc =
        source->text ? yara_load_buffer(source->name, (struct span){source->text, source->text_len},
                                        &loading, &set, err)
                     : yara_load_paths(source->paths, source->path_count, &loading, &set, err);
    if (rc != RIFFLE_OK)
        return rc;
    struct yara_ruleset *wrapped = malloc(sizeof *wrapped);
    if (!wrapped) {
        yara_set_free(set);
        return error_nomem(err);
    }
    *wrapped = (struct yara_ruleset){{.kind = &yara_kind, .count = yara_set_count(set)}, set};
    wrapped->base.skipped = yara_set_skipped(set, &wrapped->base.skipped_count);
    wrapped->base.included = yara_set_included(set, &wrapped->base.included_count);
    *out = &wrapped->base;
    return RIFFLE_OK;
}

static void free_set(struct ruleset *set)
{
    yara_set_free(inner(set));
    free(set);
}

static struct ruleset_rule describe_rule(const struct ruleset *set, uint32_t index)
{
    const struct yara_rule_info *rule = yara_set_rule(inner(set), index);
    const char *text = rule->description ? rule->description : "";
    return (struct ruleset_rule){
        .id = rule->name,
        .file = rule->file,
        .line = rule->line,
        .text = text,
        .text_len = strlen(text),
        .message = rule->description,
        .tags = rule->tags,
        .tag_count = rule->tag_count,
        .metadata = rule->meta,
    };
}

static const char *rule_id(const struct ruleset *set, uint32_t index)
{
    return yara_set_rule(inner(set), index)->name;
}

static size_t set_bytes(const struct ruleset *set)
{
    return yara_set_bytes(inner(set));
}

static void explain(const struct ruleset *set, struct explain *out)
{
    yara_set_explain(inner(set), out);
}

/* ---- Scanning ---- */

/* Puts the verdicts for one item into a result. */
struct collector {
    struct yara_listener listener;
    const struct yara_set *set;
    const struct riffle_scan_options *options;
    struct span input;
    uint32_t item;
    struct ruleset_result *result;
    bool failed;
};

static bool on_holds(struct yara_listener *listener, uint32_t rule,
                     const struct yara_string_match *matches, size_t count)
{
    struct collector *self = (struct collector *)listener;
    struct riffle_result *found = &self->result->found;
    size_t most =
        self->options->max_matches ? self->options->max_matches : RIFFLE_DEFAULT_MAX_MATCHES;
    if (!self->options->count && found->match_count == most) {
        found->truncated = true;
        return false;
    }
    if (self->options->count) {
        struct riffle_count one = {1, rule};
        const struct ruleset_result part = {.found = {.counts = &one, .count_count = 1}};
        self->failed = !ruleset_result_add(self->result, &part, most);
    } else {
        struct riffle_match match = {.end = self->input.len, .rule = rule, .item = self->item};
        char *details = yara_details(yara_set_rule(self->set, rule), self->input, matches, count);
        const struct ruleset_result part = {.found = {.matches = &match, .match_count = 1},
                                            .details = &details};
        self->failed = !details || !ruleset_result_add(self->result, &part, most);
        free(details);
    }
    return !self->failed && self->options->report != RIFFLE_REPORT_ANY;
}

static bool on_undecided(struct yara_listener *listener, uint32_t rule, const char *reason)
{
    struct collector *self = (struct collector *)listener;
    struct riffle_incomplete open = {reason, rule};
    const struct ruleset_result part = {.found = {.incomplete = &open, .incomplete_count = 1}};
    self->failed = !ruleset_result_add(self->result, &part, SIZE_MAX);
    return !self->failed;
}

static struct yara_scan_options options_for(const struct ruleset_scan_options *options)
{
    return (struct yara_scan_options){
        .scan = &options->scan,
        .path = options->path,
        .defines = options->defines,
        .define_count = options->define_count,
        .wants_matches = !options->scan.count,
        .rule_ns = options->rule_ns,
    };
}

static enum riffle_code check_sizes(const struct riffle_scan_options *options, size_t len,
                                    struct riffle_error *err)
{
    size_t total = 0;
    bool overflows = options->item_count > UINT32_MAX;
    for (size_t i = 0; i < options->item_count; i++)
        overflows |= __builtin_add_overflow(total, options->sizes[i], &total);
    if (overflows || total != len)
        return error_set(err, RIFFLE_ERR_ARGUMENT,
                         "the sizes do not add up to the input's %zu bytes", len);
    return RIFFLE_OK;
}

static enum riffle_code scan(const struct ruleset *set, const uint8_t *data, size_t len,
                             const struct ruleset_scan_options *options,
                             struct ruleset_result *result, struct riffle_error *err)
{
    const struct riffle_scan_options *scanning = &options->scan;
    struct yara_scan_options yara = options_for(options);
    struct collector collector = {{on_holds, on_undecided}, inner(set), scanning, .result = result};
    enum riffle_code rc = scanning->sizes ? check_sizes(scanning, len, err) : RIFFLE_OK;
    size_t items = scanning->sizes ? scanning->item_count : 1;
    ruleset_result_clear(result);
    for (; rc == RIFFLE_OK && collector.item < items && !result->found.truncated;
         collector.item++) {
        size_t size = scanning->sizes ? scanning->sizes[collector.item] : len;
        collector.input = (struct span){size ? data + yara.done : NULL, size};
        rc = yara_scan(collector.set, collector.input, &yara, &collector.listener, err);
        yara.done += size;
        if (collector.failed)
            rc = error_nomem(err);
    }
    return rc;
}

/* ---- Streams ---- */

struct yara_stream {
    struct ruleset_stream base;
    const struct ruleset *set;
    struct ruleset_scan_options options; /* What it points to is in the arena. */
    struct arena arena;
    uint8_t *bytes;
    size_t len, capacity;
};

static const char *copy_text(struct arena *arena, const char *text)
{
    return text ? arena_copy(arena, text, strlen(text) + 1) : NULL;
}

static void stream_free(struct ruleset_stream *base)
{
    struct yara_stream *stream = (struct yara_stream *)base;
    arena_fini(&stream->arena);
    free(stream->bytes);
    free(stream);
}

static enum riffle_code stream_open(const struct ruleset *set,
                                    const struct ruleset_scan_options *options,
                                    struct ruleset_stream **out, struct riffle_error *err)
{
    const struct yara_scan_options yara = options_for(options);
    enum riffle_code rc = yara_check_options(inner(set), &yara, err);
    if (rc != RIFFLE_OK)
        return rc;
    struct yara_stream *stream = malloc(sizeof *stream);
    if (!stream)
        return error_nomem(err);
    *stream = (struct yara_stream){.set = set, .options = *options};
    struct arena *arena = &stream->arena;
    size_t tag_count = options->scan.tag_count, define_count = options->define_count;
    const char **tags = tag_count ? arena_alloc(arena, tag_count * sizeof *tags) : NULL;
    struct yara_define *defines =
        define_count ? arena_alloc(arena, define_count * sizeof *defines) : NULL;
    for (size_t i = 0; tags && i < tag_count; i++)
        tags[i] = copy_text(arena, options->scan.tags[i]);
    for (size_t i = 0; defines && i < define_count; i++)
        defines[i] = (struct yara_define){copy_text(arena, options->defines[i].name),
                                          copy_text(arena, options->defines[i].value)};
    stream->options.scan.tags = tags;
    stream->options.scan.sizes = NULL;
    stream->options.defines = defines;
    stream->options.path = copy_text(arena, options->path);
    if (arena->failed) {
        stream_free(&stream->base);
        return error_nomem(err);
    }
    *out = &stream->base;
    return RIFFLE_OK;
}

static enum riffle_code stream_feed(struct ruleset_stream *base, enum ruleset_direction direction,
                                    const uint8_t *data, size_t len, struct ruleset_result *result,
                                    struct riffle_error *err)
{
    struct yara_stream *stream = (struct yara_stream *)base;
    ruleset_result_clear(result);
    if (len > MAX_STREAM_BYTES - stream->len)
        return error_set(err, RIFFLE_ERR_TOO_LARGE,
                         "YARA rules need the whole input, and a stream may hold at most 1 GiB; "
                         "scan it as a file");
    if (!len)
        return RIFFLE_OK;
    if (!meter_charge(meter_current, len) ||
        !ARRAY_RESERVE(stream->bytes, stream->capacity, stream->len + len))
        return error_nomem(err);
    memcpy(stream->bytes + stream->len, data, len);
    stream->len += len;
    return RIFFLE_OK;
}

static enum riffle_code stream_close(struct ruleset_stream *base, struct ruleset_result *result,
                                     struct riffle_error *err)
{
    struct yara_stream *stream = (struct yara_stream *)base;
    return scan(stream->set, stream->bytes, stream->len, &stream->options, result, err);
}

/* The room that has not been written to takes no memory. */
static size_t stream_bytes(const struct ruleset_stream *base)
{
    const struct yara_stream *stream = (const struct yara_stream *)base;
    return sizeof *stream + stream->arena.bytes + stream->len;
}

static const struct ruleset_stream_ops stream_ops = {
    .open = stream_open,
    .feed = stream_feed,
    .close = stream_close,
    .bytes = stream_bytes,
    .free = stream_free,
};

static const struct ruleset_ops ops = {
    .claims_path = claims_path,
    .load = load,
    .free = free_set,
    .rule = describe_rule,
    .id = rule_id,
    .bytes = set_bytes,
    .explain = explain,
    .scan = scan,
    .stream = &stream_ops,
};

const struct ruleset_kind yara_kind = {
    .title = "YARA",
    .abilities =
        RULESET_SCAN | RULESET_STREAM | RULESET_TAGS | RULESET_VERDICTS | RULESET_EXTERNALS,
    .ops = &ops,
};
