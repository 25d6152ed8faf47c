/* The names of operations and sets, and the release of a response. */
#include "proto/operation.h"

static const char *const op_names[OP_ALL_KINDS] = {
    [OP_UNKNOWN] = "unknown",  [OP_PING] = "ping",       [OP_STATS] = "stats",
    [OP_SCAN] = "scan",        [OP_OPEN] = "open",       [OP_FEED] = "feed",
    [OP_CLOSE] = "close",      [OP_INSPECT] = "inspect", [OP_LOAD] = "load",
    [OP_RELOAD] = "reload",    [OP_HEALTH] = "/healthz", [OP_READY] = "/readyz",
    [OP_METRICS] = "/metrics", [OP_INGEST] = "a feed",
};

const char *op_name(enum op op)
{
    assert(op < OP_ALL_KINDS);
    return op_names[op];
}

enum op op_from_name(const char *name)
{
    for (enum op op = OP_PING; name && op < OP_KINDS; op++) {
        if (strcmp(name, op_names[op]) == 0)
            return op;
    }
    return OP_UNKNOWN;
}

bool set_name_is_valid(const char *name)
{
    size_t len = 0;
    while (ascii_is_word((uint8_t)name[len]) || name[len] == '-' || name[len] == '.')
        len++;
    return len >= 1 && len <= SET_NAME_MAX && !name[len];
}

bool response_add_file(struct response *response, const char *path, const char *text, bool failed)
{
    const struct response_file file = {
        .path = arena_copy(&response->file_texts, path, strlen(path) + 1),
        .text = arena_copy(&response->file_texts, text, strlen(text) + 1),
        .failed = failed,
    };
    if (response->file_texts.failed ||
        !ARRAY_RESERVE(response->files, response->file_capacity, response->file_count + 1))
        return false;
    response->files[response->file_count++] = file;
    return true;
}

void response_fini(struct response *response)
{
    free(response->files);
    arena_fini(&response->file_texts);
    ruleset_result_fini(&response->result);
    unpack_result_fini(&response->inside);
    json_decref(response->verdict);
    stats_free(response->stats);
    *response = (struct response){0};
}
