/* The formats whose ids are line numbers: a list with one literal on each line, a list of DNA
 * with IUPAC ambiguity codes, and a hosts file, whose host names become caseless literals. */
#include <arpa/inet.h>
#include <strings.h>

#include "core/base/error.h"
#include "core/rules/reader.h"

enum {
    HOSTS_SAMPLE_LINES = 64
};

struct line_word {
    size_t at, len;
};

/* Makes the reader's id from the file's prefix and the line number. It is written backwards from
 * the end of the buffer, because snprintf() would cost more than the rest of a line. */
static void set_line_id(struct line_reader *reader)
{
    char *end = reader->list_id + sizeof reader->list_id, *at = end;
    for (unsigned number = reader->line.number; number; number /= 10)
        *--at = (char)('0' + number % 10);
    if (reader->file->id_prefix[0]) {
        size_t len = MIN(strlen(reader->file->id_prefix), (size_t)(at - reader->list_id));
        at -= len;
        memcpy(at, reader->file->id_prefix, len);
    }
    reader->id = at;
    reader->id_len = (size_t)(end - at);
}

/* Writes each ambiguity code as a class of the bases that it stands for: ARG becomes the regex
 * A[AG]G. A line without such codes stays a literal. */
static enum riffle_code read_dna(struct line_reader *reader, struct riffle_rule *rule)
{
    static const char *const bases[256] = {
        ['a'] = "A",     ['c'] = "C",     ['g'] = "G",     ['t'] = "T",
        ['u'] = "T",     ['r'] = "[AG]",  ['y'] = "[CT]",  ['s'] = "[CG]",
        ['w'] = "[AT]",  ['k'] = "[GT]",  ['m'] = "[AC]",  ['b'] = "[CGT]",
        ['d'] = "[AGT]", ['h'] = "[ACT]", ['v'] = "[ACG]", ['n'] = "[ACGT]",
    };
    const struct text_line *line = &reader->line;
    uint8_t *out = block_room(reader->block, line->len * strlen(bases['n']) + reader->id_len);
    if (!out)
        return error_nomem(&reader->err);
    rule->pattern = out;
    for (size_t i = 0; i < line->len; i++) {
        uint8_t code = line->bytes[i];
        const char *base = bases[ascii_lower(code)];
        if (!base) {
            error_set(&reader->err, RIFFLE_ERR_SYNTAX,
                      "expected a base or an IUPAC code (ACGTU RYSWKM BDHV N), found '%c'",
                      code ? code : '?');
            return line_fault(reader, i);
        }
        for (; *base; base++)
            *out++ = code >= 'a' ? ascii_lower((uint8_t)*base) : (uint8_t)*base;
    }
    rule->length = (size_t)(out - rule->pattern);
    if (rule->length != line->len)
        rule->flags &= ~(unsigned)RIFFLE_LITERAL;
    return line_add(reader, rule, 0);
}

enum riffle_code list_read_line(struct line_reader *reader)
{
    assert(reader->line.len > 0);
    const struct rule_file *file = reader->file;
    const struct text_line *line = &reader->line;
    if (line->bytes[0] == '#')
        return RIFFLE_OK;
    set_line_id(reader);
    if (!reader->ascii && !file->binary &&
        text_require_utf8(file->name, line, &reader->err) != RIFFLE_OK)
        return reader->err.code;
    struct riffle_rule rule = {.pattern = line->bytes, .length = line->len};
    rule.flags = RIFFLE_LITERAL | (file->options.caseless ? RIFFLE_CASELESS : 0);
    return file->options.iupac ? read_dna(reader, &rule) : line_add(reader, &rule, 0);
}

/* Steps *word, which starts all zero, to the next word before any comment. */
static bool next_word(const struct text_line *line, struct line_word *word)
{
    size_t at = word->at + word->len;
    while (at < line->len && text_is_blank(line->bytes[at]))
        at++;
    word->at = at;
    while (at < line->len && !text_is_blank(line->bytes[at]) && line->bytes[at] != '#')
        at++;
    word->len = at - word->at;
    return word->len > 0;
}

/* Whether the word, in any case, is among the lower-case names, which end with NULL. */
static bool word_is_among(const struct text_line *line, struct line_word word,
                          const char *const *names)
{
    assert(word.len > 0 && word.at + word.len <= line->len);
    for (; *names; names++)
        if (ascii_lower(line->bytes[word.at]) == (uint8_t)(*names)[0] &&
            strlen(*names) == word.len &&
            strncasecmp(*names, (const char *)line->bytes + word.at, word.len) == 0)
            return true;
    return false;
}

/* Whether the word is an IPv4 or IPv6 address, or the "0" that blocklists use for 0.0.0.0. */
static bool is_address(const struct text_line *line, struct line_word word)
{
    char text[INET6_ADDRSTRLEN + 16];
    struct in6_addr address;
    if (word.len >= sizeof text)
        return false;
    memcpy(text, line->bytes + word.at, word.len);
    text[word.len] = '\0';
    text[strcspn(text, "%")] = '\0'; /* Drops a zone, as in fe80::1%lo0. */
    return strcmp(text, "0") == 0 || inet_pton(AF_INET, text, &address) == 1 ||
           inet_pton(AF_INET6, text, &address) == 1;
}

/* The offset of the first byte after `word` that cannot be part of a host name, or SIZE_MAX. */
static size_t bad_name_at(const struct text_line *line, struct line_word word)
{
    while (next_word(line, &word)) {
        for (size_t at = word.at; at < word.at + word.len; at++) {
            uint8_t c = line->bytes[at];
            if (!ascii_is_word(c) && c < 0x80 && c != '.' && (c != '-' || word.len == 1))
                return at;
        }
    }
    return SIZE_MAX;
}

enum riffle_code hosts_read_line(struct line_reader *reader)
{
    /* Every hosts file defines these names for the machine itself, and does not mean to block
     * them. */
    static const char *const own_names[] = {
        "localhost",
        "localhost.localdomain",
        "local",
        "broadcasthost",
        "ip6-localhost",
        "ip6-loopback",
        "ip6-localnet",
        "ip6-mcastprefix",
        "ip6-allnodes",
        "ip6-allrouters",
        "ip6-allhosts",
        "0.0.0.0",
        NULL,
    };
    struct text_line *line = &reader->line;
    struct line_word word = {0};
    if (!next_word(line, &word))
        return RIFFLE_OK;
    set_line_id(reader);
    const uint8_t *comment = memchr(line->bytes, '#', line->len);
    line->len = comment ? (size_t)(comment - line->bytes) : line->len;
    if (text_require_utf8(reader->file->name, line, &reader->err) != RIFFLE_OK)
        return reader->err.code;

    struct line_word second = word;
    if (!next_word(line, &second)) {
        word = (struct line_word){0}; /* The line is one name, without an address. */
    } else if (!is_address(line, word)) {
        error_set(&reader->err, RIFFLE_ERR_SYNTAX, "expected an address before the host names");
        return line_fault(reader, word.at);
    }
    size_t bad = bad_name_at(line, word);
    if (bad != SIZE_MAX) {
        error_set(&reader->err, RIFFLE_ERR_SYNTAX,
                  "expected a host name of letters, digits, dots, hyphens and underscores");
        return line_fault(reader, bad);
    }
    enum riffle_code rc = RIFFLE_OK;
    while (rc == RIFFLE_OK && next_word(line, &word)) {
        struct riffle_rule rule = {.pattern = line->bytes + word.at,
                                   .length = word.len,
                                   .flags = RIFFLE_LITERAL | RIFFLE_CASELESS};
        if (!word_is_among(line, word, own_names))
            rc = line_add(reader, &rule, word.at);
    }
    return rc;
}

/* Each of the first lines must be an address followed by host names, and at least one must send
 * its names to an address that blocks them. */
bool hosts_detect(const struct text *text)
{
    static const char *const sinkholes[] = {"0.0.0.0", "127.0.0.1", "::", "::1", NULL};
    struct text_line line = {0};
    bool blocks = false;
    for (unsigned seen = 0; seen < HOSTS_SAMPLE_LINES && text_next_line(text, &line);) {
        struct line_word address = {0};
        if (!next_word(&line, &address))
            continue;
        struct line_word name = address;
        if (!is_address(&line, address) || !next_word(&line, &name) ||
            bad_name_at(&line, address) != SIZE_MAX)
            return false;
        blocks = blocks || word_is_among(&line, address, sinkholes);
        seen++;
    }
    return blocks;
}
