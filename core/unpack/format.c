/* A format that is recognised by mistake makes a clean input incomplete, so each signature is long
 * or comes with a check of the fields that follow it. */
#include "core/unpack/format.h"

#include "core/unpack/mail_header.h"
#include "core/unpack/office.h"
#include "core/unpack/unpack.h"

enum {
    TAR_HEADER_BYTES = 512,
    TAR_CHECKSUM_AT = 148,
    ZIP_END_BYTES = 22,      /* The record that ends the central directory, without its comment. */
    UTF16_SAMPLE_UNITS = 64, /* Text without a byte order mark is judged by this many units. */
    UTF16_LEAST_UNITS = 6,
};

static bool has_at(struct span head, size_t at, const char *bytes, size_t len)
{
    return head.len >= at + len && memcmp(head.data + at, bytes, len) == 0;
}
#define HAS_AT(head, at, literal) has_at(head, at, literal, sizeof(literal) - 1)

static uint32_t little_endian(const uint8_t *bytes, unsigned len)
{
    uint32_t value = 0;
    while (len--)
        value = value << 8 | bytes[len];
    return value;
}

/* ---- The checks that go with short signatures ---- */

static bool is_gzip(struct span head)
{
    return head.len < 4 || head.data[3] < 0x20; /* The reserved flags are clear. */
}

static bool is_bzip2(struct span head)
{
    return HAS_AT(head, 4, "1AY&SY") || HAS_AT(head, 4, "\x17\x72\x45\x38\x50\x90");
}

/* The dictionary's size is 2^n or 3 * 2^n, and the data's size is unknown or modest. */
static bool is_lzma(struct span head)
{
    if (head.len < 14 || head.data[13])
        return false;
    uint32_t dictionary = little_endian(head.data + 1, 4), high = little_endian(head.data + 9, 4);
    uint32_t lowest_bit = dictionary & -dictionary;
    return dictionary >= 4096 && (dictionary == lowest_bit || dictionary == 3 * lowest_bit) &&
           (high == UINT32_MAX || (high < 256 && little_endian(head.data + 5, 4)));
}

static bool is_lzip(struct span head)
{
    return head.len > 5 && head.data[4] <= 1;
}

/* zstd may begin with a frame that is to be skipped, as pzstd writes it. */
static bool is_skippable_frame(struct span head)
{
    return (head.data[0] & 0xf0) == 0x50;
}

static bool is_compress(struct span head)
{
    return head.len > 3 && head.data[2] >= 0x8c && head.data[2] <= 0x90;
}

static bool has_digits(struct span head, size_t at, size_t count, int base)
{
    for (size_t i = at; i < at + count; i++)
        if (i >= head.len || (unsigned)ascii_hex_value(head.data[i]) >= (unsigned)base)
            return false;
    return true;
}

static bool is_uuencode(struct span head)
{
    return has_digits(head, 6, 3, 8) && HAS_AT(head, 9, " ");
}

/* A line of digits could pass for the header, but not for the terminated name after it. */
static bool is_cpio(struct span head)
{
    size_t len = HAS_AT(head, 5, "7") ? 76 : 110;
    struct span name = span_head(span_from(head, len), 4096);
    return has_digits(head, 0, len, 16) && span_find(name, 0) < name.len;
}

/* The old binary header gives the length of the name that follows it, with its terminator. */
static bool is_binary_cpio(struct span head)
{
    size_t len = head.len > 26 ? little_endian(head.data + 20, 2) : 0;
    return len > 1 && 26 + len <= head.len && span_find(span_from(head, 26), 0) == len - 1;
}

static bool is_lha(struct span head)
{
    return HAS_AT(head, 6, "-") && head.len > 21 && head.data[20] <= 3;
}

/* The oldest tar headers have no signature, only a checksum in octal. */
static bool has_tar_checksum(struct span head)
{
    if (head.len < TAR_HEADER_BYTES || (head.data[154] && head.data[155]))
        return false;
    uint64_t stated, sum = UINT64_C(8) * ' ';
    if (!span_scan_number(span_trim(span_head(span_from(head, TAR_CHECKSUM_AT), 8)), 8, &stated))
        return false;
    for (size_t i = 0; i < TAR_HEADER_BYTES; i++)
        sum += i - TAR_CHECKSUM_AT < 8 ? 0 : head.data[i];
    return sum == stated;
}

/* Office keeps a document that has a password in a stream of this name. */
static bool is_encrypted_office(struct span head)
{
    static const char name[] = "E\0n\0c\0r\0y\0p\0t\0e\0d\0P\0a\0c\0k\0a\0g\0e";
    return memmem(head.data, head.len, name, sizeof name);
}

static bool is_arj(struct span head)
{
    return head.len > 34 && little_endian(head.data + 2, 2) <= 2600 && head.data[4] >= 30 &&
           head.data[4] <= 64 && head.data[10] == 2;
}

static bool is_squashfs(struct span head)
{
    return HAS_AT(head, 28, "\x04\0\0\0");
}

/* ---- Signatures ---- */

#define ZIP_FORMAT                                                                                 \
    {                                                                                              \
        "zip", OPENER_HELPER, CODEC_ZIP                                                            \
    }
const struct unpack_format unpack_zip_format = ZIP_FORMAT;

#define AT(offset, literal) literal, sizeof(literal) - 1, offset
#define OPENS(name, codec)                                                                         \
    {                                                                                              \
        name, OPENER_HELPER, codec                                                                 \
    }
#define UNSUPPORTED(name)                                                                          \
    {                                                                                              \
        name, OPENER_UNSUPPORTED, 0                                                                \
    }
#define ENCRYPTED(name)                                                                            \
    {                                                                                              \
        name, OPENER_ENCRYPTED, 0                                                                  \
    }

/* The first row that fits wins. Tar and ISO come first, since they begin with a member's name or
 * with anything at all. */
static const struct signature {
    const char *bytes;
    uint16_t len, at;
    bool (*check)(struct span head);
    struct unpack_format format;
} signatures[] = {
    {AT(257, "ustar"), has_tar_checksum, OPENS("tar", CODEC_TAR)},
    {AT(0, "\x1f\x8b\x08"), is_gzip, OPENS("gzip", CODEC_GZIP)},
    {AT(0, "BZh"), is_bzip2, OPENS("bzip2", CODEC_BZIP2)},
    {AT(0, "\xfd"
           "7zXZ\0"),
     NULL, OPENS("xz", CODEC_XZ)},
    {AT(0, "\x5d\0"), is_lzma, OPENS("lzma", CODEC_LZMA)},
    {AT(0, "LZIP"), is_lzip, OPENS("lzip", CODEC_LZIP)},
    {AT(0, "\x28\xb5\x2f\xfd"), NULL, OPENS("zstd", CODEC_ZSTD)},
    {AT(1, "\x2a\x4d\x18"), is_skippable_frame, OPENS("zstd", CODEC_ZSTD)},
    {AT(0, "\x04\x22\x4d\x18"), NULL, OPENS("lz4", CODEC_LZ4)},
    {AT(0, "\x02\x21\x4c\x18"), NULL, OPENS("lz4", CODEC_LZ4)},
    {AT(0, "\x1f\x9d"), is_compress, OPENS("compress", CODEC_COMPRESS)},
    {AT(0, "\xed\xab\xee\xdb"), NULL, OPENS("rpm", CODEC_RPM)},
    {AT(0, "begin "), is_uuencode, OPENS("uuencode", CODEC_UUENCODE)},
    {AT(0, "PK\x03\x04"), NULL, ZIP_FORMAT},
    {AT(0, "PK\x07\x08PK"), NULL, ZIP_FORMAT},
    {AT(0, "PK00PK\x03\x04"), NULL, ZIP_FORMAT},
    {AT(0, "7z\xbc\xaf\x27\x1c"), NULL, OPENS("7z", CODEC_7Z)},
    {AT(0, "Rar!\x1a\x07\0"), NULL, OPENS("rar", CODEC_RAR)},
    {AT(0, "Rar!\x1a\x07\x01\0"), NULL, OPENS("rar", CODEC_RAR5)},
    {AT(0, "MSCF\0\0\0\0"), NULL, OPENS("cab", CODEC_CAB)},
    {AT(0, "07070"), is_cpio, OPENS("cpio", CODEC_CPIO)},
    {AT(0, "\xc7\x71"), is_binary_cpio, OPENS("cpio", CODEC_CPIO)},
    {AT(0, "!<arch>\n"), NULL, OPENS("ar", CODEC_AR)},
    {AT(2, "-lh"), is_lha, OPENS("lha", CODEC_LHA)},
    {AT(0, "xar!\0\x1c"), NULL, OPENS("xar", CODEC_XAR)},
    {AT(0, "WARC/1.0\r\n"), NULL, OPENS("warc", CODEC_WARC)},
    {AT(0, "WARC/1.1\r\n"), NULL, OPENS("warc", CODEC_WARC)},
    {AT(257, "ustar\0"
             "00"),
     NULL, OPENS("tar", CODEC_TAR)}, /* With a wrong checksum. */
    {AT(257, "ustar  \0"), NULL, OPENS("tar", CODEC_TAR)},
    {AT(257, "\0"), has_tar_checksum, OPENS("tar", CODEC_TAR)},
    {AT(32769, "CD001\x01"), NULL, OPENS("iso", CODEC_ISO)},

    {AT(0, "\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"), is_encrypted_office, ENCRYPTED("ole")},
    {AT(0, "-----BEGIN PGP MESSAGE-----"), NULL, ENCRYPTED("pgp")},
    {AT(0, "age-encryption.org/v1\n"), NULL, ENCRYPTED("age")},
    {AT(0, "-----BEGIN AGE ENCRYPTED FILE-----"), NULL, ENCRYPTED("age")},
    {AT(0, "Salted__"), NULL, ENCRYPTED("openssl")},
    {AT(0, "LUKS\xba\xbe"), NULL, ENCRYPTED("luks")},

    {AT(0, "%PDF-"), NULL, UNSUPPORTED("pdf")},
    {AT(0, "\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"), NULL, UNSUPPORTED("ole")},
    {AT(0, "{\\rtf"), NULL, UNSUPPORTED("rtf")},
    {AT(0, "\x78\x9f\x3e\x22"), NULL, UNSUPPORTED("tnef")},
    {AT(0, "\xe4\x52\x5c\x7b\x8c\xd8\xa7\x4d"), NULL, UNSUPPORTED("onenote")},
    {AT(0, "!BDN"), NULL, UNSUPPORTED("pst")},
    {AT(0, "ITSF\x03\0\0\0"), NULL, UNSUPPORTED("chm")},
    {AT(0, "MSWIM\0\0\0"), NULL, UNSUPPORTED("wim")},
    {AT(0, "SZDD\x88\xf0\x27\x33"), NULL, UNSUPPORTED("szdd")},
    {AT(7, "**ACE**"), NULL, UNSUPPORTED("ace")},
    {AT(0, "\x60\xea"), is_arj, UNSUPPORTED("arj")},
    {AT(0, "hsqs"), is_squashfs, UNSUPPORTED("squashfs")},
    {AT(0, "\x89LZO\0\r\n\x1a\n"), NULL, UNSUPPORTED("lzop")},
    {AT(0, "LRZI\0"), NULL, UNSUPPORTED("lrzip")},
    {AT(0, "\xff\x06\0\0sNaPpY"), NULL, UNSUPPORTED("snappy")},
    {AT(0, "PACK\0\0\0\x02"), NULL, UNSUPPORTED("git-pack")},
    {AT(0, "PAR1\x15"), NULL, UNSUPPORTED("parquet")},
    {AT(32769, "BEA01\x01"), NULL, UNSUPPORTED("udf")},
};

/* ---- Unicode ---- */

/* Whether nine in ten of the first units are printable ASCII in this byte order. */
static bool is_ascii_in_utf16(struct span head, bool big_endian)
{
    size_t units = MIN(head.len / 2, (size_t)UTF16_SAMPLE_UNITS), others = 0;
    for (size_t i = 0; i < units && others * 10 <= units; i++) {
        uint8_t low = head.data[2 * i + big_endian], high = head.data[2 * i + !big_endian];
        others += high || !(span_is_space(low) || (low >= ' ' && low < 0x7f));
    }
    return units >= UTF16_LEAST_UNITS && others * 10 <= units;
}

struct unpack_encoding format_encoding_of(struct span head)
{
    if (HAS_AT(head, 0, "\xff\xfe\0\0") || HAS_AT(head, 0, "\0\0\xfe\xff"))
        return (struct unpack_encoding){4, 4, head.data[0] == 0};
    if (HAS_AT(head, 0, "\xff\xfe") || HAS_AT(head, 0, "\xfe\xff"))
        return (struct unpack_encoding){2, 2, head.data[0] == 0xfe};
    if (!memchr(head.data, 0, MIN(head.len, (size_t)16)))
        return (struct unpack_encoding){0};
    for (int big_endian = 0; big_endian < 2; big_endian++)
        if (is_ascii_in_utf16(head, big_endian))
            return (struct unpack_encoding){2, 0, big_endian};
    return (struct unpack_encoding){0};
}

/* ---- The whole decision ---- */

/* Every scan asks for a hint, so most inputs are to be dismissed without a walk of the table. This
 * has a bit for each of the first offsets, for a signature's first byte and for its second. */
enum {
    INDEXED_OFFSETS = 8
};
static uint8_t offsets_of_byte[2][256];

__attribute__((constructor)) static void index_signatures(void)
{
    for (const struct signature *row = signatures; row < signatures + ARRAY_LEN(signatures); row++)
        for (size_t i = 0; i < 2 && row->at < INDEXED_OFFSETS; i++)
            offsets_of_byte[i][(uint8_t)row->bytes[i]] |= (uint8_t)(1U << row->at);
}

static bool may_have_signature(struct span head)
{
    unsigned found = 0;
    for (size_t at = 0; at < INDEXED_OFFSETS && at + 1 < head.len; at++)
        found |=
            offsets_of_byte[0][head.data[at]] & offsets_of_byte[1][head.data[at + 1]] & 1U << at;
    return found || head.len > 32769 || HAS_AT(head, 257, "u") || HAS_AT(head, 257, "\0");
}

const struct unpack_format *format_by_signature(struct span head)
{
    static const struct unpack_format utf16 = {"utf-16", OPENER_UNICODE, 0};
    static const struct unpack_format utf32 = {"utf-32", OPENER_UNICODE, 0};
    if (!head.len)
        return NULL;
    size_t rows = may_have_signature(head) ? ARRAY_LEN(signatures) : 0;
    for (const struct signature *row = signatures; row < signatures + rows; row++) {
        if (head.len > row->at && head.data[row->at] == (uint8_t)row->bytes[0] &&
            has_at(head, row->at, row->bytes, row->len) && (!row->check || row->check(head)))
            return &row->format;
    }
    unsigned unit_bytes = format_encoding_of(head).unit_bytes;
    if (unit_bytes)
        return unit_bytes == 2 ? &utf16 : &utf32;
    return NULL;
}

/* Readers of PDF accept a byte order mark or blank lines before the signature. */
static bool is_indented_pdf(struct span head)
{
    size_t at = HAS_AT(head, 0, "\xef\xbb\xbf") ? 3 : 0;
    while (at < MIN(head.len, (size_t)1024) && span_is_space(head.data[at]))
        at++;
    return HAS_AT(head, at, "%PDF-");
}

const struct unpack_format *format_of(struct span head)
{
    static const struct unpack_format pdf = UNSUPPORTED("pdf");
    static const struct unpack_format mime = {"mime", OPENER_MAIL, 0};
    static const struct unpack_format office = {"office-xml", OPENER_OFFICE, 0};
    head = span_head(head, UNPACK_HINT_BYTES);
    const struct unpack_format *format = format_by_signature(head);
    if (format || !head.len)
        return format;
    if (is_indented_pdf(head))
        return &pdf;
    if (office_dialect_of(head) != OFFICE_NONE)
        return &office;
    return mail_kind_of(head) != MAIL_NONE ? &mime : NULL;
}

bool format_ends_with_zip(struct span tail, uint64_t size, uint64_t *before)
{
    assert(tail.len <= size);
    tail = span_from(tail, tail.len - MIN(tail.len, (size_t)FORMAT_TAIL_BYTES));
    /* The signature's last byte is rare in text, so it is the one to look for. */
    for (size_t len = tail.len < ZIP_END_BYTES ? 0 : tail.len - ZIP_END_BYTES + 4; len > 3;) {
        const uint8_t *last = memrchr(tail.data + 3, 6, len - 3);
        if (!last)
            break;
        len = (size_t)(last - tail.data);
        const uint8_t *record = last - 3;
        size_t rest = tail.len - (len - 3);
        if (memcmp(record, "PK\x05\x06", 4) != 0 || !little_endian(record + 10, 2) ||
            ZIP_END_BYTES + little_endian(record + 20, 2) != rest)
            continue;
        /* The directory's size and offset add up to this record's offset, except in zip64, where
         * records of its own lie between. */
        uint64_t stated = (uint64_t)little_endian(record + 12, 4) + little_endian(record + 16, 4);
        bool zip64 = len >= 23 && memcmp(record - 20, "PK\x06\x07", 4) == 0;
        *before = zip64 || stated > size - rest ? 0 : size - rest - stated;
        return zip64 || stated <= size - rest;
    }
    return false;
}

const char *unpack_hint(const uint8_t *bytes, size_t len)
{
    const struct unpack_format *format = format_of((struct span){bytes, len});
    return format ? format->name : NULL;
}

const char *unpack_hint_for_batch(struct span bytes, const size_t *sizes, size_t count)
{
    for (size_t i = 0; i < count; bytes = span_from(bytes, sizes[i++])) {
        const struct unpack_format *format =
            format_by_signature(span_head(bytes, MIN(sizes[i], UNPACK_HINT_BYTES)));
        if (format)
            return format->name;
    }
    return NULL;
}
