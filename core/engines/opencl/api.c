/* Loads the OpenCL library at run time, so that riffle starts on machines without one, and puts
 * its status codes into words. */
#include "core/engines/opencl/api.h"

#include <dlfcn.h>
#include <pthread.h>

#include "core/base/error.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct opencl_api api; /* Under lock until loaded. */
static bool loaded;           /* Under lock. */

/* Fills `api` with every call, or fails. The caller holds the lock. */
static bool load(struct riffle_error *err)
{
    static const struct {
        const char *name;
        void *member;
    } calls[] = {
#define OPENCL_ROW(name) {#name, &api.name},
        OPENCL_CALLS(OPENCL_ROW)
#undef OPENCL_ROW
    };
    const char *name = secure_getenv("RIFFLE_OPENCL_LIBRARY");
    void *library = dlopen(name && *name ? name : "libOpenCL.so.1", RTLD_NOW | RTLD_LOCAL);
    size_t found = 0;
    for (void *symbol;
         library && found < ARRAY_LEN(calls) && (symbol = dlsym(library, calls[found].name));)
        memcpy(calls[found++].member, &symbol, sizeof symbol);
    if (found == ARRAY_LEN(calls))
        return true;
    error_set(err, RIFFLE_ERR_DEVICE, "no OpenCL device: cannot load the OpenCL library: %s",
              dlerror());
    if (library)
        dlclose(library);
    return false;
}

struct opencl_api *opencl_api(struct riffle_error *err)
{
    pthread_mutex_lock(&lock);
    bool usable = loaded = loaded || load(err);
    pthread_mutex_unlock(&lock);
    return usable ? &api : NULL;
}

static const char *status_text(cl_int status)
{
    switch (status) {
    case CL_DEVICE_NOT_AVAILABLE:
        return "the device is not available";
    case CL_MEM_OBJECT_ALLOCATION_FAILURE:
        return "the device is out of memory";
    case CL_OUT_OF_RESOURCES:
        return "the device is out of resources";
    case CL_OUT_OF_HOST_MEMORY:
        return "the driver is out of memory";
    case CL_EXEC_STATUS_ERROR_FOR_EVENTS_IN_WAIT_LIST:
        return "a command failed on the device";
    default:
        return "the driver refused";
    }
}

bool opencl_ok(cl_int status, const char *doing, struct riffle_error *err)
{
    if (status != CL_SUCCESS)
        error_set(err, RIFFLE_ERR_DEVICE, "OpenCL error %d while %s: %s", (int)status, doing,
                  status_text(status));
    return status == CL_SUCCESS;
}
