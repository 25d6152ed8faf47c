/* A file, mapped so that it is scanned without a copy. */
#ifndef RIFFLE_MAPPING_MAPPING_H
#define RIFFLE_MAPPING_MAPPING_H
#include <stdbool.h>
#include <stdint.h>
#include <sys/stat.h>

struct mapping;

/* Maps all of a regular file that is not empty. NULL when it cannot be; the caller then reads it.
 * The descriptor must outlive the mapping. Any thread that does not block SIGBUS may read it. */
struct mapping *mapping_open(int fd, const struct stat *status);

const uint8_t *mapping_bytes(const struct mapping *mapping);

/* Says that the scan has come this far, so that the pages behind it need not stay resident. */
void mapping_advance(struct mapping *mapping, uint64_t done);

/* False once a part could not be read, and has been replaced with zeros. */
bool mapping_is_intact(const struct mapping *mapping);

/* False when what was read may not be what the file held: it shrank, or its device failed. */
bool mapping_close(struct mapping *mapping);
#endif
