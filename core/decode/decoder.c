/* The codings are undone in reverse order, each by a stage with a small buffer of its own. A stage
 * hands each buffer that it fills to the next, so a body is never held whole. For
 * "Content-Encoding: gzip, br":
 *
 *     input --> br --buffer--> gzip --buffer--> sink
 *
 * Every stage has the limit on its output, since an inner coding can be a bomb that the outer one
 * turns into nothing. */
#include "core/decode/decoder.h"

#include <inttypes.h>

#include "core/base/error.h"
#include "core/decode/stage.h"

enum {
    BUFFER_BYTES = 32 << 10,
    PIECE_BYTES = 64 << 10,
    DEFAULT_WINDOW_BYTES = 16 << 20, /* The most that brotli can ask for. HTTP's zstd needs half. */
};

struct decoder {
    struct decoder_options options;
    struct layer {
        struct decoder_stage stage;
        uint64_t made;
        uint8_t buffer[BUFFER_BYTES];
    } layers[]; /* In the order of decoding. */
};

enum riffle_code decoder_codings_add(struct decoder_codings *codings, struct span list,
                                     struct riffle_error *err)
{
    static const char *const names[] = {"gzip", "deflate", "br", "zstd", "x-gzip", NULL};
    while (list.len) {
        size_t len = span_find(list, ',');
        struct span name = span_trim(span_head(list, len));
        list = span_from(list, len + 1);
        if (!name.len || span_is(name, "identity"))
            continue;
        int index = span_choice(name, names);
        if (index < 0)
            return error_set(err, RIFFLE_ERR_ARGUMENT,
                             "the coding '%.*s' is not gzip, deflate, br or zstd", SPAN_ARGS(name));
        if (codings->count == DECODER_MAX_CODINGS)
            return error_set(err, RIFFLE_ERR_TOO_LARGE, "a body may have %d codings",
                             DECODER_MAX_CODINGS);
        codings->items[codings->count++] = index > DECODER_ZSTD ? DECODER_GZIP : (uint8_t)index;
    }
    return RIFFLE_OK;
}

struct decoder *decoder_new(const struct decoder_options *options)
{
    size_t count = options->codings.count;
    assert(count <= DECODER_MAX_CODINGS && options->sink && options->max_bytes_name);
    struct decoder *decoder = malloc(sizeof *decoder + count * sizeof *decoder->layers);
    if (!decoder)
        return NULL;
    decoder->options = *options;
    for (size_t i = 0; i < count; i++) {
        decoder->layers[i].made = 0;
        decoder->layers[i].stage = (struct decoder_stage){
            .coding = options->codings.items[count - 1 - i],
            .max_window = options->max_window ? options->max_window : DEFAULT_WINDOW_BYTES,
        };
    }
    return decoder;
}

void decoder_free(struct decoder *decoder)
{
    for (size_t i = 0; decoder && i < decoder->options.codings.count; i++)
        decoder_stage_fini(&decoder->layers[i].stage);
    free(decoder);
}

/* Takes all of `in` through the layers from `index` on. */
static enum riffle_code pass(struct decoder *decoder, size_t index, struct span in,
                             struct riffle_error *err)
{
    const struct decoder_options *options = &decoder->options;
    if (index == options->codings.count || !in.len)
        return options->sink(options->context, in.data, in.len, err);
    struct layer *layer = &decoder->layers[index];
    enum riffle_code rc = RIFFLE_OK;
    /* A stage that has given output may have more, although its input is used up. */
    for (size_t made = 0; rc == RIFFLE_OK && (in.len || made);) {
        rc = decoder_stage_step(&layer->stage, &in, layer->buffer, BUFFER_BYTES, &made, err);
        size_t allowed = (size_t)MIN(made, options->max_bytes - layer->made);
        layer->made += allowed;
        struct riffle_error later;
        if (pass(decoder, index + 1, (struct span){layer->buffer, allowed}, &later)) {
            *err = later;
            return later.code;
        }
        if (allowed < made)
            rc = error_set(err, RIFFLE_ERR_TOO_LARGE,
                           "the %s data decodes to over %" PRIu64 " bytes (%s)",
                           decoder_coding_name(layer->stage.coding), options->max_bytes,
                           options->max_bytes_name);
    }
    return rc;
}

enum riffle_code decoder_feed(struct decoder *decoder, const uint8_t *bytes, size_t len,
                              struct riffle_error *err)
{
    enum riffle_code rc = RIFFLE_OK;
    for (size_t at = 0; rc == RIFFLE_OK && at < len; at += PIECE_BYTES)
        rc = pass(decoder, 0, (struct span){bytes + at, MIN(len - at, PIECE_BYTES)}, err);
    return rc;
}

enum riffle_code decoder_finish(const struct decoder *decoder, struct riffle_error *err)
{
    for (size_t i = 0; i < decoder->options.codings.count; i++) {
        const struct decoder_stage *stage = &decoder->layers[i].stage;
        if (stage->begun && !stage->ended)
            return error_set(err, RIFFLE_ERR_SYNTAX, "the %s data is cut short",
                             decoder_coding_name(stage->coding));
    }
    return RIFFLE_OK;
}

size_t decoder_bytes(const struct decoder *decoder)
{
    size_t bytes = sizeof *decoder;
    for (size_t i = 0; i < decoder->options.codings.count; i++)
        bytes += sizeof *decoder->layers + decoder->layers[i].stage.bytes;
    return bytes;
}
