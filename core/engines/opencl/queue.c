/* Thin wrappers for a command queue, its buffers and its kernels, which remember the first
 * failure (see device.h). */
#include "core/engines/opencl/device.h"

enum {
    /* Larger groups leave a compute unit too few of them to hide a barrier. */
    MAX_GROUP = 256
};

bool opencl_check(struct opencl_queue *queue, cl_int status, const char *doing)
{
    queue->failed = queue->failed || !opencl_ok(status, doing, &queue->error);
    return !queue->failed;
}

void opencl_queue_init(struct opencl_queue *queue, const struct opencl_device *device)
{
    cl_int status;
    *queue = (struct opencl_queue){.device = device};
    queue->handle = device->cl->clCreateCommandQueue(device->context, device->id, 0, &status);
    opencl_check(queue, status, "creating a queue");
}

void opencl_queue_fini(struct opencl_queue *queue)
{
    if (!queue->handle)
        return;
    queue->device->cl->clFinish(queue->handle);
    queue->device->cl->clReleaseCommandQueue(queue->handle);
    queue->handle = NULL;
}

cl_mem opencl_buffer_new(struct opencl_queue *queue, size_t bytes, const void *contents)
{
    if (queue->failed)
        return NULL;
    cl_int status;
    cl_mem_flags flags = CL_MEM_READ_WRITE | (contents ? CL_MEM_COPY_HOST_PTR : 0);
    cl_mem buffer = queue->device->cl->clCreateBuffer(queue->device->context, flags, bytes,
                                                      (void *)contents, &status);
    return opencl_check(queue, status, "allocating a buffer") ? buffer : NULL;
}

void opencl_buffer_free(const struct opencl_device *device, cl_mem buffer)
{
    if (buffer)
        device->cl->clReleaseMemObject(buffer);
}

void opencl_write(struct opencl_queue *queue, cl_mem buffer, const void *bytes, size_t len)
{
    if (queue->failed)
        return;
    cl_int status = queue->device->cl->clEnqueueWriteBuffer(queue->handle, buffer, CL_FALSE, 0, len,
                                                            bytes, 0, NULL, NULL);
    opencl_check(queue, status, "writing to the device");
}

void opencl_read(struct opencl_queue *queue, cl_mem buffer, size_t offset, void *out, size_t len)
{
    if (queue->failed || !len)
        return;
    cl_int status = queue->device->cl->clEnqueueReadBuffer(queue->handle, buffer, CL_TRUE, offset,
                                                           len, out, 0, NULL, NULL);
    opencl_check(queue, status, "reading from the device");
}

static size_t kernel_figure(struct opencl_queue *queue, cl_kernel kernel,
                            cl_kernel_work_group_info name)
{
    size_t value = 1;
    cl_int status = queue->device->cl->clGetKernelWorkGroupInfo(kernel, queue->device->id, name,
                                                                sizeof value, &value, NULL);
    opencl_check(queue, status, "asking for a work-group size");
    return MAX(value, (size_t)1);
}

void opencl_kernel_init(struct opencl_kernel *kernel, struct opencl_queue *queue, const char *name)
{
    *kernel = (struct opencl_kernel){.group = 1};
    if (queue->failed)
        return;
    cl_int status;
    kernel->handle = queue->device->cl->clCreateKernel(queue->device->program, name, &status);
    if (!opencl_check(queue, status, "creating a kernel"))
        return;
    size_t most = kernel_figure(queue, kernel->handle, CL_KERNEL_WORK_GROUP_SIZE);
    size_t wave =
        kernel_figure(queue, kernel->handle, CL_KERNEL_PREFERRED_WORK_GROUP_SIZE_MULTIPLE);
    most = MIN(MIN(most, queue->device->info.max_group), (size_t)MAX_GROUP);
    kernel->group = most >= wave ? most - most % wave : most;
}

static void forget_launch(struct opencl_kernel *kernel, const struct opencl_device *device)
{
    if (kernel->done)
        device->cl->clReleaseEvent(kernel->done);
    kernel->done = NULL;
}

void opencl_kernel_fini(struct opencl_kernel *kernel, const struct opencl_device *device)
{
    forget_launch(kernel, device);
    if (kernel->handle)
        device->cl->clReleaseKernel(kernel->handle);
    kernel->handle = NULL;
}

void opencl_launch(struct opencl_queue *queue, struct opencl_kernel *kernel, size_t items,
                   const struct opencl_argument *arguments, size_t count)
{
    assert(queue->failed || kernel->group >= 1);
    const struct opencl_api *cl = queue->device->cl;
    for (cl_uint i = 0; i < count && !queue->failed; i++)
        opencl_check(queue,
                     cl->clSetKernelArg(kernel->handle, i, arguments[i].size, arguments[i].value),
                     "setting a kernel's argument");
    if (queue->failed)
        return;
    forget_launch(kernel, queue->device);
    size_t rounded = (items + kernel->group - 1) / kernel->group * kernel->group;
    cl_int status = cl->clEnqueueNDRangeKernel(queue->handle, kernel->handle, 1, NULL, &rounded,
                                               &kernel->group, 0, NULL, &kernel->done);
    if (opencl_check(queue, status, "starting a kernel"))
        opencl_check(queue, cl->clFlush(queue->handle), "starting a kernel");
}

bool opencl_await(struct opencl_queue *queue, struct opencl_kernel *kernel)
{
    if (!queue->failed && kernel->done)
        opencl_check(queue, queue->device->cl->clWaitForEvents(1, &kernel->done),
                     "running a kernel");
    forget_launch(kernel, queue->device);
    return !queue->failed;
}
