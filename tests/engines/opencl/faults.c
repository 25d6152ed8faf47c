#include "tests/engines/opencl/faults.h"

#include <string.h>

#include "core/engines/opencl/api.h"

static struct opencl_api real;
static unsigned countdown;
static bool struck, spoil;
static int live;

void faults_fail(unsigned nth)
{
    countdown = nth;
    struck = false;
}

bool faults_struck(void)
{
    return struck;
}

void faults_spoil_results(void)
{
    countdown = 0;
    spoil = true;
}

int faults_live_objects(void)
{
    return live;
}

static bool strikes(void)
{
    bool now = countdown && --countdown == 0;
    struck |= now;
    return now;
}

static bool may_create(cl_int *status)
{
    *status = CL_OUT_OF_RESOURCES;
    if (strikes())
        return false;
    live++;
    return true;
}

static cl_mem create_buffer(cl_context context, cl_mem_flags flags, size_t size, void *contents,
                            cl_int *status)
{
    return may_create(status) ? real.clCreateBuffer(context, flags, size, contents, status) : NULL;
}

static cl_command_queue create_queue(cl_context context, cl_device_id device,
                                     cl_command_queue_properties properties, cl_int *status)
{
    return may_create(status) ? real.clCreateCommandQueue(context, device, properties, status)
                              : NULL;
}

static cl_kernel create_kernel(cl_program program, const char *name, cl_int *status)
{
    return may_create(status) ? real.clCreateKernel(program, name, status) : NULL;
}

static cl_int launch(cl_command_queue queue, cl_kernel kernel, cl_uint dimensions,
                     const size_t *offset, const size_t *items, const size_t *group, cl_uint waits,
                     const cl_event *after, cl_event *done)
{
    cl_int status;
    if (!may_create(&status))
        return status;
    return real.clEnqueueNDRangeKernel(queue, kernel, dimensions, offset, items, group, waits,
                                       after, done);
}

static cl_int write_buffer(cl_command_queue queue, cl_mem buffer, cl_bool blocking, size_t offset,
                           size_t len, const void *bytes, cl_uint waits, const cl_event *after,
                           cl_event *done)
{
    if (strikes())
        return CL_MEM_OBJECT_ALLOCATION_FAILURE;
    return real.clEnqueueWriteBuffer(queue, buffer, blocking, offset, len, bytes, waits, after,
                                     done);
}

static cl_int read_buffer(cl_command_queue queue, cl_mem buffer, cl_bool blocking, size_t offset,
                          size_t len, void *out, cl_uint waits, const cl_event *after,
                          cl_event *done)
{
    bool fails = strikes();
    if (fails || (spoil && len > sizeof(cl_uint))) {
        memset(out, 0xee, len);
        return fails ? CL_OUT_OF_RESOURCES : CL_SUCCESS;
    }
    return real.clEnqueueReadBuffer(queue, buffer, blocking, offset, len, out, waits, after, done);
}

static cl_int wait_for(cl_uint count, const cl_event *events)
{
    return strikes() ? CL_EXEC_STATUS_ERROR_FOR_EVENTS_IN_WAIT_LIST
                     : real.clWaitForEvents(count, events);
}

static cl_int release_buffer(cl_mem buffer)
{
    live--;
    return real.clReleaseMemObject(buffer);
}

static cl_int release_queue(cl_command_queue queue)
{
    live--;
    return real.clReleaseCommandQueue(queue);
}

static cl_int release_kernel(cl_kernel kernel)
{
    live--;
    return real.clReleaseKernel(kernel);
}

static cl_int release_event(cl_event event)
{
    live--;
    return real.clReleaseEvent(event);
}

bool faults_install(void)
{
    struct riffle_error err;
    struct opencl_api *api = opencl_api(&err);
    if (!api)
        return false;
    if (real.clFinish)
        return true;
    real = *api;
    api->clCreateBuffer = create_buffer;
    api->clCreateCommandQueue = create_queue;
    api->clCreateKernel = create_kernel;
    api->clEnqueueNDRangeKernel = launch;
    api->clEnqueueWriteBuffer = write_buffer;
    api->clEnqueueReadBuffer = read_buffer;
    api->clWaitForEvents = wait_for;
    api->clReleaseMemObject = release_buffer;
    api->clReleaseCommandQueue = release_queue;
    api->clReleaseKernel = release_kernel;
    api->clReleaseEvent = release_event;
    return true;
}
