/* Walks a folder of rules. The result is sorted by bytes, so that the order of the rules, and
 * with it their indices, depends on neither the file system nor the locale. */
#include "core/base/files.h"

#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <strings.h>
#include <sys/stat.h>

#include "core/base/error.h"
#include "core/base/search.h"

/* The chain of folders that lead to the one being listed. A symbolic link to one of them is not
 * followed, because the walk would never end. */
struct ancestor {
    const struct stat *status;
    const struct ancestor *parent;
};

bool files_has_extension(const char *path, const char *extension)
{
    size_t len = strlen(path), tail = strlen(extension);
    return len >= tail && strcasecmp(path + len - tail, extension) == 0;
}

bool files_is_ignored(const char *name)
{
    static const char *const backups[] = {
        "~",         ".bak",      ".orig",     ".old",      ".swp",       ".tmp",    ".rej",
        ".disabled", ".dpkg-old", ".dpkg-new", ".dpkg-tmp", ".dpkg-dist", ".rpmnew", ".rpmsave",
    };
    for (size_t i = 0; i < ARRAY_LEN(backups); i++)
        if (files_has_extension(name, backups[i]))
            return true;
    return name[0] == '.' || strncmp(name, "~$", 2) == 0 || strcmp(name, "lost+found") == 0 ||
           (name[0] == '#' && files_has_extension(name, "#"));
}

/* Reports errno for the path. */
static enum riffle_code cannot_read(const char *path, struct riffle_error *err)
{
    error_set(err, RIFFLE_ERR_IO, "cannot read: %s", strerror(errno));
    error_locate(err, path, 0, 0);
    return RIFFLE_ERR_IO;
}

static enum riffle_code add_path(struct file_list *list, const char *path, struct riffle_error *err)
{
    if (!ARRAY_RESERVE(list->paths, list->capacity, list->count + 1) ||
        !(list->paths[list->count] = strdup(path)))
        return error_nomem(err);
    list->count++;
    return RIFFLE_OK;
}

static const char *separator_after(const char *folder)
{
    return files_has_extension(folder, "/") ? "" : "/";
}

static bool is_ancestor(const struct ancestor *folder, const struct stat *status)
{
    for (; folder; folder = folder->parent)
        if (folder->status->st_dev == status->st_dev && folder->status->st_ino == status->st_ino)
            return true;
    return false;
}

/* Adds the regular files below the folder, and the entries whose kind cannot be told. Pipes,
 * sockets and devices are left out, since reading one could block. */
static enum riffle_code add_folder(struct file_list *list, const char *path,
                                   const struct ancestor *self, struct riffle_error *err)
{
    DIR *folder = opendir(path);
    if (!folder)
        return cannot_read(path, err);
    enum riffle_code rc = RIFFLE_OK;
    while (rc == RIFFLE_OK) {
        errno = 0;
        const struct dirent *entry = readdir(folder);
        if (!entry) {
            rc = errno ? cannot_read(path, err) : RIFFLE_OK;
            break;
        }
        if (files_is_ignored(entry->d_name))
            continue;
        char *child;
        if (asprintf(&child, "%s%s%s", path, separator_after(path), entry->d_name) < 0) {
            rc = error_nomem(err);
            break;
        }
        struct stat status;
        if (stat(child, &status) != 0 || S_ISREG(status.st_mode))
            rc = add_path(list, child, err);
        else if (S_ISDIR(status.st_mode) && !is_ancestor(self, &status))
            rc = add_folder(list, child, &(struct ancestor){&status, self}, err);
        free(child);
    }
    closedir(folder);
    return rc;
}

enum riffle_code files_list(const char *path, struct file_list *out, struct riffle_error *err)
{
    *out = (struct file_list){0};
    struct stat status;
    if (stat(path, &status) != 0)
        return cannot_read(path, err);
    out->folder = S_ISDIR(status.st_mode);
    out->prefix = out->folder ? strlen(path) + strlen(separator_after(path)) : 0;
    enum riffle_code rc = out->folder
                              ? add_folder(out, path, &(struct ancestor){&status, NULL}, err)
                              : add_path(out, path, err);
    if (rc != RIFFLE_OK)
        file_list_fini(out);
    else if (out->count > 1)
        qsort(out->paths, out->count, sizeof *out->paths, search_compare_strings);
    return rc;
}

void file_list_fini(struct file_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->paths[i]);
    free(list->paths);
    *list = (struct file_list){0};
}
