/* Listing the files that a rule path stands for, the same way for every kind of rules. */
#ifndef RIFFLE_BASE_FILES_H
#define RIFFLE_BASE_FILES_H
#include "core/riffle.h"

struct file_list {
    char **paths; /* Owned, as is each path. */
    size_t count, capacity;
    bool folder;   /* The path was a folder. */
    size_t prefix; /* paths[i] + prefix is the name within that folder. */
};

/* A file stands for itself. A folder stands for the files below it, sorted by name, without hidden
 * ones and the backups of editors and package managers. The caller picks among them by extension.
 * Symbolic links are followed, and a dangling one is listed, so that reading it fails.
 * The caller releases *out with file_list_fini(). After a failure it is empty. */
RIFFLE_MUST_USE enum riffle_code files_list(const char *path, struct file_list *out,
                                            struct riffle_error *err);
void file_list_fini(struct file_list *list);

/* Whether path ends in extension, such as ".rules", in either case. */
bool files_has_extension(const char *path, const char *extension);

/* Whether a folder's entry of this name is left out as hidden or as a backup. */
bool files_is_ignored(const char *name);
#endif
