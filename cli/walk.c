#include "cli/walk.h"

#include <errno.h>
#include <fcntl.h>
#include <fts.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/exclude.h"
#include "cli/terminal.h"

static int compare_names(const FTSENT **a, const FTSENT **b)
{
    return strcmp((*a)->fts_name, (*b)->fts_name);
}

static FTS *open_tree(const char *path)
{
    char *roots[] = {(char *)path, NULL};
    return fts_open(roots, FTS_PHYSICAL | FTS_COMFOLLOW | FTS_NOCHDIR, compare_names);
}

/* Like fts_read(), but passes over what is excluded, and does not enter such a folder. */
static FTSENT *next_entry(FTS *tree, const struct args *args, const char *root)
{
    for (;;) {
        errno = 0;
        FTSENT *entry = fts_read(tree);
        if (!entry || !exclude_matches(args, root, entry->fts_path,
                                       entry->fts_info == FTS_D || entry->fts_info == FTS_DNR))
            return entry;
        if (entry->fts_info == FTS_D)
            fts_set(tree, entry, FTS_SKIP);
    }
}

/* Scanning the file that takes our output could go on for ever. */
static bool is_the_output(const struct stat *info)
{
    struct stat output;
    return S_ISREG(info->st_mode) && fstat(STDOUT_FILENO, &output) == 0 &&
           output.st_dev == info->st_dev && output.st_ino == info->st_ino;
}

/* Why an entry that is not a folder is skipped, or NULL to scan it. A path that the user named
 * may be any kind of file. */
static const char *reason_to_skip(const FTSENT *entry)
{
    struct stat info = *entry->fts_statp;
    if (entry->fts_info == FTS_SL && stat(entry->fts_path, &info))
        return errno == ENOENT || errno == ELOOP || errno == ENOTDIR ? "a link to nothing" : NULL;
    if (is_the_output(&info))
        return "the output goes there";
    if (entry->fts_level == FTS_ROOTLEVEL || S_ISREG(info.st_mode))
        return NULL;
    return S_ISDIR(info.st_mode) ? "a link to a folder" : "not a regular file";
}

/* Opens and visits one entry, or says why not. *more becomes false when the visitor has had
 * enough. */
static enum command_status visit_entry(const FTSENT *entry, walk_visitor *visit, void *context,
                                       bool *more)
{
    const char *path = entry->fts_path;
    unsigned kind = entry->fts_info;
    if (kind == FTS_D || kind == FTS_DP)
        return STATUS_CLEAN;
    if (kind == FTS_DNR || kind == FTS_ERR || kind == FTS_NS)
        return complain("%s: %s", path, strerror(entry->fts_errno));
    const char *reason = kind == FTS_DC ? "a folder within itself" : reason_to_skip(entry);
    if (reason) {
        complain("%s: skipped: %s", path, reason);
        return STATUS_CLEAN;
    }
    /* A file in a folder may have become a pipe by now, and opening that would block. */
    int waiting = entry->fts_level == FTS_ROOTLEVEL ? 0 : O_NONBLOCK;
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | waiting);
    if (fd < 0)
        return complain("%s: %s", path, strerror(errno));
    *more = visit(context, path, fd);
    close(fd);
    return STATUS_CLEAN;
}

enum command_status walk_path(const struct args *args, const char *path, walk_visitor *visit,
                              void *context)
{
    if (strcmp(path, "-") == 0) {
        visit(context, path, STDIN_FILENO);
        return STATUS_CLEAN;
    }
    FTS *tree = open_tree(path);
    if (!tree)
        return complain("%s: %s", path, strerror(errno));
    enum command_status worst = STATUS_CLEAN;
    for (bool more = true; more;) {
        const FTSENT *entry = next_entry(tree, args, path);
        if (!entry && errno)
            worst = complain("%s: %s", path, strerror(errno));
        if (!entry)
            break;
        enum command_status status = visit_entry(entry, visit, context, &more);
        worst = MAX(worst, status);
    }
    fts_close(tree);
    return worst;
}

int64_t walk_size(const struct args *args, const char *path)
{
    struct stat info;
    if (strcmp(path, "-") == 0 ? fstat(STDIN_FILENO, &info) : stat(path, &info))
        return 0;
    if (!S_ISDIR(info.st_mode))
        return S_ISREG(info.st_mode) ? info.st_size : -1;
    FTS *tree = open_tree(path);
    if (!tree)
        return -1;
    int64_t size = 0;
    for (const FTSENT *entry; (entry = next_entry(tree, args, path));)
        size += entry->fts_info == FTS_F ? entry->fts_statp->st_size : 0;
    fts_close(tree);
    return size;
}
