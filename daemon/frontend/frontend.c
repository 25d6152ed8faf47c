/* The table of front ends. */
#include "daemon/frontend/frontend.h"

#include "daemon/frontend/eve.h"
#include "daemon/frontend/http.h"
#include "proto/native/native.h"

const struct frontend_ops frontends[FRONTEND_COUNT] = {
    [FRONTEND_NATIVE] = {"protocol", "tls", "", offsetof(struct config, listen),
                         .codec = &native_codec},
    [FRONTEND_HTTP] = {"http", "https", " for HTTP", offsetof(struct config, http),
                       .listen = http_listen, .unlisten = http_unlisten},
    [FRONTEND_EVE] = {"eve", NULL, " for EVE", offsetof(struct config, ids.eve_listen),
                      .accept = eve_accept},
};
