/* One command and its reply, as the files of this folder share it. */
#ifndef RIFFLE_PROTO_CLAMD_COMMAND_H
#define RIFFLE_PROTO_CLAMD_COMMAND_H
#include "core/base/span.h"
#include "proto/codec.h"

enum clamd_verb {
    CLAMD_NONE, /* No command has been read. */
    CLAMD_UNKNOWN,
    CLAMD_SCAN,
    CLAMD_CONTSCAN,
    CLAMD_MULTISCAN,
    CLAMD_ALLMATCHSCAN,
    CLAMD_INSTREAM,
    CLAMD_FILDES,
    CLAMD_IDSESSION,
    CLAMD_END,
    CLAMD_PING,
    CLAMD_VERSION,
    CLAMD_VERSIONCOMMANDS,
    CLAMD_STATS,
    CLAMD_RELOAD,
    CLAMD_VERBS
};

struct clamd_verb_info {
    const char *name;
    enum op op;
    bool takes_path;
    bool has_sequel; /* More bytes follow it, so it cannot do without a terminator. */
};

extern const struct clamd_verb_info clamd_verbs[CLAMD_VERBS];

/* All zero is empty. The message's header holds the path, terminated, if the verb takes one. */
struct clamd_command {
    struct message message;
    enum clamd_verb verb;
    bool ends_with_nul; /* It began with 'z', and so its reply ends with NUL and not a newline. */
    uint64_t number;    /* Within a session, from 1. Otherwise 0. */
    bool over_size;     /* Its stream was longer than max_payload. */
};

static inline struct clamd_command *clamd_command_of(struct message *message)
{
    return (struct clamd_command *)message;
}

/* Reads the command at the start of `in`, and returns its length. It returns 0 if more bytes are
 * needed, or after setting the fault. */
size_t clamd_command_read(struct clamd_command *command, struct span in);

void clamd_command_request(const struct clamd_command *command, struct request *request);

void clamd_reply(const struct clamd_command *command, const struct response *response,
                 struct buffer *out);
#endif
