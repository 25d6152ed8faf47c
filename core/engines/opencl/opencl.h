/* The `opencl` engine for literals: SPAC, with the top of the table built and walked on a device.
 * The OpenCL library is loaded on first use, so nothing else depends on it. */
#ifndef RIFFLE_OPENCL_OPENCL_H
#define RIFFLE_OPENCL_OPENCL_H
#include "core/matcher/literal.h"
#include "core/matcher/matcher.h"

/* Builds a matcher without state for count >= 1 literals, which are borrowed for the call.
 * Fails with RIFFLE_ERR_DEVICE when there is no device, or it fails while building. */
RIFFLE_MUST_USE enum riffle_code opencl_matcher_new(const struct literal *literals, size_t count,
                                                    const struct build *build, struct matcher **out,
                                                    struct riffle_error *err);

/* For `auto`. Takes the CPU's matcher for these literals and returns it, or one that hands long
 * ranges to a device that was measured to be faster. Cannot fail. */
struct matcher *opencl_if_faster(struct matcher *cpu, const struct literal *literals, size_t count,
                                 const struct build *build);

/* The strings are printable. */
struct opencl_device_info {
    char name[128], platform[128], version[128];
    const char *type; /* "gpu", "cpu" or "accelerator". */
    uint64_t memory_bytes, max_buffer_bytes, local_bytes;
    unsigned compute_units;
    size_t max_group;
    const char *unusable; /* Why riffle cannot use it, or NULL. */
};

enum {
    OPENCL_MAX_DEVICES = 32
};

struct opencl_devices {
    struct opencl_device_info items[OPENCL_MAX_DEVICES];
    size_t count;
    size_t chosen; /* The one that the engine uses, or `count`. */
};

/* Fails with RIFFLE_ERR_DEVICE and the reason when none is chosen; the list is filled even so. */
RIFFLE_MUST_USE enum riffle_code opencl_list_devices(struct opencl_devices *out,
                                                     struct riffle_error *err);

/* A device error during a scan is counted and told to the hook, on the scanning thread; the CPU
 * then finishes the work. Both are for the whole process. */
void opencl_on_error(void (*hook)(const char *message));
uint64_t opencl_error_count(void);
#endif
