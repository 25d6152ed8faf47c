/* The inputs that a command line names: files, folders and stdin. */
#ifndef RIFFLE_CLI_WALK_H
#define RIFFLE_CLI_WALK_H
#include "cli/command.h"

/* Returns false to end the walk. It borrows name and fd. */
typedef bool walk_visitor(void *context, const char *name, int fd);

/* Visits "-", a file of any kind, or the regular files below a folder in the order of their names.
 * Within a folder, links to files are followed and links to folders are not. What is passed over
 * is named on stderr, unless the flags in `args` exclude it. Returns STATUS_TROUBLE when something
 * could not be read. */
enum command_status walk_path(const struct args *args, const char *path, walk_visitor *visit,
                              void *context);

/* The bytes that walk_path() will meet, or -1 when there is no telling. */
int64_t walk_size(const struct args *args, const char *path);
#endif
