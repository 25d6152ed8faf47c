/* A blocking connection to riffled: one request, then its reply. */
#ifndef RIFFLE_CLI_CLIENT_H
#define RIFFLE_CLI_CLIENT_H
#include <jansson.h>

#include "cli/command.h"
#include "core/riffle.h"
#include "proto/json/buffer.h"

extern const struct command_flag client_flags[]; /* --connect, --timeout and the flags for TLS. */
extern const struct command_flag set_flags[];    /* --set alone. */

struct client;

/* On NULL, the reason has been printed. */
struct client *client_open(const struct args *args);
void client_free(struct client *client);

bool client_passes_descriptors(const struct client *client);

/* True once the connection can carry no more requests. */
bool client_is_broken(const struct client *client);

/* Call it when client_call() has failed with *err. If the daemon went away without an answer, as it
 * does in a restart, this waits for the next one and connects to it; streams are then gone. It
 * gives up after a few connections in a row that brought no reply. */
bool client_reconnect(struct client *client, struct riffle_error *err);

/* The bytes that a request carries: `data`, or when that is NULL the descriptor. */
struct client_payload {
    const uint8_t *data;
    size_t len;
    int fd;
};

/* Takes `request`, where NULL counts as out of memory; payload may be NULL. Returns the reply, for
 * the caller to release, or fills *err and returns NULL. The daemon's refusal is a failure too. */
json_t *client_call(struct client *client, json_t *request, const struct client_payload *payload,
                    struct riffle_error *err);

/* Sends `count` whole requests without waiting for their replies, which client_collect() later puts
 * in *lines, in place of what that holds. It borrows them until then. client_call() may be used in
 * between. If the connection fails, the last replies are missing, and the next client_call()
 * reports why. */
void client_send_ahead(struct client *client, const struct buffer *requests, size_t count);
void client_collect(struct client *client, struct buffer *lines);

/* The daemon's code for refusing the last request, such as "unknown_set", or "". */
const char *client_refusal(const struct client *client);
#endif
