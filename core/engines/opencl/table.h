/* Building an automaton's tables on the device. */
#ifndef RIFFLE_OPENCL_TABLE_H
#define RIFFLE_OPENCL_TABLE_H
#include "core/engines/aho/automaton.h"
#include "core/engines/opencl/device.h"

/* The failureless rows of an automaton's first states, on the device. */
struct opencl_table {
    const struct aho *aho;
    cl_mem entries, letter_of;
    uint32_t rows;
    uint32_t depth; /* The most bytes that a walk through the rows reads. */
};

/* Does the work of aho_link(aho, kept_rows) with the device completing the first `rows` rows, of
 * which kept_rows <= rows come back, and leaves their failureless form in *table. The rows have
 * fewer than 2^30 entries. The caller calls opencl_table_fini(), also after a failure. */
RIFFLE_MUST_USE enum riffle_code opencl_table_init(struct opencl_table *table,
                                                   const struct opencl_device *device,
                                                   struct aho *aho, uint32_t rows,
                                                   uint32_t kept_rows, const struct build *build,
                                                   struct riffle_error *err);
void opencl_table_fini(struct opencl_table *table, const struct opencl_device *device);
#endif
