/* Notices that a set's files have changed. */
#ifndef RIFFLE_DAEMON_SETS_WATCH_H
#define RIFFLE_DAEMON_SETS_WATCH_H
#include "config/config.h"

/* A hash of the names, identities, sizes and times of the files that the paths now lead to. Looking
 * afresh each time sees renames, swapped symlinks and network file systems alike. */
uint64_t watch_stamp(const char *const *paths, size_t count);
#endif
