/* The two readers that the helper has. Each writes a job's members and problems to the port. */
#ifndef RIFFLE_UNPACK_HELPER_READERS_H
#define RIFFLE_UNPACK_HELPER_READERS_H
#include "core/unpack/helper/port.h"

void helper_read_gzip(struct helper_port *port);

/* Loads libarchive, which must be done before the process is confined. Returns NULL, or the reason
 * why that failed. */
const char *helper_load_libarchive(void);
void helper_read_with_libarchive(struct helper_port *port);
#endif
