/* The chosen device with riffle's kernels compiled for it, and a queue of commands on it. */
#ifndef RIFFLE_OPENCL_DEVICE_H
#define RIFFLE_OPENCL_DEVICE_H
#include "core/engines/opencl/api.h"
#include "core/engines/opencl/opencl.h"

struct opencl_device {
    const struct opencl_api *cl;
    struct opencl_device_info info;
    cl_device_id id;
    cl_context context;
    cl_program program;
};

/* Opens the device on first use. It is shared by all threads and never closed. NULL on failure. */
const struct opencl_device *opencl_device(struct riffle_error *err);

/* An in-order command queue, for one thread at a time. After the first failure the calls below
 * do nothing and `failed` stays set, so a caller can make several calls and check once. */
struct opencl_queue {
    const struct opencl_device *device;
    cl_command_queue handle;
    bool failed;
    struct riffle_error error;
};

void opencl_queue_init(struct opencl_queue *queue, const struct opencl_device *device);
void opencl_queue_fini(struct opencl_queue *queue); /* Waits. Accepts a queue that is all zero. */

/* Notes a failure, and returns whether all is well so far. */
bool opencl_check(struct opencl_queue *queue, cl_int status, const char *doing);

/* A buffer that holds a copy of `contents`, if given. NULL on failure. */
cl_mem opencl_buffer_new(struct opencl_queue *queue, size_t bytes, const void *contents);
void opencl_buffer_free(const struct opencl_device *device, cl_mem buffer); /* Accepts NULL. */

/* A write borrows its bytes until the queue has been waited for; a read waits. */
void opencl_write(struct opencl_queue *queue, cl_mem buffer, const void *bytes, size_t len);
void opencl_read(struct opencl_queue *queue, cl_mem buffer, size_t offset, void *out, size_t len);

struct opencl_kernel {
    cl_kernel handle;
    size_t group;  /* Work-items in a group, as suits the device. */
    cl_event done; /* The last launch, until it has been waited for. */
};

struct opencl_argument {
    size_t size;
    const void *value; /* NULL for local memory. */
};
#define OPENCL_ARGUMENT(variable)                                                                  \
    {                                                                                              \
        sizeof(variable), &(variable)                                                              \
    }

void opencl_kernel_init(struct opencl_kernel *kernel, struct opencl_queue *queue, const char *name);
void opencl_kernel_fini(struct opencl_kernel *kernel, const struct opencl_device *device);

/* Starts at least `items` work-items. */
void opencl_launch(struct opencl_queue *queue, struct opencl_kernel *kernel, size_t items,
                   const struct opencl_argument *arguments, size_t count);

/* Waits for the last launch, which is where a fault on the device shows. */
bool opencl_await(struct opencl_queue *queue, struct opencl_kernel *kernel);
#endif
