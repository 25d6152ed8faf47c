/* The process's count of device errors, and its hook for them. These exist in builds without
 * OpenCL too, so that the daemon needs no conditional code. */
#include "core/engines/opencl/errors.h"

#include <stdatomic.h>

#include "core/engines/opencl/opencl.h"

typedef void error_hook(const char *message);

static _Atomic(error_hook *) current_hook;
static _Atomic uint64_t error_count;

void opencl_on_error(void (*hook)(const char *message))
{
    atomic_store(&current_hook, hook);
}

uint64_t opencl_error_count(void)
{
    return atomic_load(&error_count);
}

void opencl_note_error(const struct riffle_error *err)
{
    atomic_fetch_add(&error_count, 1);
    error_hook *hook = atomic_load(&current_hook);
    if (hook)
        hook(err->message);
}
