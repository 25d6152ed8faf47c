/* A command comes in one of three framings: "zPING\0", "nPING\n", or bare. A bare one ends with a
 * newline, or else with whatever has arrived, which is how clamd reads it. */
#include "proto/clamd/command.h"

#include <limits.h>

enum {
    MAX_COMMAND_BYTES = PATH_MAX + 32
};

const struct clamd_verb_info clamd_verbs[CLAMD_VERBS] = {
    [CLAMD_SCAN] = {"SCAN", OP_SCAN, .takes_path = true},
    [CLAMD_CONTSCAN] = {"CONTSCAN", OP_SCAN, .takes_path = true},
    [CLAMD_MULTISCAN] = {"MULTISCAN", OP_SCAN, .takes_path = true},
    [CLAMD_ALLMATCHSCAN] = {"ALLMATCHSCAN", OP_SCAN, .takes_path = true},
    [CLAMD_INSTREAM] = {"INSTREAM", OP_SCAN, .has_sequel = true},
    [CLAMD_FILDES] = {"FILDES", OP_SCAN, .has_sequel = true},
    [CLAMD_IDSESSION] = {"IDSESSION", OP_PING, .has_sequel = true},
    [CLAMD_END] = {.name = "END", .op = OP_PING},
    [CLAMD_PING] = {.name = "PING", .op = OP_PING},
    [CLAMD_VERSION] = {.name = "VERSION", .op = OP_PING},
    [CLAMD_VERSIONCOMMANDS] = {.name = "VERSIONCOMMANDS", .op = OP_PING},
    [CLAMD_STATS] = {.name = "STATS", .op = OP_STATS},
    [CLAMD_RELOAD] = {.name = "RELOAD", .op = OP_RELOAD},
};

/* Sets *path to what follows the verb and a blank. */
static enum clamd_verb find_verb(struct span text, struct span *path)
{
    size_t len = span_find(text, ' ');
    *path = span_from(text, len + 1);
    for (enum clamd_verb verb = CLAMD_UNKNOWN + 1; verb < CLAMD_VERBS; verb++) {
        const struct clamd_verb_info *info = &clamd_verbs[verb];
        if (strlen(info->name) == len && memcmp(info->name, text.data, len) == 0)
            return (info->takes_path ? path->len > 0 : len == text.len) ? verb : CLAMD_UNKNOWN;
    }
    return CLAMD_UNKNOWN;
}

/* Whether bare text without a newline can only be the beginning of a command. */
static bool is_unfinished(struct span text)
{
    struct span path;
    enum clamd_verb whole = find_verb(text, &path);
    if (whole != CLAMD_UNKNOWN)
        return clamd_verbs[whole].has_sequel;
    if (text.data[text.len - 1] == ' ' || text.data[text.len - 1] == '\r')
        text.len--;
    for (enum clamd_verb verb = CLAMD_UNKNOWN + 1; verb < CLAMD_VERBS; verb++) {
        const char *name = clamd_verbs[verb].name;
        if (text.len <= strlen(name) && memcmp(name, text.data, text.len) == 0)
            return true;
    }
    return false;
}

size_t clamd_command_read(struct clamd_command *command, struct span in)
{
    struct message *message = &command->message;
    assert(in.len && command->verb == CLAMD_NONE);
    in = span_head(in, MAX_COMMAND_BYTES);
    command->ends_with_nul = in.data[0] == 'z';
    bool bare = in.data[0] != 'z' && in.data[0] != 'n';
    size_t end = span_find(in, command->ends_with_nul ? '\0' : '\n');
    if (end == MAX_COMMAND_BYTES)
        return fault_set(&message->fault, FAULT_TOO_LARGE, "A command may take %d bytes",
                         MAX_COMMAND_BYTES);
    if (end == in.len && (!bare || is_unfinished(in)))
        return 0;

    struct span text = span_from(span_head(in, end), bare ? 0 : 1), path;
    /* Some clients end a bare command with NUL. */
    if (!command->ends_with_nul && text.len &&
        (text.data[text.len - 1] == '\r' || (bare && !text.data[text.len - 1])))
        text.len--;
    command->verb = find_verb(text, &path);
    /* A NUL would cut the path short, and another file would be scanned. */
    if (span_find(path, '\0') < path.len)
        command->verb = CLAMD_UNKNOWN;
    if (command->verb == CLAMD_UNKNOWN)
        return fault_set(&message->fault, FAULT_BAD_REQUEST, "UNKNOWN COMMAND");
    if (clamd_verbs[command->verb].takes_path) {
        buffer_bytes(&message->header, path.data, path.len);
        buffer_bytes(&message->header, "", 1);
        if (message->header.failed)
            return fault_nomem(&message->fault);
    }
    return MIN(end + 1, in.len);
}

void clamd_command_request(const struct clamd_command *command, struct request *request)
{
    const struct clamd_verb_info *info = &clamd_verbs[command->verb];
    request->op = info->op;
    if (info->op != OP_SCAN || command->message.fault.code)
        return;
    request->has_bytes = request->unpack = request->has_unpack = true;
    request->fd = command->verb != CLAMD_INSTREAM;
    request->report = command->verb == CLAMD_ALLMATCHSCAN ? RIFFLE_REPORT_FIRST : RIFFLE_REPORT_ANY;
    request->path = info->takes_path ? command->message.header.data : NULL;
    request->until_match = command->verb == CLAMD_SCAN;
}
