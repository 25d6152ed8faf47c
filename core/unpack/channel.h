/* What passes between a program and its helper process.
 *
 * The helper holds one socket and one piece of shared memory, and can open nothing else. It asks
 * for its input a window at a time, and writes what it unpacks as records into a ring of slots, so
 * it works ahead while the program scans. Messages on the socket say whose turn it is:
 *
 *     program                               helper
 *     START, with the first window   -->
 *                                    <--    FULL: a slot of records
 *                                    <--    WANT: the window at an offset
 *     WINDOW                         -->
 *     FREE: a slot has been read     -->
 *                                    <--    FULL: a slot that ends with RECORD_END
 *
 * The program trusts none of it. It copies each record out before it looks at it. */
#ifndef RIFFLE_UNPACK_CHANNEL_H
#define RIFFLE_UNPACK_CHANNEL_H
#include <stdint.h>

#define HELPER_NAME "riffle-unpack"
#define CHANNEL_SIZE_UNKNOWN UINT64_MAX

enum {
    HELPER_SOCKET_FD = 3,
    HELPER_MEMORY_FD = 4, /* Closed once it has been mapped. */
    CHANNEL_WINDOW_BYTES = 1 << 20,
    CHANNEL_LEAST_WINDOW_BYTES = 64 << 10,
    CHANNEL_SLOTS = 8,
    CHANNEL_SLOT_BYTES = 256 << 10,
};

struct channel_memory {
    uint8_t window[CHANNEL_WINDOW_BYTES];
    uint8_t slots[CHANNEL_SLOTS][CHANNEL_SLOT_BYTES]; /* Each job begins with the first. */
};

enum channel_verb {
    MESSAGE_START,
    MESSAGE_WINDOW,
    MESSAGE_FREE,
    MESSAGE_WANT,
    MESSAGE_FULL,
};

struct channel_message {
    uint32_t verb;
    uint32_t len;    /* Of the window or the slot. A window of 0 bytes is the input's end. */
    uint64_t offset; /* For WANT. */

    /* For START. An input of unknown size can only be read in order. Several helpers may share an
     * archive, and each then unpacks its share of the members. */
    uint64_t size;
    uint32_t codec;
    uint16_t share, shares;
};

enum channel_record_kind {
    RECORD_MEMBER,         /* Its name follows, which may be empty. */
    RECORD_DATA,           /* Bytes of the last member follow. */
    RECORD_MEMBER_PROBLEM, /* That member ends early. An explanation follows. */
    RECORD_PROBLEM,        /* The same for the archive as a whole. */
    RECORD_END,
};

/* `len` bytes follow it, in the same slot. */
struct channel_record {
    uint32_t kind, len;
    uint64_t number; /* A member's place in the archive, or a problem's enum unpack_reason. */
    uint64_t size;   /* A member's size as the archive states it, or 0. */
};
#endif
