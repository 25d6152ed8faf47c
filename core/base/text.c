#include "core/base/text.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/base/error.h"
#include "core/base/huge.h"

enum {
    SAMPLE_BYTES = 4096,
    MAX_FILE_BYTES = INT32_MAX,
};

struct encoding {
    const char *mark;
    unsigned mark_len, unit;
    bool big_endian;
};

static const struct encoding marked[] = {
    {"\xef\xbb\xbf", 3, 1, false}, {"\xff\xfe\0\0", 4, 4, false}, {"\0\0\xfe\xff", 4, 4, true},
    {"\xff\xfe", 2, 2, false},     {"\xfe\xff", 2, 2, true},
};

/* Without a mark, UTF-16 shows as mostly Latin characters, or as a NUL after each line end. */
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

static struct encoding detect(const uint8_t *bytes, size_t len)
{
    for (size_t i = 0; i < ARRAY_LEN(marked); i++)
        if (len >= marked[i].mark_len && memcmp(bytes, marked[i].mark, marked[i].mark_len) == 0)
            return marked[i];
    if (looks_like_utf16(bytes, len, false))
        return (struct encoding){.unit = 2};
    if (looks_like_utf16(bytes, len, true))
        return (struct encoding){.unit = 2, .big_endian = true};
    return (struct encoding){.unit = 1};
}

static uint32_t read_unit(const uint8_t *at, struct encoding encoding)
{
    uint32_t unit = 0;
    for (unsigned i = 0; i < encoding.unit; i++)
        unit = unit << 8 | at[encoding.big_endian ? i : encoding.unit - 1 - i];
    return unit;
}

/* Steps over one character. UINT32_MAX when it is broken. */
static uint32_t read_point(const struct text *text, size_t *at, struct encoding encoding)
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
    return point > 0x10ffff || (point >= 0xd800 && point <= 0xdfff) ? UINT32_MAX : point;
}

static size_t write_point(uint8_t *out, uint32_t point)
{
    static const uint8_t lead[] = {0, 0, 0xc0, 0xe0, 0xf0};
    size_t len = 1 + (point >= 0x80) + (point >= 0x800) + (point >= 0x10000);
    for (size_t i = len - 1; i > 0; i--, point >>= 6)
        out[i] = 0x80 | (point & 0x3f);
    out[0] = (uint8_t)(lead[len] | point);
    return len;
}

static enum riffle_code widen(const char *name, struct text *text, struct encoding encoding,
                              struct riffle_error *err)
{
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
        used += write_point(out + used, point);
    }
    *text = (struct text){.bytes = out, .len = used, .owned = out};
    return RIFFLE_OK;
}

static enum riffle_code mend_line_ends(struct text *text, struct riffle_error *err)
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

/* What the file is, when it is plainly not text. */
static const char *container_name(const uint8_t *bytes, size_t len)
{
    static const struct {
        const char *magic, *name;
    } kinds[] = {
        {"\x1f\x8b\x08", "compressed with gzip; unpack it first"},
        {"PK\x03\x04\x14", "a zip archive or an office document; unpack it, or save it as text"},
        {"{\\rtf1", "rich text; save it as plain text"},
    };
    for (size_t i = 0; i < ARRAY_LEN(kinds); i++) {
        size_t magic_len = strlen(kinds[i].magic);
        if (len > magic_len && memcmp(bytes, kinds[i].magic, magic_len) == 0 &&
            bytes[magic_len] != '\n')
            return kinds[i].name;
    }
    return NULL;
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

    struct encoding encoding = detect(bytes, len);
    struct text text = {.bytes = bytes + encoding.mark_len, .len = len - encoding.mark_len};
    enum riffle_code rc = encoding.unit > 1 ? widen(name, &text, encoding, err) : RIFFLE_OK;
    if (rc == RIFFLE_OK)
        rc = mend_line_ends(&text, err);
    if (rc != RIFFLE_OK)
        return rc;
    /* The end-of-file mark of DOS. */
    if (text.len >= 2 && memcmp(text.bytes + text.len - 2, "\n\x1a", 2) == 0)
        text.len--;
    *out = text;
    return RIFFLE_OK;
}

/* Returns 0 or an errno. The caller frees raw->owned either way. */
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

static size_t utf8_length(const uint8_t *at, size_t left)
{
    size_t need = at[0] >= 0xf0 ? 4 : at[0] >= 0xe0 ? 3 : 2;
    if (at[0] < 0xc2 || at[0] > 0xf4 || need > left)
        return 0;
    for (size_t i = 1; i < need; i++)
        if ((at[i] & 0xc0) != 0x80)
            return 0;
    bool overlong = (at[0] == 0xe0 && at[1] < 0xa0) || (at[0] == 0xf0 && at[1] < 0x90);
    bool no_character = (at[0] == 0xed && at[1] >= 0xa0) || (at[0] == 0xf4 && at[1] >= 0x90);
    return overlong || no_character ? 0 : need;
}

size_t text_utf8_prefix(const uint8_t *bytes, size_t len)
{
    size_t at = 0;
    while (at < len) {
        size_t step = bytes[at] < 0x80 ? 1 : utf8_length(bytes + at, len - at);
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
        column += (line[i] & 0xc0) != 0x80;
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
