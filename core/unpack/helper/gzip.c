/* Reads gzip (RFC 1952) with ISA-L. libarchive's own reader does not check the checksum, so damaged
 * data would pass for clean, and it is less than half as fast. */
#include <isa-l/igzip_lib.h>

#include "core/unpack/helper/readers.h"

enum {
    FLAG_HEADER_CRC = 2,
    FLAG_EXTRA = 4,
    FLAG_NAME = 8,
    FLAG_COMMENT = 16,
    NAME_BYTES = 1024,
    END = -1,
};

static bool refill(struct helper_port *port, struct inflate_state *state)
{
    if (!state->avail_in) {
        struct span bytes = port_read(port);
        state->next_in = (uint8_t *)bytes.data;
        state->avail_in = (uint32_t)bytes.len;
    }
    return state->avail_in > 0;
}

static int next_byte(struct helper_port *port, struct inflate_state *state)
{
    if (!refill(port, state))
        return END;
    state->avail_in--;
    return *state->next_in++;
}

/* Reads a terminated string, and keeps what fits of it. */
static void read_string(struct helper_port *port, struct inflate_state *state, char *out,
                        size_t size)
{
    size_t len = 0;
    for (int c; (c = next_byte(port, state)) > 0;)
        if (len + 1 < size)
            out[len++] = (char)c;
    out[len] = 0;
}

/* Reads a header from its second byte. False if it is none. One that is cut short shows later. */
static bool read_header(struct helper_port *port, struct inflate_state *state, char *name)
{
    int fixed[9];
    for (size_t i = 0; i < ARRAY_LEN(fixed); i++)
        fixed[i] = next_byte(port, state);
    if (fixed[0] != 0x8b)
        return false;
    int flags = MAX(fixed[2], 0), extra = 0;
    for (int i = 0; (flags & FLAG_EXTRA) && i < 2; i++)
        extra |= (next_byte(port, state) & 0xff) << 8 * i;
    while (extra--)
        next_byte(port, state);
    char comment[1];
    if (flags & FLAG_NAME)
        read_string(port, state, name, NAME_BYTES);
    if (flags & FLAG_COMMENT)
        read_string(port, state, comment, sizeof comment);
    for (int i = 0; (flags & FLAG_HEADER_CRC) && i < 2; i++)
        next_byte(port, state);
    return true;
}

/* Inflates one stream and checks its trailer. Returns NULL, or what is wrong. */
static const char *inflate_stream(struct helper_port *port, struct inflate_state *state)
{
    isal_inflate_reset(state);
    state->crc_flag = ISAL_GZIP_NO_HDR_VER;
    while (state->block_state != ISAL_BLOCK_FINISH) {
        bool has_input = refill(port, state);
        size_t room;
        state->next_out = port_reserve(port, &room);
        state->avail_out = (uint32_t)room;
        int rc = isal_inflate(state);
        port_commit(port, room - state->avail_out);
        if (rc != ISAL_DECOMP_OK)
            return rc == ISAL_INCORRECT_CHECKSUM ? "the gzip data has a wrong checksum"
                                                 : "the gzip data is invalid";
        if (!has_input && state->avail_out == room && state->block_state != ISAL_BLOCK_FINISH)
            return "the gzip data is cut short";
    }
    return NULL;
}

/* Streams that follow one another are one member, as they are for gunzip. Zeros may pad them. */
void helper_read_gzip(struct helper_port *port)
{
    static struct inflate_state state;
    isal_inflate_init(&state);
    const char *problem = NULL;
    for (bool first = true; !problem; first = false) {
        char name[NAME_BYTES] = "";
        int c = 0;
        while (c == 0)
            c = next_byte(port, &state);
        if (c == END && !first)
            return;
        if (c != 0x1f || !read_header(port, &state, name)) {
            port_problem(port, RECORD_PROBLEM, UNPACK_DAMAGED, "other data follows the gzip data");
            return;
        }
        if (first)
            port_member(port, 0, name, 0);
        problem = inflate_stream(port, &state);
    }
    port_problem(port, RECORD_MEMBER_PROBLEM, UNPACK_DAMAGED, problem);
}
