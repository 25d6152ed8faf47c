/* zlib, brotli and zstd behind one function. zlib and brotli allocate through this file, so their
 * memory is counted as it grows. zstd's stable interface has no such hook, so it is asked after
 * each step; it does not touch its window before it writes output there. */
#include "core/decode/stage.h"

#define ZLIB_CONST
#include <brotli/decode.h>
#include <malloc.h>
#include <zlib.h>
#include <zstd.h>
#include <zstd_errors.h>

#include "core/base/error.h"
#include "core/base/meter.h"

enum {
    ZLIB_ANY_HEADER = MAX_WBITS + 32, /* Asks zlib to recognise its own header and gzip's. */
    BROTLI_TABLE_BYTES = 4 << 20,     /* More than brotli's Huffman tables can take. */
    ZSTD_LEAST_WINDOW_LOG = 10,
    ZSTD_MOST_WINDOW_LOG = 30,
};

const char *decoder_coding_name(enum decoder_coding coding)
{
    static const char *const names[] = {"gzip", "deflate", "br", "zstd"};
    return names[coding];
}

static enum riffle_code damaged(const struct decoder_stage *stage, const char *why,
                                struct riffle_error *err)
{
    return error_set(err, RIFFLE_ERR_SYNTAX, "the %s data is damaged: %s",
                     decoder_coding_name(stage->coding), why);
}

static enum riffle_code window_too_large(const struct decoder_stage *stage,
                                         struct riffle_error *err)
{
    return error_set(err, RIFFLE_ERR_TOO_LARGE, "the %s data needs a window of over %zu bytes",
                     decoder_coding_name(stage->coding), stage->max_window);
}

static void *allocate(void *context, size_t bytes)
{
    struct decoder_stage *stage = context;
    if (bytes > stage->max_window + BROTLI_TABLE_BYTES) {
        stage->max_window_met = true;
        return NULL;
    }
    void *memory = meter_charge(meter_current, bytes) ? malloc(bytes) : NULL;
    stage->bytes += malloc_usable_size(memory);
    return memory;
}

static void release(void *context, void *memory)
{
    struct decoder_stage *stage = context;
    stage->bytes -= malloc_usable_size(memory);
    meter_refund(meter_current, malloc_usable_size(memory));
    free(memory);
}

static void *allocate_items(void *context, unsigned count, unsigned size)
{
    return allocate(context, (size_t)count * size);
}

static bool has_header(const uint8_t head[2])
{
    bool gzip = head[0] == 0x1f && head[1] == 0x8b;
    bool zlib = (head[0] & 0x8f) == Z_DEFLATED && (head[0] << 8 | head[1]) % 31 == 0;
    return gzip || zlib;
}

static enum riffle_code run_zlib(struct decoder_stage *stage, struct span *in, uint8_t *out,
                                 size_t room, size_t *made, struct riffle_error *err)
{
    z_stream *stream = stage->state;
    stream->next_in = in->data;
    stream->avail_in = (unsigned)in->len;
    stream->next_out = out;
    stream->avail_out = (unsigned)room;
    int status = inflate(stream, Z_NO_FLUSH);
    *in = span_from(*in, in->len - stream->avail_in);
    *made = room - stream->avail_out;
    stage->ended = status == Z_STREAM_END;
    if (status == Z_OK || status == Z_STREAM_END || status == Z_BUF_ERROR)
        return RIFFLE_OK;
    if (status == Z_MEM_ERROR)
        return error_nomem(err);
    return damaged(stage, stream->msg ? stream->msg : "it needs a dictionary", err);
}

/* Collects the first two bytes, chooses the variant by them, and passes them on. */
static enum riffle_code start_zlib(struct decoder_stage *stage, struct span *in, uint8_t *out,
                                   size_t room, size_t *made, struct riffle_error *err)
{
    for (; in->len && stage->head_len < sizeof stage->head; *in = span_from(*in, 1))
        stage->head[stage->head_len++] = in->data[0];
    if (stage->head_len < sizeof stage->head)
        return RIFFLE_OK;
    z_stream *stream = stage->state = malloc(sizeof *stream);
    if (!stream)
        return error_nomem(err);
    *stream = (z_stream){.zalloc = allocate_items, .zfree = release, .opaque = stage};
    bool raw = stage->coding == DECODER_DEFLATE && !has_header(stage->head);
    if (inflateInit2(stream, raw ? -MAX_WBITS : ZLIB_ANY_HEADER) != Z_OK)
        return error_nomem(err);
    return run_zlib(stage, &(struct span){stage->head, sizeof stage->head}, out, room, made, err);
}

static enum riffle_code step_zlib(struct decoder_stage *stage, struct span *in, uint8_t *out,
                                  size_t room, size_t *made, struct riffle_error *err)
{
    if (!stage->state)
        return start_zlib(stage, in, out, room, made, err);
    if (stage->ended) {
        /* Zeros may pad the end, and another gzip member may follow. */
        while (in->len && !in->data[0])
            *in = span_from(*in, 1);
        if (!in->len)
            return RIFFLE_OK;
        if (in->data[0] != 0x1f || inflateReset2(stage->state, ZLIB_ANY_HEADER) != Z_OK)
            return damaged(stage, "other bytes follow its end", err);
    }
    return run_zlib(stage, in, out, room, made, err);
}

static enum riffle_code step_brotli(struct decoder_stage *stage, struct span *in, uint8_t *out,
                                    size_t room, size_t *made, struct riffle_error *err)
{
    if (stage->ended)
        return in->len ? damaged(stage, "other bytes follow its end", err) : RIFFLE_OK;
    if (!stage->state && !(stage->state = BrotliDecoderCreateInstance(allocate, release, stage)))
        return error_nomem(err);
    size_t left = room;
    BrotliDecoderResult result =
        BrotliDecoderDecompressStream(stage->state, &in->len, &in->data, &left, &out, NULL);
    *made = room - left;
    stage->ended = result == BROTLI_DECODER_RESULT_SUCCESS;
    if (result != BROTLI_DECODER_RESULT_ERROR)
        return RIFFLE_OK;
    if (stage->max_window_met)
        return window_too_large(stage, err);
    BrotliDecoderErrorCode code = BrotliDecoderGetErrorCode(stage->state);
    if (code <= BROTLI_DECODER_ERROR_ALLOC_CONTEXT_MODES &&
        code >= BROTLI_DECODER_ERROR_ALLOC_BLOCK_TYPE_TREES)
        return error_nomem(err);
    return damaged(stage, "it breaks the format", err);
}

static bool start_zstd(struct decoder_stage *stage)
{
    int log = ZSTD_LEAST_WINDOW_LOG;
    while (log < ZSTD_MOST_WINDOW_LOG && (size_t)2 << log <= stage->max_window)
        log++;
    stage->state = ZSTD_createDCtx();
    return stage->state &&
           !ZSTD_isError(ZSTD_DCtx_setParameter(stage->state, ZSTD_d_windowLogMax, log));
}

static enum riffle_code step_zstd(struct decoder_stage *stage, struct span *in, uint8_t *out,
                                  size_t room, size_t *made, struct riffle_error *err)
{
    if (stage->ended && !in->len)
        return RIFFLE_OK;
    if (!stage->state && !start_zstd(stage))
        return error_nomem(err);
    ZSTD_inBuffer from = {in->data, in->len, 0};
    ZSTD_outBuffer to = {out, room, 0};
    size_t status = ZSTD_decompressStream(stage->state, &to, &from);
    *in = span_from(*in, from.pos);
    *made = to.pos;
    stage->ended = status == 0;

    size_t before = stage->bytes;
    stage->bytes = MAX(before, ZSTD_sizeof_DCtx(stage->state));
    if (!meter_charge(meter_current, stage->bytes - before))
        return error_nomem(err);
    switch (ZSTD_getErrorCode(status)) {
    case ZSTD_error_no_error:
        return RIFFLE_OK;
    case ZSTD_error_frameParameter_windowTooLarge:
        return window_too_large(stage, err);
    case ZSTD_error_memory_allocation:
        return error_nomem(err);
    default:
        return damaged(stage, ZSTD_getErrorName(status), err);
    }
}

enum riffle_code decoder_stage_step(struct decoder_stage *stage, struct span *in, uint8_t *out,
                                    size_t room, size_t *made, struct riffle_error *err)
{
    assert(in->len <= UINT32_MAX && room <= UINT32_MAX);
    *made = 0;
    stage->begun |= in->len > 0;
    if (stage->coding == DECODER_BROTLI)
        return step_brotli(stage, in, out, room, made, err);
    if (stage->coding == DECODER_ZSTD)
        return step_zstd(stage, in, out, room, made, err);
    return step_zlib(stage, in, out, room, made, err);
}

void decoder_stage_fini(struct decoder_stage *stage)
{
    if (!stage->state)
        return;
    if (stage->coding == DECODER_BROTLI) {
        BrotliDecoderDestroyInstance(stage->state);
    } else if (stage->coding == DECODER_ZSTD) {
        ZSTD_freeDCtx(stage->state);
        meter_refund(meter_current, stage->bytes);
    } else {
        inflateEnd(stage->state);
        free(stage->state);
    }
}
