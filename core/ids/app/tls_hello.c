/* The buffers of a ClientHello or a ServerHello: the server's name, protocols, and JA3.
 *
 * JA3 is the MD5 of five fields in decimal: version, ciphers, extensions, curves and point formats,
 * as in "771,4865-4866,0-10-11,29-23,0". JA3S has the first three. */
#include "core/ids/app/tls.h"

enum {
    EXTENSION_SERVER_NAME = 0,
    EXTENSION_CURVES = 10,
    EXTENSION_POINT_FORMATS = 11,
    EXTENSION_ALPN = 16,
    EXTENSION_VERSIONS = 43,
};

/* Text in memory that is known to be large enough. */
struct ja3_text {
    uint8_t *data;
    size_t len;
};

/* Clients add meaningless values such as 0x1a1a to their lists (RFC 8701), which JA3 leaves out. */
static bool is_grease(uint32_t value)
{
    return (value & 0x0f0f) == 0x0a0a && value >> 8 == (value & 0xff);
}

static void put_number(struct ja3_text *text, uint32_t value)
{
    if (is_grease(value))
        return;
    if (text->len && text->data[text->len - 1] != ',')
        text->data[text->len++] = '-';
    uint32_t place = 1;
    while (place * 10 <= value)
        place *= 10;
    for (; place; place /= 10)
        text->data[text->len++] = (uint8_t)('0' + value / place % 10);
}

/* Starts a field, and writes a list of numbers of this width in it. */
static void put_field(struct ja3_text *text, struct span list, size_t width)
{
    text->data[text->len++] = ',';
    for (size_t at = 0; at + width <= list.len; at += width)
        put_number(text, ids_be(list.data + at, width));
}

static void read_extension(struct ids_message *message, unsigned type, struct span body,
                           uint16_t *version)
{
    bool client = message->flow.direction == IDS_TO_SERVER;
    struct ids_cursor cursor = {body, false};
    if (type == EXTENSION_SERVER_NAME && client) {
        ids_take(&cursor, 3);
        struct span name = ids_take_counted(&cursor, 2);
        if (name.len)
            ids_message_add(message, IDS_TLS_SNI, name);
    } else if (type == EXTENSION_ALPN) {
        ids_take(&cursor, 2);
        for (struct span name; (name = ids_take_counted(&cursor, 1)).len;)
            ids_message_add(message, IDS_TLS_ALPN, name);
    } else if (type == EXTENSION_VERSIONS) {
        ids_take(&cursor, client ? 1 : 0);
        uint32_t first;
        while (is_grease(first = ids_take_number(&cursor, 2)))
            continue;
        if (first)
            *version = (uint16_t)first;
    }
}

bool ids_tls_add_hello(struct ids_message *message, struct span hello, uint16_t *version)
{
    bool client = message->flow.direction == IDS_TO_SERVER;
    struct ids_cursor cursor = {hello, false};
    *version = (uint16_t)ids_take_number(&cursor, 2);
    struct span random = ids_take(&cursor, 32);
    ids_take_counted(&cursor, 1);
    struct span ciphers = client ? ids_take_counted(&cursor, 2) : ids_take(&cursor, 2);
    ids_take(&cursor, client ? ids_take_number(&cursor, 1) : 1);
    /* No byte of the hello becomes more than four characters. */
    struct ja3_text text = {arena_alloc(&message->arena, 4 * hello.len + 8), 0};
    if (cursor.overrun || !text.data)
        return false;
    ids_message_add(message, IDS_TLS_RANDOM, random);
    ids_message_add(message, IDS_TLS_RANDOM_TIME, span_head(random, 4));
    ids_message_add(message, IDS_TLS_RANDOM_BYTES, span_from(random, 4));
    put_number(&text, *version);
    put_field(&text, ciphers, 2);
    put_field(&text, span_of(""), 2);

    struct span curves = {0}, formats = {0};
    if (cursor.rest.len)
        cursor.rest = ids_take_counted(&cursor, 2);
    while (cursor.rest.len) {
        unsigned type = ids_take_number(&cursor, 2);
        struct span body = ids_take_counted(&cursor, 2);
        put_number(&text, type);
        curves = type == EXTENSION_CURVES ? span_from(body, 2) : curves;
        formats = type == EXTENSION_POINT_FORMATS ? span_from(body, 1) : formats;
        read_extension(message, type, body, version);
    }
    /* The drafts of TLS 1.3 have numbers of their own. */
    if (*version >> 8 == 0x7f || *version >> 8 == 0xfb)
        *version = 0x304;
    if (cursor.overrun)
        return false;
    if (client) {
        put_field(&text, curves, 2);
        put_field(&text, formats, 1);
    }
    struct span string = {text.data, text.len};
    ids_message_add(message, client ? IDS_JA3_STRING : IDS_JA3S_STRING, string);
    ids_message_add_md5(message, client ? IDS_JA3_HASH : IDS_JA3S_HASH, string);
    return true;
}
