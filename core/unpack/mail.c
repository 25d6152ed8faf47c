/* Opens mail, an mbox or a multipart form. Each part that holds content is a member, decoded from
 * its transfer encoding. Multiparts within multiparts add no layer, so that an attachment's path is
 * its file name alone. A part without a name is numbered as IMAP would:
 *
 *     multipart/mixed
 *       multipart/alternative
 *         text/plain              "part 1.1"
 *         text/html               "part 1.2"
 *       application/zip           "report.zip"
 *
 * What lies between the parts is not scanned a second time, but it is opened, since it can hold
 * base64 too. A header is scanned again only if it has encoded words. */
#include <stdio.h>

#include "core/unpack/base64_search.h"
#include "core/unpack/mail_body.h"
#include "core/unpack/mail_header.h"
#include "core/unpack/walk.h"

enum {
    USUAL_HEADER_BYTES = 8 << 10,
    MAX_HEADER_BYTES = 512 << 10,
    LABEL_BYTES = 256,
};

struct mail_reader {
    struct unpack_members members;
    uint64_t number; /* Of the next member. */
    bool stopped;
};

/* Where an entity, which is a header with its body, lies in the tree of parts. */
struct mail_place {
    char label[LABEL_BYTES]; /* Such as " 1.2", or empty for the message itself. */
    unsigned depth;          /* The layer's depth, plus the multiparts around the entity. */
};

static void add_member(struct mail_reader *reader, struct span name, struct unpack_source *source,
                       bool scanned)
{
    reader->stopped =
        reader->stopped || !members_add(&reader->members, name, reader->number++, source, scanned);
}

static void add_labelled(struct mail_reader *reader, const char *word,
                         const struct mail_place *place, struct unpack_source *source, bool scanned)
{
    char name[LABEL_BYTES + 16];
    snprintf(name, sizeof name, "%s%s", word, place->label);
    add_member(reader, span_of(name), source, scanned);
}

/* The copy begins with an empty line, so that it is not taken for mail again. */
static void add_header(struct mail_reader *reader, const struct mail_place *place, struct span text)
{
    const struct unpack_layer *layer = reader->members.parent;
    bool encoded = mail_has_encoded_word(text);
    if (!encoded && !base64_has_run(text))
        return;
    uint8_t *copy = malloc(text.len + 1);
    if (!copy) {
        reader->stopped = !job_fail_nomem(layer->job);
        return;
    }
    copy[0] = '\n';
    struct unpack_input decoded =
        input_of_bytes(layer, (struct span){copy, 1 + mail_decode_words(text, copy + 1)});
    struct unpack_copier copier = input_copier(&decoded);
    add_labelled(reader, "header", place, &copier.source, !encoded);
    free(copy);
}

static void read_entity(struct mail_reader *reader, struct unpack_input *input,
                        const struct mail_place *place);

static void read_multipart(struct mail_reader *reader, struct unpack_input *input,
                           const struct mail_place *place, struct span boundary)
{
    const struct unpack_layer *layer = reader->members.parent;
    if (!job_allows_depth(layer, place->depth + 1))
        return;
    struct mail_part_source part = mail_part_source(input, boundary);
    add_labelled(reader, "preamble", place, &part.source, true);
    for (size_t index = 1; !part.was_last && !reader->stopped; index++) {
        struct mail_place inner = {.depth = place->depth + 1};
        snprintf(inner.label, sizeof inner.label, "%.200s%c%zu", place->label,
                 place->label[0] ? '.' : ' ', index);
        part = mail_part_source(input, boundary);
        struct unpack_input content = input_of_source(layer, &part.source);
        reader->stopped = !job_spend_member(layer) || job_poll(layer) != JOB_RUNNING;
        if (!reader->stopped)
            read_entity(reader, &content, &inner);
        if (!reader->stopped)
            input_drain(&content);
        reader->stopped |= !part.ended; /* The job has failed. */
        input_close(&content);
    }
    struct unpack_copier rest = input_copier(input);
    if (!reader->stopped && input_peek(input, 1).len)
        add_labelled(reader, "epilogue", place, &rest.source, true);
}

/* Writes the part's name, and returns it. */
static struct span name_part(const struct mail_header *header, const struct mail_place *place,
                             uint8_t out[MEMBER_NAME_BYTES])
{
    size_t len = mail_parameter(header->disposition, "filename", out, MEMBER_NAME_BYTES);
    if (!len)
        len = mail_parameter(header->type, "name", out, MEMBER_NAME_BYTES);
    if (!len)
        len = mail_parameter(header->disposition, "name", out, MEMBER_NAME_BYTES);
    if (!len)
        len = (size_t)snprintf((char *)out, MEMBER_NAME_BYTES, "%s%s",
                               place->label[0] ? "part" : "body", place->label);
    return (struct span){out, mail_decode_words((struct span){out, len}, out)};
}

static void leave_gap(struct mail_reader *reader, struct span name, enum unpack_reason reason,
                      const char *text)
{
    char copy[MEMBER_NAME_BYTES + 1];
    member_name_copy(copy, name);
    const struct unpack_layer part = layer_inside(reader->members.parent, copy, reader->number++);
    job_gap(&part, reason, "%s", text);
}

static void read_entity(struct mail_reader *reader, struct unpack_input *input,
                        const struct mail_place *place)
{
    struct span text = span_head(input_peek(input, USUAL_HEADER_BYTES), USUAL_HEADER_BYTES);
    struct mail_header header = mail_header_parse(text);
    /* The last line that was seen may be cut, and look like the header's end. */
    if (text.len == USUAL_HEADER_BYTES && (!header.complete || header.len > text.len / 2)) {
        text = span_head(input_peek(input, MAX_HEADER_BYTES), MAX_HEADER_BYTES);
        header = mail_header_parse(text);
    }
    uint8_t name_bytes[MEMBER_NAME_BYTES], boundary_bytes[MAIL_BOUNDARY_BYTES];
    const struct span name = name_part(&header, place, name_bytes);
    struct span boundary = {boundary_bytes, 0};
    if (mail_value_is(header.type, "multipart/"))
        boundary.len = mail_parameter(header.type, "boundary", boundary_bytes, MAIL_BOUNDARY_BYTES);
    if (!header.complete && text.len == MAX_HEADER_BYTES)
        leave_gap(reader, name, UNPACK_TOO_LARGE, "a header passes 512 KiB");
    add_header(reader, place, span_head(text, header.len));
    input_skip(input, header.len);
    if (mail_is_encrypted(&header)) {
        leave_gap(reader, name, UNPACK_ENCRYPTED, "the mail needs its recipient's key");
        if (!boundary.len)
            return;
    }

    /* The header's spans last only until the body is read. */
    struct unpack_copier copier = input_copier(input);
    bool quoted = mail_value_is(header.encoding, "quoted-printable");
    struct mail_decoder decoder =
        quoted ? mail_quoted_printable_decoder(input) : mail_base64_decoder(input);
    struct unpack_source *source =
        quoted || mail_value_is(header.encoding, "base64") ? &decoder.source : &copier.source;
    /* A part in uuencode is known by its content. */
    if (source == &copier.source && !mail_encoding_is_identity(header.encoding) &&
        !format_by_signature(input_peek(input, UNPACK_HINT_BYTES)))
        leave_gap(reader, name, UNPACK_UNSUPPORTED, "the part's transfer encoding is unknown");

    /* A multipart may not be encoded. If it claims to be, its boundaries tell which is true. */
    if (boundary.len) {
        const struct span body = input_peek(input, UNPACK_HINT_BYTES);
        if (source == &copier.source ||
            memmem(body.data, MIN(body.len, UNPACK_HINT_BYTES), boundary.data, boundary.len)) {
            read_multipart(reader, input, place,
                           span_trim(boundary).len ? span_trim(boundary) : boundary);
            return;
        }
    }
    add_member(reader, name, source, false);
}

static void read_form(struct mail_reader *reader, struct unpack_input *input,
                      const struct mail_place *place)
{
    const struct span head = input_peek(input, 0);
    struct span line = mail_first_line(span_from(head, head.data[0] == '-' ? 2 : 4));
    uint8_t boundary[MAIL_BOUNDARY_BYTES];
    line = span_head(span_trim(line).len ? span_trim(line) : span_of("-"), sizeof boundary);
    memcpy(boundary, line.data, line.len);
    read_multipart(reader, input, place, (struct span){boundary, line.len});
}

/* Each message is a layer, so that its parts have the same paths as in a file of its own. */
static void read_mbox(struct mail_reader *reader, struct unpack_input *input)
{
    for (size_t index = 1; !reader->stopped; index++) {
        const struct span text = input_peek(input, UNPACK_HINT_BYTES);
        if (!text.len || !job_spend_member(input->layer))
            return;
        input_skip(input, MIN(text.len, span_find(text, '\n') + 1));
        struct mail_part_source message = mail_part_source(input, (struct span){0});
        char name[32];
        snprintf(name, sizeof name, "message %zu", index);
        add_member(reader, span_of(name), &message.source, true);
    }
}

void open_mail(struct unpack_input *input)
{
    struct mail_reader reader = {.members.parent = input->layer};
    const struct mail_place place = {.depth = input->layer->depth};
    enum mail_kind kind = mail_kind_of(span_head(input_peek(input, 0), UNPACK_HINT_BYTES));
    if (!job_allows_depth(input->layer, place.depth + 1))
        return;
    input_skip(input, mail_mark_bytes(input_peek(input, 0)));
    if (kind == MAIL_MBOX)
        read_mbox(&reader, input);
    else if (kind == MAIL_FORM)
        read_form(&reader, input, &place);
    else
        read_entity(&reader, input, &place);
    members_finish(&reader.members);
}
