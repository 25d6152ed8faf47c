/* Opens compressed data and archives, by turning a helper's records into members.
 *
 * A zip's members are compressed one by one, so several helpers can share them. Other formats are
 * read by one helper, and only their scans are shared (members.c). */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "core/unpack/session.h"
#include "core/unpack/walk.h"

enum {
    SHARE_BYTES = 256 << 10, /* A zip gets a helper for each of these, up to MAX_SHARES. */
    MAX_SHARES = 8,
    MAX_MEMORY_COPY = 256 << 20, /* Of a temporary copy for which there is no writable folder. */
};

struct archive_reader {
    struct unpack_archive archive;
    const struct unpack_format *format;
    uint64_t first_number;
    unsigned shares;
};

/* Leaves the gap that the current record describes. */
static void note_problem(const struct helper_session *session, const struct unpack_layer *layer)
{
    char text[MEMBER_NAME_BYTES + 1];
    member_name_copy(text, session->content);
    uint64_t reason = session->record.number;
    job_gap(layer, reason <= UNPACK_TOO_LARGE ? (enum unpack_reason)reason : UNPACK_FAILED, "%s",
            text);
}

struct member_source {
    struct unpack_source source;
    struct helper_session *session;
    struct unpack_layer layer;
};

static size_t read_member(struct unpack_source *source, uint8_t *out, size_t room)
{
    const struct member_source *member = (const struct member_source *)source;
    struct helper_session *session = member->session;
    while (session->record.kind == RECORD_DATA && !session->content.len)
        session_next(session);
    if (session->record.kind == RECORD_MEMBER_PROBLEM) {
        note_problem(session, &member->layer);
        session_next(session);
        return 0;
    }
    if (session->record.kind != RECORD_DATA)
        return 0;
    size_t len = MIN(room, session->content.len);
    memcpy(out, session->content.data, len);
    session->content = span_from(session->content, len);
    return len;
}

/* Names compressed data that has no name of its own: "a/logs.tgz" holds "logs.tar". Without such a
 * name to go by, the format's name stands in. */
static void name_after_container(const struct archive_reader *reader, char *out)
{
    static const char *const plain[] = {"gz", "bz2", "xz", "zst", "lz4", "lz", "lzma", "z", NULL};
    static const char *const tars[] = {"tgz", "tbz", "tbz2", "txz", "tzst", NULL};
    const struct unpack_layer *layer = reader->archive.layer;
    const char *path = layer->depth ? layer->name : layer->job->options->scan.path;
    const char *slash = path ? strrchr(path, '/') : NULL, *name = slash ? slash + 1 : path;
    const char *dot = name ? strrchr(name, '.') : NULL;
    bool is_tar = dot && span_choice(span_of(dot + 1), tars) >= 0;
    if (dot && dot > name && (is_tar || span_choice(span_of(dot + 1), plain) >= 0))
        snprintf(out, MEMBER_NAME_BYTES + 1, "%.*s%s", (int)(dot - name), name,
                 is_tar ? ".tar" : "");
    else
        snprintf(out, MEMBER_NAME_BYTES + 1, "%s", reader->format->name);
}

static bool add_member(const struct archive_reader *reader, struct helper_session *session,
                       struct unpack_members *members)
{
    const struct unpack_layer *layer = reader->archive.layer;
    char name[MEMBER_NAME_BYTES + 1];
    member_name_copy(name, session->content);
    if (!name[0])
        name_after_container(reader, name);
    uint64_t number = reader->first_number + (uint32_t)session->record.number;
    struct member_source member = {
        {read_member, session->record.size}, session, layer_inside(layer, name, number)};
    if (!job_spend_member(layer))
        return false;
    session_next(session);
    return members_add(members, span_of(name), number, &member.source, false);
}

static void read_share(void *context, size_t share, unsigned slot)
{
    const struct archive_reader *reader = context;
    struct unpack_members members = {.parent = reader->archive.layer};
    struct helper_session session;
    struct unpack_job *job = reader->archive.layer->job;
    if (!meter_charge(job->meter, sizeof(struct channel_memory))) {
        job_fail_nomem(job);
        return;
    }
    job->archives++;
    session_open(&session, &reader->archive, (unsigned)share, reader->shares);
    for (bool more = true; more && session.record.kind != RECORD_END;) {
        if (session.record.kind == RECORD_MEMBER) {
            more = add_member(reader, &session, &members);
            continue;
        }
        if (session.record.kind != RECORD_DATA)
            note_problem(&session, reader->archive.layer);
        session_next(&session);
    }
    session_close(&session); /* First, so that the last members can use the same helper. */
    job->archives--;
    meter_refund(job->meter, sizeof(struct channel_memory));
    members_finish(&members);
}

/* ---- Random access ---- */

/* A file that has no name, and is gone when it is closed. */
static int open_temporary(uint64_t *most)
{
    const char *const folders[] = {secure_getenv("TMPDIR"), "/var/tmp", "/tmp"};
    for (size_t i = 0; i < ARRAY_LEN(folders); i++) {
        int fd = folders[i] ? open(folders[i], O_TMPFILE | O_EXCL | O_RDWR | O_CLOEXEC, 0600) : -1;
        if (fd >= 0)
            return fd;
    }
    *most = MAX_MEMORY_COPY;
    return memfd_create("riffle-archive", MFD_CLOEXEC);
}

/* Copies a stream to a temporary file. On failure it leaves a gap. The caller closes the file. */
static bool copy_to_file(struct unpack_input *input, struct unpack_archive *archive)
{
    const struct unpack_limits *limits = &input->layer->job->options->limits;
    uint64_t most = limits->max_bytes ? limits->max_bytes : UNPACK_DEFAULT_BYTES;
    archive->fd = open_temporary(&most);
    archive->size = 0;
    ssize_t written = archive->fd < 0 ? -1 : 0;
    for (struct span bytes; written >= 0 && (bytes = input_peek(input, 1)).len;) {
        if (archive->size + bytes.len > most) {
            job_gap(input->layer, UNPACK_TOO_LARGE, "a temporary copy would pass %llu bytes",
                    (unsigned long long)most);
            return false;
        }
        written = write(archive->fd, bytes.data, bytes.len);
        input_skip(input, (size_t)MAX(written, 0));
        archive->size += (uint64_t)MAX(written, 0);
    }
    if (written < 0)
        job_gap(input->layer, UNPACK_FAILED, "cannot make a temporary copy: %s", strerror(errno));
    return written >= 0;
}

void open_archive(struct unpack_input *input, const struct unpack_format *format,
                  uint64_t first_number)
{
    const struct unpack_layer *layer = input->layer;
    if (!job_allows_depth(layer, layer->depth + 1))
        return;
    struct archive_reader reader = {
        {.layer = layer, .codec = format->codec, .fd = -1}, format, first_number, 1};
    struct unpack_archive *archive = &reader.archive;
    bool ready = true;
    if (input_is_whole(input)) {
        archive->bytes = input->data;
        archive->size = input->end;
        archive->mapped = input->mapped;
    } else if (!format_needs_random_access(format)) {
        archive->stream = input;
        archive->size = CHANNEL_SIZE_UNKNOWN;
    } else if (input->file_size) {
        archive->fd = input->fd;
        archive->size = input->file_size;
    } else {
        ready = copy_to_file(input, archive);
    }
    if (format->codec == CODEC_ZIP)
        reader.shares = (unsigned)MIN(archive->size / SHARE_BYTES + 1,
                                      MIN(job_width(layer->job), (unsigned)MAX_SHARES));
    if (ready)
        job_parallel(layer->job, reader.shares, read_share, &reader);
    if (archive->fd >= 0 && !input->file_size)
        close(archive->fd);
}
