/* Reads one layer with libarchive. Each job enables just the one filter or format that the program
 * has recognised, so no filter that starts another program is ever reached.
 *
 * The library is loaded here, at run time. It brings a dozen others, which the daemon and the
 * command would otherwise load at every start and never use. */
#include <archive.h>
#include <archive_entry.h>
#include <dlfcn.h>
#include <errno.h>
#include <stdio.h>

#include "core/unpack/format.h"
#include "core/unpack/helper/readers.h"

#define LIBRARY "libarchive.so.13"

#define CALLS(X)                                                                                   \
    X(archive_entry_filetype)                                                                      \
    X(archive_entry_is_encrypted)                                                                  \
    X(archive_entry_pathname)                                                                      \
    X(archive_entry_size)                                                                          \
    X(archive_entry_symlink)                                                                       \
    X(archive_errno)                                                                               \
    X(archive_error_string)                                                                        \
    X(archive_filter_bytes)                                                                        \
    X(archive_read_append_filter)                                                                  \
    X(archive_read_data_block)                                                                     \
    X(archive_read_free)                                                                           \
    X(archive_read_new)                                                                            \
    X(archive_read_next_header)                                                                    \
    X(archive_read_open1)                                                                          \
    X(archive_read_set_callback_data)                                                              \
    X(archive_read_set_options)                                                                    \
    X(archive_read_set_read_callback)                                                              \
    X(archive_read_set_seek_callback)                                                              \
    X(archive_read_set_skip_callback)                                                              \
    X(archive_read_support_format_empty)                                                           \
    X(archive_read_support_format_raw)

#define DECLARE(name) __typeof__(name) *name; /* NOLINT(bugprone-macro-parentheses) */
static struct {
    CALLS(DECLARE)
} lib;

/* A filter that is left to find itself also undoes further layers of its own kind, which would then
 * go unscanned and uncounted. So those that can be are appended by their code, exactly once. */
static struct reader {
    const char *enable; /* The function that enables it. */
    int filter;
    int (*function)(struct archive *);
} readers[CODEC_COUNT] = {
    [CODEC_BZIP2] = {.enable = "archive_read_support_filter_bzip2", .filter = ARCHIVE_FILTER_BZIP2},
    [CODEC_XZ] = {.enable = "archive_read_support_filter_xz", .filter = ARCHIVE_FILTER_XZ},
    [CODEC_LZMA] = {.enable = "archive_read_support_filter_lzma", .filter = ARCHIVE_FILTER_LZMA},
    [CODEC_LZIP] = {.enable = "archive_read_support_filter_lzip", .filter = ARCHIVE_FILTER_LZIP},
    [CODEC_ZSTD] = {.enable = "archive_read_support_filter_zstd", .filter = ARCHIVE_FILTER_ZSTD},
    [CODEC_LZ4] = {.enable = "archive_read_support_filter_lz4", .filter = ARCHIVE_FILTER_LZ4},
    [CODEC_COMPRESS] = {.enable = "archive_read_support_filter_compress"},
    [CODEC_RPM] = {.enable = "archive_read_support_filter_rpm"},
    [CODEC_UUENCODE] = {.enable = "archive_read_support_filter_uu"},
    [CODEC_ZIP] = {.enable = "archive_read_support_format_zip"},
    [CODEC_TAR] = {.enable = "archive_read_support_format_tar"},
    [CODEC_7Z] = {.enable = "archive_read_support_format_7zip"},
    [CODEC_RAR] = {.enable = "archive_read_support_format_rar"},
    [CODEC_RAR5] = {.enable = "archive_read_support_format_rar5"},
    [CODEC_CAB] = {.enable = "archive_read_support_format_cab"},
    [CODEC_CPIO] = {.enable = "archive_read_support_format_cpio"},
    [CODEC_AR] = {.enable = "archive_read_support_format_ar"},
    [CODEC_ISO] = {.enable = "archive_read_support_format_iso9660"},
    [CODEC_LHA] = {.enable = "archive_read_support_format_lha"},
    [CODEC_XAR] = {.enable = "archive_read_support_format_xar"},
    [CODEC_WARC] = {.enable = "archive_read_support_format_warc"},
};

enum {
    MEMBER_COST_BYTES = 4096, /* What a member weighs besides its size, when they are shared out. */
    MAX_SHARES = 64,
    MAX_RETRIES = 1 << 16, /* Damaged blocks of a tar that are passed over. */
};

static bool find(void *library, const char *name, void *pointer_address)
{
    void *symbol = dlsym(library, name);
    memcpy(pointer_address, &symbol, sizeof symbol);
    return symbol;
}

const char *helper_load_libarchive(void)
{
    void *library = dlopen(LIBRARY, RTLD_NOW | RTLD_LOCAL);
    bool ok = library;
#define FIND(name) ok = ok && find(library, #name, (void *)&lib.name);
    CALLS(FIND)
    for (size_t i = 0; ok && i < CODEC_COUNT; i++)
        ok = !readers[i].enable || find(library, readers[i].enable, (void *)&readers[i].function);
    return ok ? NULL : "cannot load " LIBRARY "; install libarchive";
}

/* ---- The input ---- */

static la_ssize_t on_read(struct archive *archive, void *context, const void **bytes)
{
    struct span window = port_read(context);
    *bytes = window.data;
    return (la_ssize_t)window.len;
}

static la_int64_t on_seek(struct archive *archive, void *context, la_int64_t offset, int whence)
{
    struct helper_port *port = context;
    uint64_t base = whence == SEEK_CUR ? port->position : 0;
    uint64_t position = (whence == SEEK_END ? port->job.size : base) + (uint64_t)offset;
    if (position > INT64_MAX)
        return ARCHIVE_FATAL;
    port->position = position;
    return (la_int64_t)position;
}

static la_int64_t on_skip(struct archive *archive, void *context, la_int64_t request)
{
    struct helper_port *port = context;
    uint64_t len = MIN((uint64_t)request, port->job.size - MIN(port->position, port->job.size));
    port->position += len;
    return (la_int64_t)len;
}

static int open_reader(struct archive *archive, struct helper_port *port)
{
    const struct reader *reader = &readers[port->job.codec];
    /* A warning here means that the library would need another program. */
    if (reader->function(archive) != ARCHIVE_OK)
        return ARCHIVE_FATAL;
    if (port->job.codec < CODEC_FIRST_ARCHIVE) {
        lib.archive_read_support_format_raw(archive);
        lib.archive_read_support_format_empty(archive);
    }
    if (reader->filter && lib.archive_read_append_filter(archive, reader->filter) != ARCHIVE_OK)
        return ARCHIVE_FATAL;
    /* Without these, what follows a tar's end is ignored, and so is a zip's __MACOSX folder. */
    if (port->job.codec == CODEC_TAR)
        lib.archive_read_set_options(archive, "read_concatenated_archives");
    if (port->job.codec == CODEC_ZIP)
        lib.archive_read_set_options(archive, "!mac-ext");
    lib.archive_read_set_callback_data(archive, port);
    lib.archive_read_set_read_callback(archive, on_read);
    if (port->job.size != CHANNEL_SIZE_UNKNOWN) {
        lib.archive_read_set_seek_callback(archive, on_seek);
        lib.archive_read_set_skip_callback(archive, on_skip);
    }
    /* A filter that fails before its first byte looks empty, and leaves only its message. */
    int rc = lib.archive_read_open1(archive);
    bool failed = port->job.codec < CODEC_FIRST_ARCHIVE && lib.archive_error_string(archive);
    return failed ? ARCHIVE_FATAL : rc;
}

/* ---- Members ---- */

/* libarchive tells the kinds of failure apart only in its messages. */
static void report(struct archive *archive, struct helper_port *port, enum channel_record_kind kind)
{
    const char *message = lib.archive_error_string(archive);
    char text[200];
    snprintf(text, sizeof text, "%s", message ? message : "the data is invalid or cut short");
    text[strcspn(text, "\n")] = 0;
    enum unpack_reason reason = UNPACK_DAMAGED;
    if (strcasestr(text, "encrypt") || strcasestr(text, "passphrase"))
        reason = UNPACK_ENCRYPTED;
    else if (lib.archive_errno(archive) == ENOMEM || strcasestr(text, "memory"))
        reason = UNPACK_TOO_LARGE;
    else if (strcasestr(text, "unsupported") || strcasestr(text, "not supported"))
        reason = UNPACK_UNSUPPORTED;
    port_problem(port, kind, reason, text);
}

/* Sends bytes of the member, or zeros for NULL. */
static void send_bytes(struct helper_port *port, const uint8_t *bytes, uint64_t len)
{
    while (len) {
        size_t room;
        uint8_t *out = port_reserve(port, &room);
        room = (size_t)MIN(room, len);
        if (bytes) {
            memcpy(out, bytes, room);
            bytes += room;
        } else {
            memset(out, 0, room);
        }
        port_commit(port, room);
        len -= room;
    }
}

/* Returns libarchive's last status. Bytes that come with a warning, such as that of a wrong
 * checksum, are sent too. */
static int send_data(struct archive *archive, struct helper_port *port)
{
    for (la_int64_t sent = 0;;) {
        const void *bytes = NULL;
        size_t len = 0;
        la_int64_t offset = 0;
        int rc = lib.archive_read_data_block(archive, &bytes, &len, &offset);
        if (rc >= ARCHIVE_WARN && bytes && len) {
            if (offset > sent && port->job.codec == CODEC_TAR)
                send_bytes(port, NULL, (uint64_t)(offset - sent)); /* A hole in a sparse file. */
            send_bytes(port, bytes, len);
            sent = offset + (la_int64_t)len;
        }
        if (rc != ARCHIVE_OK && rc != ARCHIVE_EOF)
            report(archive, port, RECORD_MEMBER_PROBLEM);
        if (rc != ARCHIVE_OK)
            return rc;
    }
}

static int send_member(struct archive *archive, struct helper_port *port,
                       struct archive_entry *entry, uint64_t number, uint64_t size)
{
    const char *name = lib.archive_entry_pathname(entry), *link = lib.archive_entry_symlink(entry);
    bool has_name = name && port->job.codec >= CODEC_FIRST_ARCHIVE;
    port_member(port, number, has_name ? name : "", size);
    if (lib.archive_entry_is_encrypted(entry)) {
        port_problem(port, RECORD_MEMBER_PROBLEM, UNPACK_ENCRYPTED, "the member needs a password");
        return ARCHIVE_OK;
    }
    if (port->job.codec == CODEC_ZIP && size && !link &&
        lib.archive_entry_filetype(entry) != AE_IFREG) {
        /* libarchive would call it empty. */
        port_problem(port, RECORD_MEMBER_PROBLEM, UNPACK_DAMAGED,
                     "it has data, and is marked as a folder or a device");
        return ARCHIVE_OK;
    }
    /* A zip keeps a link's target as the member's data. */
    if (link && port->job.codec != CODEC_TAR)
        send_bytes(port, (const uint8_t *)link, strlen(link));
    return send_data(archive, port);
}

/* Each member goes to the share that has least so far. Every helper works this out alike. */
static bool is_ours(const struct helper_port *port, uint64_t loads[MAX_SHARES], uint64_t size)
{
    size_t least = 0;
    for (size_t i = 1; i < MIN(port->job.shares, MAX_SHARES); i++)
        least = loads[i] < loads[least] ? i : least;
    loads[least] += MIN(size, UINT32_MAX) + MEMBER_COST_BYTES;
    return least == port->job.share;
}

/* Some filters stop without a word at the first bytes that are not theirs. Zeros may be padding. */
static void check_rest(struct archive *archive, struct helper_port *port)
{
    if (!readers[port->job.codec].filter)
        return;
    port->position = MAX((uint64_t)lib.archive_filter_bytes(archive, -1), port->window_start);
    for (struct span rest; (rest = port_read(port)).len;) {
        if (rest.data[0] || memcmp(rest.data, rest.data + 1, rest.len - 1) != 0) {
            port_problem(port, RECORD_PROBLEM, UNPACK_DAMAGED,
                         "other data follows the compressed data");
            return;
        }
    }
}

static void send_members(struct archive *archive, struct helper_port *port)
{
    uint64_t loads[MAX_SHARES] = {0};
    for (uint64_t number = 0, retries = 0; retries < MAX_RETRIES; number++) {
        struct archive_entry *entry;
        int rc = lib.archive_read_next_header(archive, &entry);
        if (rc == ARCHIVE_EOF) {
            check_rest(archive, port);
            return;
        }
        /* A warning is about a name or an attribute, and leaves the data readable. */
        if (rc != ARCHIVE_OK && rc != ARCHIVE_WARN) {
            if (!retries++ || rc == ARCHIVE_FATAL)
                report(archive, port, RECORD_PROBLEM);
            if (rc == ARCHIVE_FATAL)
                return;
            continue;
        }
        uint64_t size = (uint64_t)MAX(lib.archive_entry_size(entry), 0);
        bool is_folder = lib.archive_entry_filetype(entry) == AE_IFDIR &&
                         (!size || port->job.codec != CODEC_ZIP);
        if (!is_folder && is_ours(port, loads, size) &&
            send_member(archive, port, entry, number, size) == ARCHIVE_FATAL)
            return;
    }
}

void helper_read_with_libarchive(struct helper_port *port)
{
    assert(port->job.codec < CODEC_COUNT && readers[port->job.codec].function);
    struct archive *archive = lib.archive_read_new();
    if (!archive) {
        port_problem(port, RECORD_PROBLEM, UNPACK_FAILED, "the helper is out of memory");
        return;
    }
    if (open_reader(archive, port) == ARCHIVE_OK)
        send_members(archive, port);
    else
        report(archive, port, RECORD_PROBLEM);
    lib.archive_read_free(archive);
}
