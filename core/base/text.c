/* Guessing a file's encoding and converting it. A rule file that was saved as UTF-16 and read as
 * bytes would load and then never match, so it is either converted or refused. A UTF-8 file,
 * which is the usual case, is not copied. */
#include "core/base/text.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/base/error.h"
#include "core/base/huge.h"
#include "core/base/utf8.h"

enum {
    SAMPLE_BYTES = 4096, /* How much of a file is looked at to guess its encoding. */
    MAX_FILE_BYTES = INT32_MAX,
};

struct text_encoding {
    const char *mark;
    unsigned mark_len;
    unsigned unit; /* The bytes of a code unit: 1 for UTF-8, 2 for UTF-16, 4 for UTF-32. */
    bool big_endian;
};

/* UTF-32's little-endian mark starts with UTF-16's, so it must come first. */
static const struct text_encoding byte_order_marks[] = {
    {"\xef\xbb\xbf", 3, 1, false}, {"\xff\xfe\0\0", 4, 4, false}, {"\0\0\xfe\xff", 4, 4, true},
    {"\xff\xfe", 2, 2, false},     {"\xfe\xff", 2, 2, true},
};

/* Recognises UTF-16 without a byte-order mark. Either most code units have a zero high byte, as
 * in Latin scripts, or, in other scripts, nearly every LF byte is followed by a NUL. */
static bool looks_like_utf16(const uint8_t *bytes, size_t len, bool big_endian)
{
    size_t units = MIN(len, (size_t)SAMPLE_BYTES) / 2, latin = 0;
    size_t whole_ends = 0, other_ends = 0;
    if (len % 2 || units < 2)
        return false;
    for (size_t i = 0; i < units; i++) {
        uint8_t low = bytes[2 * i + big_endian], high = bytes[2 * i + !big_endian];
        if ((high == '\n' && low < 0x20) || (!low && !high))
            return false;
        latin += !high;
        whole_ends += low == '\n' && !high;
        other_ends += (low == '\n' && high) || high == '\n';
    }
    return latin * 2 > units || (!big_endian && whole_ends > 2 * other_ends);
}

static struct text_encoding detect_encoding(const uint8_t *bytes, size_t len)
{
    for (size_t i = 0; i < ARRAY_LEN(byte_order_marks); i++)
        if (len >= byte_order_marks[i].mark_len &&
            memcmp(bytes, byte_order_marks[i].mark, byte_order_marks[i].mark_len) == 0)
            return byte_order_marks[i];
    if (looks_like_utf16(bytes, len, false))
        return (struct text_encoding){.unit = 2};
    if (looks_like_utf16(bytes, len, true))
        return (struct text_encoding){.unit = 2, .big_endian = true};
    return (struct text_encoding){.unit = 1};
}

static uint32_t read_unit(const uint8_t *at, struct text_encoding encoding)
{
    uint32_t unit = 0;
    for (unsigned i = 0; i < encoding.unit; i++)
        unit = unit << 8 | at[encoding.big_endian ? i : encoding.unit - 1 - i];
    return unit;
}

/* Reads one character of UTF-16 or UTF-32 and moves *at past it. Returns UINT32_MAX when it is
 * cut short, is half a surrogate pair, or is out of range. */
static uint32_t read_point(const struct text *text, size_t *at, struct text_encoding encoding)
{
    if (text->len - *at < encoding.unit)
        return UINT32_MAX;
    uint32_t point = read_unit(text->bytes + *at, encoding);
    *at += encoding.unit;
    if (encoding.unit == 2 && (point & 0xfc00) == 0xd800 && text->len - *at >= 2) {
        uint32_t low = read_unit(text->bytes + *at, encoding);
        *at += 2;
        if ((low & 0xfc00) == 0xdc00)
            return 0x10000 + ((point & 0x3ff) << 10 | (low & 0x3ff));
    }
    return utf8_is_scalar(point) ? point : UINT32_MAX;
}

static enum riffle_code convert_to_utf8(const char *name, struct text *text,
                                        struct text_encoding encoding, struct riffle_error *err)
{
    assert(encoding.unit > 1 && !text->owned);
    /* At worst two bytes of UTF-16 become three of UTF-8. */
    uint8_t *out = malloc(text->len / 2 * 3 + 1);
    if (!out)
        return error_nomem(err);
    size_t used = 0;
    unsigned line = 1, column = 1;
    for (size_t at = 0; at < text->len;) {
        uint32_t point = read_point(text, &at, encoding);
        if (point == UINT32_MAX) {
            free(out);
            error_set(err, RIFFLE_ERR_SYNTAX,
                      "the file starts as UTF-%u but is broken or cut short here; save it as UTF-8",
                      encoding.unit * 8);
            error_locate(err, name, line, column);
            return RIFFLE_ERR_SYNTAX;
        }
        line += point == '\n';
        column = point == '\n' ? 1 : column + 1;
        used += utf8_encode(point, out + used);
    }
    assert(used <= text->len / 2 * 3);
    *text = (struct text){.bytes = out, .len = used, .owned = out};
    return RIFFLE_OK;
}

/* A file with CR and no LF at all has the line ends of the classic Mac OS. */
static enum riffle_code convert_cr_line_ends(struct text *text, struct riffle_error *err)
{
    if (!text->len || memchr(text->bytes, '\n', text->len) || !memchr(text->bytes, '\r', text->len))
        return RIFFLE_OK;
    uint8_t *out = text->owned ? text->owned : malloc(text->len);
    if (!out)
        return error_nomem(err);
    for (size_t i = 0; i < text->len; i++)
        out[i] = text->bytes[i] == '\r' ? '\n' : text->bytes[i];
    text->bytes = text->owned = out;
    return RIFFLE_OK;
}

/* Describes a file that is plainly not text, for the error. Returns NULL for any other. */
static const char *container_name(const uint8_t *bytes, size_t len)
{
    static const struct {
        const char *magic, *name;
        size_t at;
    } kinds[] = {
        {"\x28\xb5\x2f\xfd", "compressed with zstd; unpack it first", 0},
        {"\x50\x2a\x4d\x18", "compressed with zstd; unpack it first", 0}, /* By pzstd. */
        {"\xfd\x37zXZ", "compressed with xz; unpack it first", 0},
        {"1AY&SY", "compressed with bzip2; unpack it first", 4},
        {"\x17rE8P\x90", "compressed with bzip2; unpack it first", 4}, /* And empty. */
        {"\x04\x22\x4d\x18", "compressed with lz4; unpack it first", 0},
        {"7z\xbc\xaf\x27\x1c", "a 7z archive; unpack it first", 0},
        {"PK\x03\x04\x0a", "a zip archive; unpack it first", 0},
        {"PK\x03\x04\x2d", "a zip archive or an office document; unpack it, or save it as text", 0},
        {"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "an office document; save it as text or CSV", 0},
        {"\x1f\x8b\x08", "compressed with gzip; unpack it first", 0},
        {"PK\x03\x04\x14", "a zip archive or an office document; unpack it, or save it as text", 0},
        {"{\\rtf1", "rich text; save it as plain text", 0},
    };
    for (size_t i = 0; i < ARRAY_LEN(kinds); i++) {
        size_t at = kinds[i].at, end = at + strlen(kinds[i].magic);
        /* A list of signatures may start with one of these, and then has a line break after it. */
        bool ends_line = len <= end || (bytes[end] == '\n' && !at) ||
                         (bytes[end - 1] == '\n' && bytes[end]) ||
                         (len > end + 1 && bytes[end] == '\r' && bytes[end + 1] == '\n');
        if (!ends_line && memcmp(bytes + at, kinds[i].magic, end - at) == 0 &&
            memcmp(bytes, "BZh", MIN(at, (size_t)3)) == 0)
            return kinds[i].name;
    }
    bool is_tar = len >= 512 && memcmp(bytes + 257, "ustar", 5) == 0 && !bytes[99] && !bytes[511];
    return is_tar ? "a tar archive; unpack it first" : NULL;
}

static enum riffle_code refuse(const char *name, enum riffle_code code, const char *what,
                               const char *why, struct riffle_error *err)
{
    error_set(err, code, "%s%s", what, why);
    error_locate(err, name, 0, 0);
    return code;
}

static enum riffle_code refuse_size(const char *name, struct riffle_error *err)
{
    return refuse(name, RIFFLE_ERR_TOO_LARGE, "the file is ", "over the limit of 2 GiB", err);
}

enum riffle_code text_decode(const char *name, const uint8_t *bytes, size_t len, struct text *out,
                             struct riffle_error *err)
{
    *out = (struct text){.bytes = (const uint8_t *)""};
    if (!len)
        return RIFFLE_OK;
    if (len > MAX_FILE_BYTES)
        return refuse_size(name, err);
    const char *container = container_name(bytes, len);
    if (container)
        return refuse(name, RIFFLE_ERR_SYNTAX, "the file is ", container, err);

    struct text_encoding encoding = detect_encoding(bytes, len);
    struct text text = {.bytes = bytes + encoding.mark_len, .len = len - encoding.mark_len};
    enum riffle_code rc =
        encoding.unit > 1 ? convert_to_utf8(name, &text, encoding, err) : RIFFLE_OK;
    if (rc == RIFFLE_OK)
        rc = convert_cr_line_ends(&text, err);
    if (rc != RIFFLE_OK)
        return rc;
    /* The end-of-file mark of DOS. */
    if (text.len >= 2 && memcmp(text.bytes + text.len - 2, "\n\x1a", 2) == 0)
        text.len--;
    *out = text;
    return RIFFLE_OK;
}

/* Reads to the end of the file. The size from fstat() is only a first guess, since a pipe has
 * none and a file may grow. Returns 0 or an errno value; the caller frees raw->owned either way. */
static int read_all(int fd, struct text *raw)
{
    struct stat status;
    if (fstat(fd, &status) != 0)
        return errno;
    if (status.st_size > MAX_FILE_BYTES)
        return EFBIG;
    size_t capacity = (size_t)status.st_size + SAMPLE_BYTES;
    raw->owned = huge_alloc(capacity);
    while (raw->owned && ARRAY_RESERVE(raw->owned, capacity, raw->len + 1)) {
        ssize_t got = read(fd, raw->owned + raw->len, capacity - raw->len);
        if (got == 0)
            return 0;
        if (got < 0 && errno != EINTR)
            return errno;
        raw->len += got > 0 ? (size_t)got : 0;
        if (raw->len > MAX_FILE_BYTES)
            return EFBIG;
    }
    return ENOMEM;
}

enum riffle_code text_read_file(const char *path, struct text *out, struct riffle_error *err)
{
    struct text raw = {0};
    *out = raw;
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    int fault = fd < 0 ? errno : read_all(fd, &raw);
    if (fd >= 0)
        close(fd);

    enum riffle_code rc;
    if (fault == EFBIG)
        rc = refuse_size(path, err);
    else if (fault == ENOMEM)
        rc = error_nomem(err);
    else if (fault)
        rc = refuse(path, RIFFLE_ERR_IO, "cannot read the file: ", strerror(fault), err);
    else
        rc = text_decode(path, raw.owned, raw.len, out, err);
    /* Text that needed no conversion still points into the raw bytes, and so takes them over. */
    if (rc == RIFFLE_OK && !out->owned)
        out->owned = raw.owned;
    else
        free(raw.owned);
    return rc;
}

void text_fini(struct text *text)
{
    free(text->owned);
    *text = (struct text){0};
}

size_t text_utf8_prefix(const uint8_t *bytes, size_t len)
{
    size_t at = 0;
    while (at < len) {
        uint64_t word = UINT64_MAX;
        if (bytes[at] < 0x80 && len - at >= sizeof word)
            memcpy(&word, bytes + at, sizeof word);
        uint32_t point;
        size_t step = word & UINT64_C(0x8080808080808080)
                          ? utf8_decode(bytes + at, len - at, &point)
                          : sizeof word;
        if (!step)
            break;
        at += step;
    }
    return at;
}

unsigned text_column(const uint8_t *line, size_t at)
{
    unsigned column = 1;
    for (size_t i = 0; i < at; i++)
        column += !utf8_is_continuation(line[i]);
    return column;
}

enum riffle_code text_require_utf8(const char *name, const struct text_line *line,
                                   struct riffle_error *err)
{
    size_t at = text_utf8_prefix(line->bytes, line->len);
    if (at == line->len)
        return RIFFLE_OK;
    error_set(err, RIFFLE_ERR_SYNTAX,
              "byte 0x%02x is not UTF-8: the file's encoding seems to be a legacy code page, such "
              "as Windows-1252; save it as UTF-8",
              line->bytes[at]);
    error_locate(err, name, line->number, text_column(line->bytes, at));
    error_excerpt(err, line->bytes, line->len, at);
    return RIFFLE_ERR_SYNTAX;
}
