#include "core/unpack/helper/port.h"

#include <errno.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <unistd.h>

enum {
    LEAST_ROOM = 4 << 10,
    /* The program ends a helper that takes too long. Should the program itself be killed, a helper
     * that is caught in a loop ends after this much CPU time without a message. */
    SILENT_SECONDS = 120,
};

static void send_message(struct channel_message message)
{
    while (send(HELPER_SOCKET_FD, &message, sizeof message, MSG_NOSIGNAL) < 0)
        if (errno != EINTR)
            _exit(0);
}

static struct channel_message receive(struct helper_port *port)
{
    struct channel_message message;
    ssize_t got;
    do
        got = recv(HELPER_SOCKET_FD, &message, sizeof message, 0);
    while (got < 0 && errno == EINTR);
    if (got != (ssize_t)sizeof message)
        _exit(0);
    setitimer(ITIMER_PROF, &(struct itimerval){.it_value.tv_sec = SILENT_SECONDS}, NULL);
    port->freed += message.verb == MESSAGE_FREE;
    return message;
}

static struct channel_message await(struct helper_port *port, enum channel_verb verb)
{
    struct channel_message message = receive(port);
    while (message.verb != verb)
        message = receive(port);
    return message;
}

void port_begin(struct helper_port *port)
{
    struct channel_message job = await(port, MESSAGE_START);
    *port = (struct helper_port){.memory = port->memory, .job = job, .window_len = job.len};
}

/* Windows grow while the input is read in order, and are small again after a jump. */
struct span port_read(struct helper_port *port)
{
    if (port->position >= port->job.size)
        return (struct span){port->memory->window, 0};
    if (port->position - port->window_start >= port->window_len) {
        bool in_order =
            port->position - (port->window_start + port->window_len) <= port->window_len;
        size_t len = MAX(in_order ? 2 * port->window_len : 0, (size_t)CHANNEL_LEAST_WINDOW_BYTES);
        send_message((struct channel_message){
            .verb = MESSAGE_WANT, .len = (uint32_t)len, .offset = port->position});
        port->window_len = await(port, MESSAGE_WINDOW).len;
        port->window_start = port->position;
    }
    size_t at = (size_t)(port->position - port->window_start);
    port->position = port->window_start + port->window_len;
    return (struct span){port->memory->window + at, port->window_len - at};
}

static void send_slot(struct helper_port *port)
{
    send_message((struct channel_message){.verb = MESSAGE_FULL, .len = (uint32_t)port->used});
    port->filled++;
    port->used = 0;
}

uint8_t *port_reserve(struct helper_port *port, size_t *room)
{
    if (CHANNEL_SLOT_BYTES - port->used < sizeof(struct channel_record) + LEAST_ROOM)
        send_slot(port);
    while (port->filled - port->freed >= CHANNEL_SLOTS)
        receive(port);
    *room = CHANNEL_SLOT_BYTES - port->used - sizeof(struct channel_record);
    return port->memory->slots[port->filled % CHANNEL_SLOTS] + port->used +
           sizeof(struct channel_record);
}

static void commit_record(struct helper_port *port, struct channel_record record)
{
    assert(port->used + sizeof record + record.len <= CHANNEL_SLOT_BYTES);
    memcpy(port->memory->slots[port->filled % CHANNEL_SLOTS] + port->used, &record, sizeof record);
    port->used += sizeof record + record.len;
}

void port_commit(struct helper_port *port, size_t len)
{
    if (len)
        commit_record(port, (struct channel_record){.kind = RECORD_DATA, .len = (uint32_t)len});
}

static void put_text(struct helper_port *port, struct channel_record record, const char *text)
{
    size_t room;
    uint8_t *out = port_reserve(port, &room);
    record.len = (uint32_t)strnlen(text, LEAST_ROOM);
    memcpy(out, text, record.len);
    commit_record(port, record);
}

void port_member(struct helper_port *port, uint64_t number, const char *name, uint64_t size)
{
    put_text(port, (struct channel_record){.kind = RECORD_MEMBER, .number = number, .size = size},
             name);
}

void port_problem(struct helper_port *port, enum channel_record_kind kind,
                  enum unpack_reason reason, const char *text)
{
    put_text(port, (struct channel_record){.kind = kind, .number = reason}, text);
}

void port_end(struct helper_port *port)
{
    put_text(port, (struct channel_record){.kind = RECORD_END}, "");
    send_slot(port);
}
