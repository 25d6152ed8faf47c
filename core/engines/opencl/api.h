/* The OpenCL 1.2 calls that riffle makes, from a library loaded at run time. */
#ifndef RIFFLE_OPENCL_API_H
#define RIFFLE_OPENCL_API_H
#define CL_TARGET_OPENCL_VERSION 120
#include <CL/cl.h>

#include "core/riffle.h"

#define OPENCL_CALLS(X)                                                                            \
    X(clBuildProgram)                                                                              \
    X(clCreateBuffer)                                                                              \
    X(clCreateCommandQueue)                                                                        \
    X(clCreateContext)                                                                             \
    X(clCreateKernel)                                                                              \
    X(clCreateProgramWithSource)                                                                   \
    X(clEnqueueNDRangeKernel)                                                                      \
    X(clEnqueueReadBuffer)                                                                         \
    X(clEnqueueWriteBuffer)                                                                        \
    X(clFinish)                                                                                    \
    X(clFlush)                                                                                     \
    X(clGetDeviceIDs)                                                                              \
    X(clGetDeviceInfo)                                                                             \
    X(clGetKernelWorkGroupInfo)                                                                    \
    X(clGetPlatformIDs)                                                                            \
    X(clGetPlatformInfo)                                                                           \
    X(clGetProgramBuildInfo)                                                                       \
    X(clReleaseCommandQueue)                                                                       \
    X(clReleaseContext)                                                                            \
    X(clReleaseEvent)                                                                              \
    X(clReleaseKernel)                                                                             \
    X(clReleaseMemObject)                                                                          \
    X(clReleaseProgram)                                                                            \
    X(clSetKernelArg)                                                                              \
    X(clWaitForEvents)

struct opencl_api {
#define OPENCL_MEMBER(name) __typeof__(name) *(name);
    OPENCL_CALLS(OPENCL_MEMBER)
#undef OPENCL_MEMBER
};

/* Loads RIFFLE_OPENCL_LIBRARY, or else the system's loader, and keeps it for the life of the
 * process. NULL when that fails. Tests replace entries to make a device fail. */
struct opencl_api *opencl_api(struct riffle_error *err);

/* Whether status is CL_SUCCESS. If not, fills *err with RIFFLE_ERR_DEVICE and what was tried. */
bool opencl_ok(cl_int status, const char *doing, struct riffle_error *err);
#endif
