/* SMTP (RFC 5321): the envelope and the attachments of each mail, and the change to TLS. */
#include "core/ids/app/http.h"

enum {
    MAX_LINE_BYTES = 4096,
    MAX_ENVELOPE_BYTES = 16 << 10,
};

struct smtp_parser {
    uint64_t mails;
    struct ids_bytes helo;
    struct ids_bytes envelope; /* The MAIL and RCPT commands, a line each. */
    struct ids_http_body mail;
    size_t chunk_left; /* Of a BDAT command. */
    bool in_data, last_chunk, mid_line, starts_tls;
};

static void inspect_mail(const struct ids_call *call, struct smtp_parser *parser, bool whole)
{
    struct ids_message *message = ids_transaction_begin(call, parser->mails++);
    if (parser->helo.len)
        ids_message_add(message, IDS_SMTP_HELO, ids_bytes_span(&parser->helo));
    for (struct span rest = ids_bytes_span(&parser->envelope); rest.len;) {
        struct span line = span_cut(&rest, '\n');
        bool from = ids_starts_with(span_cut(&line, ':'), "MAIL");
        ids_message_add(message, from ? IDS_SMTP_MAIL_FROM : IDS_SMTP_RCPT_TO, span_word(&line));
    }
    ids_mime_add_mail(message, ids_bytes_span(&parser->mail.bytes), whole && !parser->mail.limited);
    if (parser->mail.limited && call->inspector->names_undecided)
        ids_message_add_unknown(message, IDS_FILE_DATA, IDS_REASON_BODY_LIMIT);
    ids_transaction_inspect(call, true);
    ids_bytes_fini(&parser->envelope);
    ids_bytes_fini(&parser->mail.bytes);
    parser->mail = (struct ids_http_body){0};
    parser->in_data = parser->last_chunk = false;
}

static void take_command(const struct ids_call *call, struct smtp_parser *parser, struct span line)
{
    struct span rest = span_trim(line), verb = span_word(&rest);
    uint64_t size;
    parser->starts_tls = span_is(verb, "STARTTLS");
    parser->in_data = span_is(verb, "DATA");
    if (span_is(verb, "EHLO") || span_is(verb, "HELO")) {
        parser->helo.len = 0;
        ids_call_keep(call, &parser->helo, rest);
    } else if (span_is(verb, "MAIL") || span_is(verb, "RCPT")) {
        if (parser->envelope.len < MAX_ENVELOPE_BYTES)
            ids_call_keep(call, &parser->envelope, line);
    } else if (span_is(verb, "BDAT") && span_number(span_word(&rest), &size)) {
        parser->chunk_left = (size_t)size;
        parser->last_chunk = span_is(rest, "LAST");
    } else if (span_is(verb, "RSET") && parser->envelope.len) {
        inspect_mail(call, parser, false);
    }
}

/* A line of a mail that starts with a dot has had one added, and a dot alone ends the mail. */
static void take_text(const struct ids_call *call, struct smtp_parser *parser, struct span line)
{
    bool dotted = !parser->mid_line && line.data[0] == '.';
    if (dotted && span_trim(line).len == 1)
        inspect_mail(call, parser, true);
    else
        ids_http_body_add(call, &parser->mail, span_from(line, dotted));
}

static size_t feed(const struct ids_call *call, struct span bytes)
{
    struct smtp_parser *parser = call->connection->parser;
    bool client = call->direction == IDS_TO_SERVER;
    struct span rest = bytes;
    while (rest.len && !call->connection->restarts) {
        bool chunk = client && parser->chunk_left;
        struct span line = span_head(rest, chunk ? parser->chunk_left : MAX_LINE_BYTES);
        size_t end = chunk ? line.len : span_find(line, '\n');
        if (!chunk && end == line.len && line.len < MAX_LINE_BYTES)
            break;
        line = span_head(line, end + 1);
        rest = span_from(rest, line.len);
        if (!client) {
            call->connection->restarts = parser->starts_tls && ids_starts_with(line, "220 ");
            continue;
        }
        if (chunk) {
            ids_http_body_add(call, &parser->mail, line);
            parser->chunk_left -= line.len;
        } else {
            (parser->in_data ? take_text : take_command)(call, parser, line);
        }
        parser->mid_line = !chunk && end == line.len;
        if (parser->last_chunk && !parser->chunk_left)
            inspect_mail(call, parser, true);
    }
    return bytes.len - rest.len;
}

static void close_side(const struct ids_call *call)
{
    struct smtp_parser *parser = call->connection->parser;
    if (call->direction == IDS_TO_SERVER &&
        (parser->envelope.len || parser->mail.bytes.len || (parser->helo.len && !parser->mails)))
        inspect_mail(call, parser, false);
}

static size_t held_bytes(const void *state)
{
    const struct smtp_parser *parser = state;
    return parser->helo.capacity + parser->envelope.capacity + parser->mail.bytes.capacity;
}

static void fini(void *state)
{
    struct smtp_parser *parser = state;
    ids_bytes_fini(&parser->helo);
    ids_bytes_fini(&parser->envelope);
    ids_bytes_fini(&parser->mail.bytes);
}

const struct ids_parser_ops ids_smtp_parser = {
    .size = sizeof(struct smtp_parser),
    .feed = feed,
    .close = close_side,
    .bytes = held_bytes,
    .fini = fini,
};
