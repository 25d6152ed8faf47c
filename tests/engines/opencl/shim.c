/* An OpenCL library for test_engine.py that links to the real one and replaces a single call.
 * Files in the working folder steer it. While `fail` exists, launches fail. When `hold` exists,
 * the next launch renames it to `held` and waits for the end of that pipe. */
#define CL_TARGET_OPENCL_VERSION 120
#include <CL/cl.h>
#include <dlfcn.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static void wait_for_release(void)
{
    char byte;
    int pipe = open("held", O_RDONLY | O_CLOEXEC);
    while (read(pipe, &byte, 1) > 0)
        continue;
    close(pipe);
}

cl_int clEnqueueNDRangeKernel(cl_command_queue command_queue, cl_kernel kernel, cl_uint work_dim,
                              const size_t *global_work_offset, const size_t *global_work_size,
                              const size_t *local_work_size, cl_uint num_events_in_wait_list,
                              const cl_event *event_wait_list, cl_event *event)
{
    if (rename("hold", "held") == 0)
        wait_for_release();
    if (access("fail", F_OK) == 0)
        return CL_OUT_OF_RESOURCES;
    __typeof__(clEnqueueNDRangeKernel) *real;
    void *symbol = dlsym(dlopen("libOpenCL.so.1", RTLD_NOW), "clEnqueueNDRangeKernel");
    memcpy(&real, &symbol, sizeof real);
    return real(command_queue, kernel, work_dim, global_work_offset, global_work_size,
                local_work_size, num_events_in_wait_list, event_wait_list, event);
}
