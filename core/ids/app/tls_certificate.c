/* The buffers of an X.509 certificate (RFC 5280), spelled as Suricata spells them, for example
 * "C=US, O=Example, CN=example.com".
 *
 * Only the outer layers of DER are walked. OpenSSL would also decode the public key, which takes
 * far longer than inspecting the whole handshake, and it refuses some certificates that malware
 * uses. */
#include <sha1.h>
#include <stdio.h>

#include "core/ids/app/tls.h"

enum {
    TAG_DNS_NAME = 0x82,
    TAG_VERSION = 0xa0,
    TAG_EXTENSIONS = 0xa3,
    TAG_OCTETS = 4,
};

/* Takes one element, and returns a cursor in its contents. */
static struct ids_cursor take_element(struct ids_cursor *cursor, unsigned *tag)
{
    *tag = ids_take_number(cursor, 1);
    size_t len = ids_take_number(cursor, 1);
    cursor->overrun |= len == 0x80 || len > 0x84;
    if (len > 0x80 && !cursor->overrun)
        len = ids_take_number(cursor, len & 7);
    struct span contents = ids_take(cursor, len);
    return (struct ids_cursor){contents, cursor->overrun};
}

static struct ids_cursor take_any(struct ids_cursor *cursor)
{
    unsigned tag;
    return take_element(cursor, &tag);
}

static bool is_oid(struct span oid, const char *encoded)
{
    return oid.len == strlen(encoded) && memcmp(oid.data, encoded, oid.len) == 0;
}

/* Writes the bytes in hex, with `separator` between them unless it is 0. */
static char *put_hex(char *out, struct span bytes, const char *digits, char separator)
{
    for (size_t i = 0; i < bytes.len; i++) {
        if (i && separator)
            *out++ = separator;
        *out++ = digits[bytes.data[i] >> 4];
        *out++ = digits[bytes.data[i] & 15];
    }
    return out;
}

static char *put_attribute_type(char *out, struct span oid)
{
    static const char *const names[][2] = {
        {"\x55\x04\x03", "CN"},
        {"\x55\x04\x06", "C"},
        {"\x55\x04\x07", "L"},
        {"\x55\x04\x08", "ST"},
        {"\x55\x04\x0a", "O"},
        {"\x55\x04\x0b", "OU"},
        {"\x09\x92\x26\x89\x93\xf2\x2c\x64\x01\x19", "DC"},
        {"\x2a\x86\x48\x86\xf7\x0d\x01\x09\x01", "Email"},
        {"\x55\x04\x04", "surname"},
        {"\x55\x04\x05", "serialNumber"},
        {"\x55\x04\x09", "streetAddress"},
        {"\x55\x04\x0c", "title"},
        {"\x55\x04\x0d", "description"},
        {"\x55\x04\x0f", "businessCategory"},
        {"\x55\x04\x11", "postalCode"},
        {"\x55\x04\x29", "name"},
        {"\x55\x04\x2a", "givenName"},
        {"\x2a\x86\x48\x86\xf7\x0d\x01\x09\x02", "unstructuredName"},
    };
    for (size_t i = 0; i < ARRAY_LEN(names); i++)
        if (is_oid(oid, names[i][0]))
            return stpcpy(out, names[i][1]);
    /* Each arc is in base 128, and the first holds two. */
    out = stpcpy(out, "OID(");
    unsigned long long arc = 0;
    bool first = true;
    for (size_t i = 0; i < oid.len; i++) {
        arc = arc << 7 | (oid.data[i] & 0x7f);
        if (oid.data[i] & 0x80)
            continue;
        out += first ? sprintf(out, "%llu.%llu", arc / 40, arc % 40) : sprintf(out, ".%llu", arc);
        arc = 0;
        first = false;
    }
    return stpcpy(out, ")");
}

/* A name is a sequence of sets of attributes. Values that are not text are written in hex. */
static void add_name(struct ids_message *message, unsigned buffer, struct ids_cursor name)
{
    /* No byte becomes more than four characters, not counting those around an attribute, for which
     * its three headers of two bytes each leave room. */
    char *text = arena_alloc(&message->arena, 6 * name.rest.len + 1), *out = text;
    while (text && name.rest.len) {
        const char *separator = out == text ? "" : ", ";
        for (struct ids_cursor set = take_any(&name); set.rest.len; separator = " + ") {
            unsigned tag;
            struct ids_cursor attribute = take_any(&set);
            struct span oid = take_any(&attribute).rest,
                        value = take_element(&attribute, &tag).rest;
            if (attribute.overrun)
                break;
            out = stpcpy(put_attribute_type(stpcpy(out, separator), oid), "=");
            bool is_text = tag == 12 || (tag >= 18 && tag <= 27);
            out = is_text ? mempcpy(out, value.data, value.len)
                          : put_hex(out, value, "0123456789ABCDEF", 0);
        }
    }
    if (text)
        ids_message_add(message, buffer, (struct span){(uint8_t *)text, (size_t)(out - text)});
}

static void add_hex(struct ids_message *message, unsigned buffer, struct span bytes,
                    const char *digits)
{
    char *text = arena_alloc(&message->arena, 3 * bytes.len);
    if (text)
        ids_message_add(
            message, buffer,
            (struct span){(uint8_t *)text, (size_t)(put_hex(text, bytes, digits, ':') - text)});
}

static void add_alternative_names(struct ids_message *message, struct ids_cursor extensions)
{
    while (extensions.rest.len) {
        struct ids_cursor extension = take_any(&extensions);
        if (!is_oid(take_any(&extension).rest, "\x55\x1d\x11"))
            continue;
        unsigned tag;
        struct ids_cursor value = take_element(&extension, &tag);
        if (tag != TAG_OCTETS)
            value = take_any(&extension);
        for (struct ids_cursor names = take_any(&value); names.rest.len;) {
            struct span name = take_element(&names, &tag).rest;
            if (tag == TAG_DNS_NAME)
                ids_message_add(message, IDS_TLS_SUBJECTALTNAME, name);
        }
    }
}

static bool add_certificate(struct ids_message *message, struct span der)
{
    unsigned tag;
    struct ids_cursor whole = {der, false}, certificate = take_any(&whole);
    struct ids_cursor fields = take_any(&certificate), serial = take_element(&fields, &tag);
    if (tag == TAG_VERSION)
        serial = take_any(&fields);
    take_any(&fields); /* The signature's algorithm. */
    struct ids_cursor issuer = take_any(&fields);
    take_any(&fields); /* The period of validity. */
    struct ids_cursor subject = take_any(&fields);
    if (fields.overrun)
        return false;
    add_name(message, IDS_TLS_CERT_SUBJECT, subject);
    add_name(message, IDS_TLS_CERT_ISSUER, issuer);
    add_hex(message, IDS_TLS_CERT_SERIAL, serial.rest, "0123456789ABCDEF");

    SHA1_CTX context;
    uint8_t digest[SHA1_DIGEST_LENGTH];
    SHA1Init(&context);
    SHA1Update(&context, der.data, der.len);
    SHA1Final(digest, &context);
    add_hex(message, IDS_TLS_CERT_FINGERPRINT, (struct span){digest, sizeof digest},
            "0123456789abcdef");

    while (fields.rest.len) {
        struct ids_cursor field = take_element(&fields, &tag);
        if (tag == TAG_EXTENSIONS && message->flow.direction == IDS_TO_CLIENT)
            add_alternative_names(message, take_any(&field));
    }
    return true;
}

bool ids_tls_add_certificates(struct ids_message *message, struct span chain)
{
    struct ids_cursor cursor = {span_from(chain, 3), false};
    bool sound = true;
    size_t count = 0;
    for (struct span der; cursor.rest.len && (der = ids_take_counted(&cursor, 3)).len; count++) {
        ids_message_add(message, IDS_TLS_CERTS, der);
        if (!count)
            sound = add_certificate(message, der);
    }
    ids_message_add_fact(message, IDS_FACT_TLS_CERT_CHAIN_LEN, count);
    return sound && !cursor.overrun;
}
