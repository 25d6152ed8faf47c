/* The helper's end of the channel: reading the input, and writing records. The process exits if the
 * program has gone. */
#ifndef RIFFLE_UNPACK_HELPER_PORT_H
#define RIFFLE_UNPACK_HELPER_PORT_H
#include "core/unpack/channel.h"
#include "core/unpack/unpack.h"

struct helper_port {
    struct channel_memory *memory;
    struct channel_message job; /* The START message. */

    uint64_t position;     /* Of the next read. It may be moved if the input's size is known. */
    uint64_t window_start; /* The input's offset of the window. */
    size_t window_len;

    uint64_t filled, freed; /* Slots so far. */
    size_t used;            /* Of the slot that is being written. */
};

/* Waits for the next job. */
void port_begin(struct helper_port *port);
void port_end(struct helper_port *port);

/* Returns the next bytes of the input, which last until the next read. It is empty at the end. */
struct span port_read(struct helper_port *port);

void port_member(struct helper_port *port, uint64_t number, const char *name, uint64_t size);

/* Room for a member's bytes, of which port_commit() then sends the first `len`. */
uint8_t *port_reserve(struct helper_port *port, size_t *room);
void port_commit(struct helper_port *port, size_t len);

/* `kind` says whether it concerns the last member or the archive. */
void port_problem(struct helper_port *port, enum channel_record_kind kind,
                  enum unpack_reason reason, const char *text);
#endif
