/* A reply is one or more lines, each with its command's number and terminator. Clients compare some
 * of them letter for letter, so those are clamd 1.4's own. */
#include <inttypes.h>

#include "proto/clamd/command.h"
#include "proto/threat.h"

/* Some clients check that it begins with "ClamAV". */
#define VERSION_TEXT "ClamAV protocol, riffle " RIFFLE_VERSION

/* Appends a path or a message. A control character could end the line, or reach a terminal. */
static void put_text(struct buffer *out, const char *text)
{
    size_t len = strlen(text);
    for (size_t at = 0; at < len;) {
        uint32_t c;
        size_t used = utf8_decode((const uint8_t *)text + at, len - at, &c);
        if (!used || c < 0x20 || (c >= 0x7f && c < 0xa0))
            buffer_text(out, "?");
        else
            buffer_bytes(out, text + at, used);
        at += MAX(used, 1);
    }
}

static void begin_line(const struct clamd_command *command, struct buffer *out)
{
    if (command->number)
        buffer_format(out, "%" PRIu64 ": ", command->number);
}

static void end_line(const struct clamd_command *command, struct buffer *out)
{
    buffer_bytes(out, command->ends_with_nul ? "" : "\n", 1);
}

/* Writes "SUBJECT: TEXT STATUS". The subject and the text may be NULL. */
static void put_line(const struct clamd_command *command, const char *subject, const char *text,
                     const char *status, struct buffer *out)
{
    begin_line(command, out);
    if (subject) {
        put_text(out, subject);
        buffer_text(out, ": ");
    }
    if (text) {
        put_text(out, text);
        buffer_text(out, " ");
    }
    buffer_text(out, status);
    end_line(command, out);
}

/* What the command scans, or NULL. clamd gives a descriptor's number in its own process, which
 * means nothing to a client. */
static const char *subject_of(const struct clamd_command *command)
{
    const struct buffer *path = &command->message.header;
    if (command->verb == CLAMD_INSTREAM)
        return "stream";
    if (command->verb == CLAMD_FILDES)
        return "fd[0]";
    return path->len && !path->failed ? path->data : NULL;
}

static void put_fault(const struct clamd_command *command, struct buffer *out)
{
    if (command->verb == CLAMD_UNKNOWN && !command->number)
        put_line(command, NULL, NULL, "UNKNOWN COMMAND", out);
    else if (command->verb == CLAMD_UNKNOWN)
        put_line(command, NULL, "Command invalid inside IDSESSION.", "ERROR", out);
    else if (command->over_size)
        put_line(command, NULL, "INSTREAM size limit exceeded.", "ERROR", out);
    else
        put_line(command, subject_of(command), command->message.fault.error.message, "ERROR", out);
}

static void put_scan(const struct clamd_command *command, const struct response *response,
                     struct buffer *out)
{
    for (size_t i = 0; i < response->file_count; i++) {
        const struct response_file *file = &response->files[i];
        put_line(command, file->path, file->text, file->failed ? "ERROR" : "FOUND", out);
    }
    if (response->file_count)
        return;
    struct threat threat = threat_of(response);
    put_line(command, subject_of(command), threat.kind ? threat.name : NULL,
             threat.kind ? "FOUND" : "OK", out);
}

static uint64_t figure(const struct stats_figures *figures, const char *name)
{
    for (const struct stats_figure *item = figures->items; item->name; item++)
        if (strcmp(item->name, name) == 0)
            return item->value;
    assert(!"daemon/stats.c lists every figure that is asked for");
    return 0;
}

/* clamdtop and the monitoring plug-ins read these fields. The sets' memory stands for the pools. */
static void put_stats(const struct stats *stats, struct buffer *out)
{
    uint64_t workers = figure(&stats->figures, "workers");
    uint64_t running = figure(&stats->figures, "running_requests");
    double megabytes = 0;
    for (size_t i = 0; i < stats->set_count; i++)
        megabytes += (double)figure(&stats->sets[i].figures, "memory_bytes") / (1 << 20);
    buffer_format(out,
                  "POOLS: 1\n\nSTATE: VALID PRIMARY\n"
                  "THREADS: live %" PRIu64 "  idle %" PRIu64 " max %" PRIu64 " idle-timeout 0\n"
                  "QUEUE: %" PRIu64 " items\n\n"
                  "MEMSTATS: heap N/A mmap N/A used N/A free N/A releasable N/A "
                  "pools 1 pools_used %.3fM pools_total %.3fM\nEND",
                  MAX(workers, running), workers - MIN(workers, running), workers,
                  figure(&stats->figures, "queued_requests"), megabytes, megabytes);
}

void clamd_reply(const struct clamd_command *command, const struct response *response,
                 struct buffer *out)
{
    if (command->message.fault.code) {
        put_fault(command, out);
        return;
    }
    if (clamd_verbs[command->verb].op == OP_SCAN) {
        put_scan(command, response, out);
        return;
    }
    if (command->verb == CLAMD_END)
        return;
    begin_line(command, out);
    if (command->verb == CLAMD_PING)
        buffer_text(out, "PONG");
    else if (command->verb == CLAMD_RELOAD)
        buffer_text(out, "RELOADING");
    else if (command->verb == CLAMD_STATS)
        put_stats(response->stats, out);
    else
        buffer_text(out, VERSION_TEXT);
    if (command->verb == CLAMD_VERSIONCOMMANDS) {
        buffer_text(out, "| COMMANDS:");
        for (enum clamd_verb verb = CLAMD_UNKNOWN + 1; verb < CLAMD_VERBS; verb++)
            buffer_format(out, " %s", clamd_verbs[verb].name);
    }
    end_line(command, out);
}
