/* The program's side of its helper processes: starting them, keeping some for the next archive,
 * and ending them. Any thread may call these. */
#ifndef RIFFLE_UNPACK_HELPERS_H
#define RIFFLE_UNPACK_HELPERS_H
#include <stdbool.h>
#include <sys/types.h>

#include "core/unpack/channel.h"

struct unpack_helper {
    pid_t pid;
    int socket;
    struct channel_memory *memory;
    unsigned jobs; /* That it has finished. */
    struct unpack_helper *next_idle;
};

/* Says that this program serves as a helper when it is started as one. Until then none starts. */
void helpers_allow(void);

/* A helper that waits for START. On NULL, errno says why. */
struct unpack_helper *helper_acquire(void);

/* Takes back a helper that has sent RECORD_END. */
void helper_release(struct unpack_helper *helper);

/* Ends a helper in any state, and returns its status as waitpid() gives it. */
int helper_kill(struct unpack_helper *helper);
#endif
