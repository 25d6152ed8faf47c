/* A path must begin with a folder that the configuration names. From there it is opened one name at
 * a time, following no link and taking no "..", so it cannot lead out of that folder even if it is
 * changed meanwhile. Nothing outside is touched, so an error says nothing of what is there. */
#include "daemon/ops/paths.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

#include "daemon/ops/scan.h"
#include "proto/threat.h"

enum {
    MAX_FOLDER_DEPTH = 64
};

struct path_walk {
    struct call *call;
    struct response *response;
    char path[PATH_MAX + NAME_MAX + 2]; /* Of the file or the folder at hand. */
    bool stopped;
};

/* Lists the file at hand in the response. */
static void report(struct path_walk *walk, const char *text, bool failed)
{
    struct call *call = walk->call;
    size_t bytes = sizeof(struct response_file) + strlen(walk->path) + strlen(text);
    walk->stopped |=
        !budget_claim(&call->context->budget, &call->held, call->held + 2 * bytes, call->fault) ||
        !(response_add_file(walk->response, walk->path, text, failed) || fault_nomem(call->fault));
}

/* Lists the call's fault as that of the file at hand, so that earlier findings are not lost. */
static void report_fault(struct path_walk *walk)
{
    struct fault fault = *walk->call->fault;
    *walk->call->fault = (struct fault){0};
    report(walk, fault.error.message, true);
    walk->stopped |= fault.code == FAULT_TIMEOUT || fault.code == FAULT_CANCELLED;
}

static void report_errno(struct path_walk *walk)
{
    char text[128];
    snprintf(text, sizeof text, "File path check failure: %s.", strerror(errno));
    report(walk, text, true);
}

static void report_threats(struct path_walk *walk, const struct response *outcome)
{
    size_t matches = outcome->result.found.match_count;
    struct threat threat = threat_of(outcome);
    if (threat.kind)
        report(walk, threat.name, false);
    for (size_t i = 1; i < matches && !walk->stopped; i++)
        report(walk, threat_of_match(outcome, i).name, false);
    walk->stopped |= matches && walk->call->request.until_match;
}

/* Scans the file as if the client had passed it. */
static void scan_file(struct path_walk *walk, int fd)
{
    struct call *call = walk->call;
    struct response outcome = {.rules = call->generation->rules};
    size_t held = call->held;
    call->fd = fd;
    call->request.name = walk->path;
    bool ok = scan_answer(call, &outcome);
    call->fd = -1;
    call->request.name = NULL;
    buffer_fini(&call->message->payload);
    budget_hold(&call->context->budget, &call->held, held);
    if (!ok)
        call_blame_meter(call);
    if (ok)
        report_threats(walk, &outcome);
    else
        report_fault(walk);
    response_fini(&outcome);
    budget_meter_reset(&call->meter);
}

static void scan_entry(struct path_walk *walk, int parent, const char *name, unsigned depth);

/* Takes the descriptor. */
static void scan_folder(struct path_walk *walk, int fd, unsigned depth)
{
    DIR *folder = fdopendir(fd);
    if (!folder) {
        report_errno(walk);
        close(fd);
        return;
    }
    size_t len = strlen(walk->path);
    while (!walk->stopped) {
        errno = 0;
        const struct dirent *entry = readdir(folder);
        if (!entry) {
            if (errno)
                report_errno(walk);
            break;
        }
        if (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0)
            continue;
        snprintf(walk->path + len, sizeof walk->path - len, "%s%s",
                 walk->path[len - 1] == '/' ? "" : "/", entry->d_name);
        if (call_may_go_on(walk->call))
            scan_entry(walk, fd, entry->d_name, depth + 1);
        else
            report_fault(walk);
        walk->path[len] = '\0';
    }
    closedir(folder);
}

static bool is_file_or_folder(const struct stat *status)
{
    return S_ISREG(status->st_mode) || S_ISDIR(status->st_mode);
}

/* The depth is 0 for what the client named. Below that, links and special files are passed over.
 * Opening a device can have effects, so the type is checked before that as well as after. */
static void scan_entry(struct path_walk *walk, int parent, const char *name, unsigned depth)
{
    struct stat status;
    int fd = -1;
    bool ok = fstatat(parent, name, &status, AT_SYMLINK_NOFOLLOW) == 0;
    if (ok && is_file_or_folder(&status)) {
        fd = openat(parent, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
        ok = fd >= 0 && fstat(fd, &status) == 0;
    }
    if (!ok) {
        report_errno(walk);
    } else if (!is_file_or_folder(&status)) {
        if (!depth)
            report(walk, "Not a file or a folder; links are not followed.", true);
    } else if (S_ISREG(status.st_mode)) {
        scan_file(walk, fd);
    } else if (depth == MAX_FOLDER_DEPTH || strlen(walk->path) >= PATH_MAX) {
        report(walk, "The folders are nested too deeply.", true);
    } else {
        scan_folder(walk, fd, depth);
        return;
    }
    if (fd >= 0)
        close(fd);
}

/* Splits off the first name of *path that is neither empty nor ".". It is empty at the end. */
static struct span next_name(const char **path)
{
    for (;;) {
        *path += strspn(*path, "/");
        struct span name = {(const uint8_t *)*path, strcspn(*path, "/")};
        *path += name.len;
        if (!span_is(name, "."))
            return name;
    }
}

/* The part of the path that follows the folder, or NULL if it is not under that folder. */
static const char *path_under(const char *folder, const char *path)
{
    for (struct span name; (name = next_name(&folder)).len;) {
        struct span other = next_name(&path);
        if (other.len != name.len || memcmp(other.data, name.data, name.len) != 0)
            return NULL;
    }
    return path;
}

/* Returns the allowed folder that holds the path, or NULL. A client may know the folder by the name
 * in the configuration, or by its name without links. */
static const char *find_folder(const struct strings *folders, const char *path, const char **rest)
{
    char real[PATH_MAX];
    for (size_t i = 0; i < folders->count && path[0] == '/'; i++) {
        const char *folder = folders->items[i];
        *rest = folder[0] == '/' ? path_under(folder, path) : NULL;
        if (*rest || (realpath(folder, real) && (*rest = path_under(real, path))))
            return folder;
    }
    return NULL;
}

static bool climbs(const char *path)
{
    for (struct span name; (name = next_name(&path)).len;)
        if (span_is(name, ".."))
            return true;
    return false;
}

/* Opens the folders on the way, and scans the last name. */
static void scan_path(struct path_walk *walk, const char *folder, const char *rest)
{
    char name[PATH_MAX] = ".";
    int parent = open(folder, O_PATH | O_DIRECTORY | O_CLOEXEC);
    for (struct span next; parent >= 0 && (next = next_name(&rest)).len;) {
        int child = openat(parent, name, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
        int error = errno;
        close(parent);
        errno = error;
        parent = child;
        snprintf(name, sizeof name, "%.*s", (int)next.len, (const char *)next.data);
    }
    if (parent < 0) {
        report_errno(walk);
        return;
    }
    scan_entry(walk, parent, name, 0);
    close(parent);
}

bool paths_answer(struct call *call, struct response *response)
{
    const char *path = call->request.path, *rest;
    const char *folder = find_folder(&call->context->config->clamd_folders, path, &rest);
    if (!folder || climbs(rest))
        return fault_set(call->fault, FAULT_FORBIDDEN,
                         "Access denied. A path must be absolute, without '..', and under a folder "
                         "that [clamd] names. Send the file's bytes or its descriptor instead.");
    if (strlen(path) >= PATH_MAX)
        return fault_set(call->fault, FAULT_BAD_REQUEST, "%s.", strerror(ENAMETOOLONG));
    struct path_walk walk = {.call = call, .response = response};
    snprintf(walk.path, sizeof walk.path, "%s", path);
    scan_path(&walk, folder, rest);
    return !call->fault->code;
}
