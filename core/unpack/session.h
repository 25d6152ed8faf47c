/* One archive's conversation with a helper (channel.h), as a sequence of records. Reading them
 * also serves the helper's requests for input. */
#ifndef RIFFLE_UNPACK_SESSION_H
#define RIFFLE_UNPACK_SESSION_H
#include "core/unpack/format.h"
#include "core/unpack/helpers.h"
#include "core/unpack/input.h"

/* The bytes of an archive: a stream if `stream` is set, else memory if `bytes` is, else a file. */
struct unpack_archive {
    const struct unpack_layer *layer;
    enum unpack_codec codec;
    struct unpack_input *stream;
    const uint8_t *bytes;
    bool mapped;
    int fd;
    uint64_t size; /* CHANNEL_SIZE_UNKNOWN for a stream. */
};

struct helper_session {
    const struct unpack_archive *archive;
    struct unpack_helper *helper; /* NULL once the session has ended. */
    uint64_t filled, taken;       /* Slots so far. The last one taken is being read. */
    uint32_t slot_lens[CHANNEL_SLOTS];
    struct span rest; /* Of that slot. */

    struct channel_record record; /* The current one. It is RECORD_END after any failure. */
    struct span content;          /* What follows it, in shared memory, until the next record. */
};

/* Starts the work, and reads the first record. Each failure leaves a gap. */
void session_open(struct helper_session *session, const struct unpack_archive *archive,
                  unsigned share, unsigned shares);
void session_next(struct helper_session *session);

/* Ends the helper, unless it has finished. */
void session_close(struct helper_session *session);
#endif
