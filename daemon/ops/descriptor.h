/* Reading the descriptor that came with a call. This may block, so it is for workers. Each function
 * returns false after setting the call's fault. */
#ifndef RIFFLE_DAEMON_OPS_DESCRIPTOR_H
#define RIFFLE_DAEMON_OPS_DESCRIPTOR_H
#include <sys/stat.h>

#include "daemon/ops/call.h"

struct descriptor {
    struct call *call;
    struct stat status;
    uint64_t offset;
    bool ended;
};

/* Takes files and block devices, which are read from their start, and pipes and stream sockets. */
bool descriptor_open(struct descriptor *descriptor, struct call *call);

/* Reads at least one byte, or sets `ended`. */
bool descriptor_read(struct descriptor *descriptor, uint8_t *to, size_t room, size_t *got);

/* Waits until the worker may compute again. descriptor_read() does so by itself. */
bool descriptor_resume(struct call *call);

/* Makes all of it the call's payload, within max_payload. */
bool descriptor_read_all(struct call *call);

/* False for a file whose pages a user's program supplies, and so could withhold from a scan. */
bool descriptor_is_safe_to_map(const struct descriptor *descriptor);

/* Closes the call's descriptor, if it has one, and what reading it needed. */
void descriptor_release(struct call *call);

bool descriptor_refuse_shrunk(struct call *call);
#endif
