/* What http.c and http_buffers.c share of libhtp, which is Suricata's own parser of HTTP/1. */
#ifndef RIFFLE_IDS_APP_HTTP_HTP_H
#define RIFFLE_IDS_APP_HTTP_HTP_H
#include <htp/htp.h>

#include "core/ids/app/http.h"

static inline struct span span_of_bstr(const bstr *text)
{
    return text ? (struct span){bstr_ptr(text), bstr_len(text)} : (struct span){0};
}

/* A new configuration like Suricata's default one, without callbacks, or NULL. */
htp_cfg_t *ids_htp_config_new(void);

/* Adds the buffers of the first line and the header fields on the message's side of the
 * transaction. Returns those fields, which live in the message's arena. */
const struct ids_http_field *ids_htp_add_head(struct ids_message *message, const htp_tx_t *tx,
                                              size_t *count);
#endif
