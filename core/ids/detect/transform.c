/* The transforms. As in Suricata, one that cannot be applied leaves its input as it was. */
#include <libpsl.h>
#include <md5.h>
#include <sha1.h>
#include <sha2.h>
#define ZLIB_CONST
#include <zlib.h>

#include "core/ids/base64.h"
#include "core/ids/detect/scratch.h"

#define CANNOT SIZE_MAX

/* A transform that makes new bytes. It writes at most room_for() of them, and returns how many,
 * or CANNOT if it does not apply to this input. */
typedef size_t rewriter(const struct ids_transform *transform, struct span in, uint8_t *out);

static size_t prefix_dot(const struct ids_transform *transform, struct span in, uint8_t *out)
{
    out[0] = '.';
    memcpy(out + 1, in.data, in.len);
    return in.len ? in.len + 1 : 0;
}

/* Compressing keeps the first byte of each run, whichever blank it is. */
static size_t drop_whitespace(const struct ids_transform *transform, struct span in, uint8_t *out)
{
    bool compress = transform->kind == TRANSFORM_COMPRESS_WHITESPACE, in_run = false;
    size_t len = 0;
    for (size_t i = 0; i < in.len; i++) {
        bool space = span_is_space(in.data[i]);
        out[len] = in.data[i];
        len += !space || (compress && !in_run);
        in_run = space;
    }
    return len;
}

static size_t change_case(const struct ids_transform *transform, struct span in, uint8_t *out)
{
    uint8_t flip = transform->kind == TRANSFORM_UPPERCASE ? 0x20 : 0;
    for (size_t i = 0; i < in.len; i++)
        out[i] = ascii_is_letter(in.data[i]) ? (in.data[i] | 0x20) ^ flip : in.data[i];
    return in.len;
}

static size_t to_md5(const struct ids_transform *transform, struct span in, uint8_t *out)
{
    MD5_CTX context;
    MD5Init(&context);
    MD5Update(&context, in.data, in.len);
    MD5Final(out, &context);
    return MD5_DIGEST_LENGTH;
}

static size_t to_sha1(const struct ids_transform *transform, struct span in, uint8_t *out)
{
    SHA1_CTX context;
    SHA1Init(&context);
    SHA1Update(&context, in.data, in.len);
    SHA1Final(out, &context);
    return SHA1_DIGEST_LENGTH;
}

static size_t to_sha256(const struct ids_transform *transform, struct span in, uint8_t *out)
{
    SHA2_CTX context;
    SHA256Init(&context);
    SHA256Update(&context, in.data, in.len);
    SHA256Final(out, &context);
    return SHA256_DIGEST_LENGTH;
}

static size_t url_decode(const struct ids_transform *transform, struct span in, uint8_t *out)
{
    size_t len = 0;
    for (size_t i = 0; i < in.len; i++) {
        int high = in.data[i] == '%' && i + 2 < in.len ? ascii_hex_value(in.data[i + 1]) : -1;
        int low = high >= 0 ? ascii_hex_value(in.data[i + 2]) : -1;
        out[len++] = low >= 0 ? (uint8_t)(high << 4 | low) : in.data[i] == '+' ? ' ' : in.data[i];
        i += low >= 0 ? 2 : 0;
    }
    return len;
}

/* header_lowercase: lowers each line up to its first colon. */
static size_t lower_names(const struct ids_transform *transform, struct span in, uint8_t *out)
{
    bool in_value = false;
    for (size_t i = 0; i < in.len; i++) {
        out[i] = in_value ? in.data[i] : ascii_lower(in.data[i]);
        in_value = in.data[i] == ':' || (in_value && in.data[i] != '\n');
    }
    return in.len;
}

/* Drops the lines of HTTP/2 that start with a colon. */
static size_t drop_pseudo_headers(const struct ids_transform *transform, struct span in,
                                  uint8_t *out)
{
    size_t len = 0;
    while (in.len) {
        struct span line = span_head(in, span_find(in, '\n') + 1);
        in = span_from(in, line.len);
        if (line.data[0] != ':') {
            memcpy(out + len, line.data, line.len);
            len += line.len;
        }
    }
    return len;
}

/* `domain` and `tld`, by the Public Suffix List. The result keeps the case of the input. */
static size_t public_suffix(const struct ids_transform *transform, struct span in, uint8_t *out)
{
    if (!in.len || span_find(in, '\0') < in.len)
        return CANNOT;
    for (size_t i = 0; i < in.len; i++)
        out[i] = ascii_lower(in.data[i]);
    out[in.len] = '\0';
    const char *name = (const char *)out;
    const char *part = transform->kind == TRANSFORM_TLD
                           ? psl_unregistrable_domain(psl_builtin(), name)
                           : psl_registrable_domain(psl_builtin(), name);
    if (!part)
        return CANNOT;
    struct span kept = span_from(in, (size_t)(part - name));
    memcpy(out, kept.data, kept.len);
    return kept.len;
}

static size_t apply_key(const struct ids_transform *transform, struct span in, uint8_t *out)
{
    assert(transform->key.len > 0);
    for (size_t i = 0, k = 0; i < in.len; i++, k = k + 1 < transform->key.len ? k + 1 : 0)
        out[i] = in.data[i] ^ transform->key.data[k];
    return in.len;
}

static size_t from_base64(const struct ids_transform *transform, struct span in, uint8_t *out)
{
    size_t len = ids_base64_decode(in, (enum ids_base64_mode)transform->base64_mode, out);
    return len ? len : CANNOT;
}

/* Inflates up to max_bytes, and keeps whatever came before an error. */
static size_t decompress(const struct ids_transform *transform, struct span in, uint8_t *out)
{
    z_stream stream = {.next_in = in.data,
                       .avail_in = (uInt)MIN(in.len, UINT32_MAX),
                       .next_out = out,
                       .avail_out = (uInt)transform->max_bytes};
    if (inflateInit2(&stream, MAX_WBITS + (transform->kind == TRANSFORM_GUNZIP ? 16 : 0)) != Z_OK)
        return CANNOT;
    inflate(&stream, Z_SYNC_FLUSH);
    inflateEnd(&stream);
    return stream.total_out ? stream.total_out : CANNOT;
}

static rewriter *const rewriters[] = {
    [TRANSFORM_DOTPREFIX] = prefix_dot,
    [TRANSFORM_STRIP_WHITESPACE] = drop_whitespace,
    [TRANSFORM_COMPRESS_WHITESPACE] = drop_whitespace,
    [TRANSFORM_LOWERCASE] = change_case,
    [TRANSFORM_UPPERCASE] = change_case,
    [TRANSFORM_MD5] = to_md5,
    [TRANSFORM_SHA1] = to_sha1,
    [TRANSFORM_SHA256] = to_sha256,
    [TRANSFORM_URL_DECODE] = url_decode,
    [TRANSFORM_HEADER_LOWERCASE] = lower_names,
    [TRANSFORM_STRIP_PSEUDO_HEADERS] = drop_pseudo_headers,
    [TRANSFORM_DOMAIN] = public_suffix,
    [TRANSFORM_TLD] = public_suffix,
    [TRANSFORM_XOR] = apply_key,
    [TRANSFORM_FROM_BASE64] = from_base64,
    [TRANSFORM_GUNZIP] = decompress,
    [TRANSFORM_ZLIB] = decompress,
};

/* The most that a transform writes: one byte more than its input, or a digest. */
static size_t room_for(const struct ids_transform *transform, size_t len)
{
    return transform->max_bytes ? transform->max_bytes : MAX(len + 1, SHA256_DIGEST_LENGTH);
}

bool ids_transform(struct ids_scratch *scratch, const struct ids_transform *transform,
                   struct ids_instance *instance)
{
    assert(transform->kind != TRANSFORM_NONE);
    struct span result = {0};
    if (transform->regex) {
        struct ids_regex_match found;
        if (ids_regex_search(transform->regex, &scratch->searcher, &scratch->budget,
                             instance->bytes, 0, &found))
            result = found.capture;
    } else {
        struct span in = ids_slice_of(scratch, &transform->slice, instance->bytes);
        uint8_t *out = arena_alloc(&scratch->arena, room_for(transform, in.len));
        size_t len = out ? rewriters[transform->kind](transform, in, out) : CANNOT;
        assert(len == CANNOT || len <= room_for(transform, in.len));
        if (len != CANNOT)
            result = (struct span){out, len};
    }
    if (result.data)
        instance->bytes = result;
    return result.data || transform->kind != TRANSFORM_SELECT;
}
