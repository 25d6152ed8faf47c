/* Tells a layer's format from its content. Names and declared types are never trusted. */
#ifndef RIFFLE_UNPACK_FORMAT_H
#define RIFFLE_UNPACK_FORMAT_H
#include "core/base/span.h"

/* What the helper can open. A compressor holds one member, and an archive any number. */
enum unpack_codec {
    CODEC_GZIP,
    CODEC_BZIP2,
    CODEC_XZ,
    CODEC_LZMA,
    CODEC_LZIP,
    CODEC_ZSTD,
    CODEC_LZ4,
    CODEC_COMPRESS,
    CODEC_RPM,
    CODEC_UUENCODE,
    CODEC_FIRST_ARCHIVE,
    CODEC_ZIP = CODEC_FIRST_ARCHIVE,
    CODEC_TAR,
    CODEC_7Z,
    CODEC_RAR,
    CODEC_RAR5,
    CODEC_CAB,
    CODEC_CPIO,
    CODEC_AR,
    CODEC_ISO,
    CODEC_LHA,
    CODEC_XAR,
    CODEC_WARC,
    CODEC_COUNT,
};

/* Which code opens a format. */
enum unpack_opener {
    OPENER_HELPER,
    OPENER_MAIL,
    OPENER_UNICODE,
    OPENER_OFFICE,
    OPENER_UNSUPPORTED, /* These two only make a gap. */
    OPENER_ENCRYPTED,
};

struct unpack_format {
    const char *name; /* As in a reply's `packed`. */
    enum unpack_opener opener;
    enum unpack_codec codec; /* For OPENER_HELPER. */
};

extern const struct unpack_format unpack_zip_format;

/* Whether the format has a directory at its end, so that it cannot be read as a stream. */
static inline bool format_needs_random_access(const struct unpack_format *format)
{
    return format && format->opener == OPENER_HELPER &&
           (format->codec == CODEC_ZIP || format->codec == CODEC_7Z);
}

/* The format of a layer that begins with `head`, or NULL if it is plain. `head` is the whole layer
 * or at least its first UNPACK_HINT_BYTES. */
const struct unpack_format *format_of(struct span head);

/* The same for the formats that a signature tells, which leaves out mail and documents. */
const struct unpack_format *format_by_signature(struct span head);

/* A zip archive is known by its last bytes too, and may follow a program or a picture. */
enum {
    FORMAT_TAIL_BYTES = 1024
};

/* Whether a layer of `size` bytes that ends with `tail` ends with a zip's directory. If so, *before
 * is the number of bytes that come before the archive by that directory's own account. */
bool format_ends_with_zip(struct span tail, uint64_t size, uint64_t *before);

/* How text in UTF-16 or UTF-32 is written. */
struct unpack_encoding {
    unsigned unit_bytes; /* 2 or 4; 0 if the text is neither. */
    unsigned mark_bytes; /* Of the byte order mark. */
    bool big_endian;
};

struct unpack_encoding format_encoding_of(struct span head);
#endif
