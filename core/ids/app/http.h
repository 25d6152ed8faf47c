/* Suricata's http.* and file.* buffers, from the parts of an HTTP message. The parsers of HTTP/1
 * and HTTP/2 and the reader of EVE logs share these. Each function needs the message's direction
 * to be set, and the buffers may point into its arguments. */
#ifndef RIFFLE_IDS_APP_HTTP_H
#define RIFFLE_IDS_APP_HTTP_H
#include "core/ids/app/protocol.h"

#define IDS_HTTP_MAX_FIELDS 1024

/* identify.c. Whether the bytes start with a known method and a blank. */
bool ids_http_starts_request(struct span bytes);

/* ---- http_saved.c ---- */

#define IDS_HTTP_MAX_DECODED_BYTES ((size_t)64 << 20)

/* Who sent bytes that start with a request line or a status line. Otherwise IDS_EITHER_WAY. */
enum ids_direction ids_http_recognise(struct span bytes);

/* Gives a new inspector's hook each request or response in the bytes, of which the last may be cut
 * short. Their flow has only its direction and protocols, and they have no facts about it.
 * `requests` are those that the responses answer, if they are known. RIFFLE_ERR_TOO_LARGE when a
 * header or a decoded body passes its limit. */
RIFFLE_MUST_USE enum riffle_code ids_http_inspect(struct ids_inspector *inspector,
                                                  enum ids_direction direction,
                                                  struct span requests, struct span bytes,
                                                  struct riffle_error *err);

/* ---- http_fields.c ---- */

struct ids_http_field {
    struct span name, value;
    bool cut; /* Only the start of the field is known. */
};

/* Adds what comes of all the header fields of a message. */
void ids_http_add_fields(struct ids_message *message, const struct ids_http_field *fields,
                         size_t count);

/* The same for HTTP/2, whose fields also hold the method, the target and the status. */
void ids_http2_add_fields(struct ids_message *message, const struct ids_http_field *fields,
                          size_t count);

/* The value of the first field of this name, which is empty if there is none. */
struct span ids_http_field_value(const struct ids_http_field *fields, size_t count,
                                 const char *name);

/* Adds http.host: the name in lower case, without its port. */
void ids_http_add_host(struct ids_message *message, struct span name);

/* ---- http_buffers.c ---- */

/* Adds http.uri from a request's target as it was sent, and http.host.raw if that names a host. */
void ids_http_add_uri(struct ids_message *message, struct span method, struct span target);

/* ---- http_body.c ---- */

/* A body as it arrives, without its chunks but still encoded. All zero is empty. */
struct ids_http_body {
    struct ids_bytes bytes; /* The start of it, up to the inspector's limit. */
    size_t inspected;       /* How many of those a flush has inspected. */
    bool limited;           /* There was more. */
    bool broken;            /* The rest is lost to a gap, or to framing that cannot be read. */
};

void ids_http_body_add(const struct ids_call *call, struct ids_http_body *body, struct span bytes);

/* Whether a flush should inspect the body again. A large one must have grown by a share of its
 * size, so that many small pieces do not take quadratic time. */
static inline bool ids_http_body_is_due(const struct ids_http_body *body)
{
    size_t fresh = body->bytes.len - body->inspected;
    return fresh && (body->bytes.len <= 16 << 10 || fresh >= body->bytes.len / 8);
}

enum ids_http_stage {
    IDS_HTTP_GROWING, /* More of the body may come, and it will be inspected again. */
    IDS_HTTP_CUT,     /* No more of it will be seen. */
    IDS_HTTP_WHOLE,
};

/* Decodes the body, and adds it and the files in it. `path` names a file that has no other name,
 * and its data is NULL if it is unknown. */
void ids_http_add_body(const struct ids_call *call, struct ids_http_body *body,
                       const struct ids_http_field *fields, size_t count, struct span path,
                       enum ids_http_stage stage);

/* ---- mime.c ---- */

/* The value of a parameter of a field such as `attachment; filename="a;b"`, without its quotes.
 * Its data is NULL if there is none. */
struct span ids_mime_parameter(struct span field, const char *name);

/* Adds each file of a multipart body. False if the type is not multipart. */
bool ids_mime_add_parts(struct ids_message *message, struct span type, struct span body,
                        bool whole);

/* Adds the attachments of a mail, which is a header and a body. */
void ids_mime_add_mail(struct ids_message *message, struct span mail, bool whole);

/* Adds file.data, filesize, and file.name unless the name's data is NULL. */
void ids_mime_add_file(struct ids_message *message, struct span name, struct span data, bool whole);
#endif
