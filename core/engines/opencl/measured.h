/* Chooses between the CPU and a device by timing both. */
#ifndef RIFFLE_OPENCL_MEASURED_H
#define RIFFLE_OPENCL_MEASURED_H
#include "core/matcher/literal.h"
#include "core/matcher/matcher.h"

/* Takes two matchers without state for the same literals, and times them. Returns `cpu`, or one
 * that holds both when `device` on one worker is clearly faster than `cpu` on all of them. */
struct matcher *opencl_keep_faster(struct matcher *cpu, struct matcher *device,
                                   const struct literal *literals, size_t count, unsigned workers);
#endif
