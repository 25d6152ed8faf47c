#include "core/unpack/session.h"

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    POLL_MS = 50 /* While the helper is silent, the clock and the client are checked this often. */
};

void session_close(struct helper_session *session)
{
    if (session->helper)
        helper_kill(session->helper);
    session->helper = NULL;
    session->record = (struct channel_record){.kind = RECORD_END};
    session->content = session->rest = (struct span){0};
}

/* Ends a session whose helper has died or has broken the protocol. Returns false. */
static bool lose_helper(struct helper_session *session)
{
    int status = helper_kill(session->helper);
    session->helper = NULL;
    session_close(session);
    if (WIFSIGNALED(status))
        job_gap(session->archive->layer, UNPACK_FAILED, "the helper process died of signal %d",
                WTERMSIG(status));
    else
        job_gap(session->archive->layer, UNPACK_FAILED, "the helper process ended with status %d",
                WEXITSTATUS(status));
    return false;
}

/* Few messages are ever unread, so a full socket means that the helper is broken. */
static bool send_message(struct helper_session *session, struct channel_message message)
{
    return send(session->helper->socket, &message, sizeof message, MSG_NOSIGNAL | MSG_DONTWAIT) ==
               (ssize_t)sizeof message ||
           lose_helper(session);
}

/* Copies up to `len` of the archive's bytes into the window, and returns how many. */
static uint32_t fill_window(const struct helper_session *session, uint64_t offset, size_t len)
{
    const struct unpack_archive *archive = session->archive;
    uint8_t *window = session->helper->memory->window;
    len = MIN(len, (size_t)CHANNEL_WINDOW_BYTES);
    if (archive->stream) {
        struct unpack_copier copier = input_copier(archive->stream);
        return (uint32_t)copier.source.read(&copier.source, window, len);
    }
    len = (size_t)MIN(len, archive->size - MIN(offset, archive->size));
    if (len && archive->bytes) {
        memcpy(window, archive->bytes + offset, len);
        if (archive->mapped)
            input_release_pages(archive->bytes + offset, len);
    } else if (len) {
        ssize_t got = pread(archive->fd, window, len, (off_t)offset);
        if (got <= 0)
            job_gap(archive->layer, UNPACK_FAILED, "cannot read it again: %s",
                    got ? strerror(errno) : "it has shrunk");
        len = (size_t)MAX(got, 0);
    }
    return (uint32_t)len;
}

static bool handle_message(struct helper_session *session, const struct channel_message *message)
{
    if (message->verb == MESSAGE_WANT) {
        uint32_t len = fill_window(session, message->offset, message->len);
        return send_message(session, (struct channel_message){.verb = MESSAGE_WINDOW, .len = len});
    }
    if (message->verb != MESSAGE_FULL || !message->len || message->len > CHANNEL_SLOT_BYTES ||
        session->filled - session->taken >= CHANNEL_SLOTS)
        return lose_helper(session);
    session->slot_lens[session->filled++ % CHANNEL_SLOTS] = message->len;
    return true;
}

/* Waits until a slot is full. Every message that has arrived is handled first, so that a request
 * for input does not wait behind the slots. False if the session has ended. */
static bool await_slot(struct helper_session *session)
{
    while (job_poll(session->archive->layer) == JOB_RUNNING) {
        struct channel_message message;
        ssize_t got = recv(session->helper->socket, &message, sizeof message, MSG_DONTWAIT);
        if (got == (ssize_t)sizeof message) {
            if (!handle_message(session, &message))
                return false;
        } else if (session->taken < session->filled) {
            return true;
        } else if (got >= 0 || (errno != EAGAIN && errno != EINTR)) {
            return lose_helper(session);
        } else {
            poll(&(struct pollfd){.fd = session->helper->socket, .events = POLLIN}, 1, POLL_MS);
        }
    }
    session_close(session);
    return false;
}

static bool take_slot(struct helper_session *session)
{
    if (session->taken && !send_message(session, (struct channel_message){.verb = MESSAGE_FREE}))
        return false;
    if (!await_slot(session))
        return false;
    size_t slot = session->taken++ % CHANNEL_SLOTS;
    session->rest = (struct span){session->helper->memory->slots[slot], session->slot_lens[slot]};
    return true;
}

void session_next(struct helper_session *session)
{
    struct channel_record *record = &session->record;
    if (!session->helper || (!session->rest.len && !take_slot(session)))
        return;
    if (session->rest.len >= sizeof *record)
        memcpy(record, session->rest.data, sizeof *record);
    if (session->rest.len < sizeof *record || record->kind > RECORD_END ||
        record->len > session->rest.len - sizeof *record) {
        lose_helper(session);
        return;
    }
    session->content = (struct span){session->rest.data + sizeof *record, record->len};
    session->rest = span_from(session->rest, sizeof *record + record->len);
    if (record->kind == RECORD_END) {
        helper_release(session->helper);
        session->helper = NULL;
        session_close(session);
    }
}

void session_open(struct helper_session *session, const struct unpack_archive *archive,
                  unsigned share, unsigned shares)
{
    *session = (struct helper_session){
        .archive = archive, .helper = helper_acquire(), .record.kind = RECORD_END};
    if (!session->helper) {
        job_gap(archive->layer, UNPACK_FAILED, "cannot start the helper process: %s",
                strerror(errno));
        return;
    }
    /* A small archive goes whole. The reader of a large one may well begin at its end. */
    size_t first =
        archive->size <= CHANNEL_WINDOW_BYTES ? CHANNEL_WINDOW_BYTES : CHANNEL_LEAST_WINDOW_BYTES;
    const struct channel_message start = {.verb = MESSAGE_START,
                                          .len = fill_window(session, 0, first),
                                          .size = archive->size,
                                          .codec = archive->codec,
                                          .share = (uint16_t)share,
                                          .shares = (uint16_t)shares};
    if (send_message(session, start))
        session_next(session);
}
