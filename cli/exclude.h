/* The paths that --exclude and --exclude-vcs leave out of a scan. */
#ifndef RIFFLE_CLI_EXCLUDE_H
#define RIFFLE_CLI_EXCLUDE_H
#include "cli/command.h"

/* Whether the flags leave out a path, which is the operand `root` or lies below it. */
bool exclude_matches(const struct args *args, const char *root, const char *path, bool is_folder);
#endif
