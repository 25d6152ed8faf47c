/* Files are gathered into a window, which is sent as a whole. There are two windows, so the
 * daemon scans one while the command prints the other's matches and fills it again:
 *
 *     command   fill A, send A | fill B, collect A, send B, handle A | fill A, collect B, send A
 * ... daemon                   | scan A                   | scan B
 *
 * Every file is a request of its own, and not an item of a batch, so that its counts, limits and
 * undecided rules are exactly what they would be alone. */
#include "cli/pipeline.h"

#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/base/error.h"

enum {
    MAX_FILE_BYTES = 64 << 10, /* A larger one is cheaper to pass as a descriptor. */
    /* Windows start small, for prompt output. They double up to a size at which the time that a
     * busy machine takes to wake each side no longer matters. */
    FIRST_WINDOW_FILES = 64,
    WINDOW_FILES = 2048,
    WINDOW_BYTES = 4 << 20,
};

struct window {
    struct buffer requests; /* Each line, followed by its file's bytes. */
    struct buffer names;
    struct {
        size_t name_at, bytes_at, len;
    } files[WINDOW_FILES];
    size_t count;
};

struct pipeline {
    struct client *client;
    char *line; /* The request without its closing brace. */
    pipeline_handler *handler;
    void *context;
    struct window windows[2], *filling, *sent;
    size_t window_files; /* How many the one that is being filled may take. */
    struct buffer replies;
};

struct pipeline *pipeline_new(struct client *client, json_t *request, pipeline_handler *handler,
                              void *context)
{
    char *line = json_dumps(request, JSON_COMPACT);
    struct pipeline *pipeline = line ? malloc(sizeof *pipeline) : NULL;
    json_decref(request);
    if (!pipeline) {
        free(line);
        return NULL;
    }
    line[strlen(line) - 1] = '\0';
    *pipeline = (struct pipeline){.client = client,
                                  .line = line,
                                  .handler = handler,
                                  .context = context,
                                  .window_files = FIRST_WINDOW_FILES,
                                  .filling = &pipeline->windows[0],
                                  .sent = &pipeline->windows[1]};
    return pipeline;
}

void pipeline_free(struct pipeline *pipeline)
{
    if (!pipeline)
        return;
    for (size_t i = 0; i < ARRAY_LEN(pipeline->windows); i++) {
        buffer_fini(&pipeline->windows[i].requests);
        buffer_fini(&pipeline->windows[i].names);
    }
    buffer_fini(&pipeline->replies);
    free(pipeline->line);
    free(pipeline);
}

/* Sends the window that has been filled, and handles the one before it. */
static void advance(struct pipeline *pipeline)
{
    struct window *answered = pipeline->sent, *next = pipeline->filling;
    client_collect(pipeline->client, &pipeline->replies);
    client_send_ahead(pipeline->client, &next->requests, next->count);
    pipeline->sent = next;
    pipeline->filling = answered;

    struct span rest = {(const uint8_t *)pipeline->replies.data, pipeline->replies.len};
    for (size_t i = 0; i < answered->count; i++) {
        struct span reply = rest.len ? span_head(rest, span_find(rest, '\n') + 1) : rest;
        struct span bytes = {(const uint8_t *)answered->requests.data + answered->files[i].bytes_at,
                             answered->files[i].len};
        rest = rest.len ? span_from(rest, reply.len) : rest;
        pipeline->handler(pipeline->context, answered->names.data + answered->files[i].name_at,
                          bytes, reply);
    }
    answered->count = answered->requests.len = answered->names.len = 0;
}

bool pipeline_add(struct pipeline *pipeline, const char *name, int fd)
{
    struct window *window = pipeline->filling;
    struct buffer *requests = &window->requests;
    struct stat info;
    if (fd == STDIN_FILENO || fstat(fd, &info) != 0 || !S_ISREG(info.st_mode) ||
        info.st_size > MAX_FILE_BYTES)
        return false;
    size_t len = (size_t)info.st_size, line_at = requests->len, name_at = window->names.len;
    buffer_text(requests, pipeline->line);
    char printable[PATH_MAX];
    error_escape(printable, sizeof printable, (const uint8_t *)name, strlen(name));
    buffer_text(requests, ",\"name\":");
    buffer_string(requests, printable);
    buffer_text(requests, ",\"size\":");
    buffer_number(requests, len);
    buffer_text(requests, "}\n");
    buffer_bytes(&window->names, name, strlen(name) + 1);
    /* Asking for one byte more shows a file that has grown, or whose size says nothing. */
    if (!buffer_reserve(requests, len + 1) || requests->failed || window->names.failed ||
        pread(fd, requests->data + requests->len, len + 1, 0) != (ssize_t)len) {
        requests->len = line_at;
        window->names.len = name_at;
        return false;
    }
    window->files[window->count].name_at = name_at;
    window->files[window->count].bytes_at = requests->len;
    window->files[window->count++].len = len;
    requests->len += len;
    if (window->count == pipeline->window_files || requests->len >= WINDOW_BYTES) {
        pipeline->window_files = MIN(2 * pipeline->window_files, (size_t)WINDOW_FILES);
        advance(pipeline);
    }
    return true;
}

void pipeline_flush(struct pipeline *pipeline)
{
    while (pipeline->filling->count || pipeline->sent->count)
        advance(pipeline);
}
