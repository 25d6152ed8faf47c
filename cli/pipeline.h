/* Sends small files to the daemon without waiting for each reply. A round trip takes several times
 * as long as reading such a file, so a folder of them would otherwise spend its time waiting. */
#ifndef RIFFLE_CLI_PIPELINE_H
#define RIFFLE_CLI_PIPELINE_H
#include "cli/client.h"
#include "core/base/span.h"

/* Called for each file, in order, with its bytes and the line that answers it. The reply is empty
 * if the connection failed first. It may make requests of its own on the client. */
typedef void pipeline_handler(void *context, const char *name, struct span bytes,
                              struct span reply);

/* Each file is sent with `request` and its own name. This takes the request.
 * It borrows the client. NULL on failure. */
struct pipeline *pipeline_new(struct client *client, json_t *request, pipeline_handler *handler,
                              void *context);
void pipeline_free(struct pipeline *pipeline);

/* Reads the file and queues it, and may handle earlier ones. False, with the descriptor's offset
 * unchanged, for anything but a small regular file. */
bool pipeline_add(struct pipeline *pipeline, const char *name, int fd);

/* Handles every file that has been added. */
void pipeline_flush(struct pipeline *pipeline);
#endif
