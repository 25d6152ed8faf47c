/* Stands in for the engine in a build without the OpenCL headers. */
#include "core/base/error.h"
#include "core/engines/opencl/opencl.h"

static enum riffle_code refuse(struct riffle_error *err)
{
    return error_set(err, RIFFLE_ERR_DEVICE,
                     "no OpenCL device: riffle was built without the OpenCL headers");
}

enum riffle_code opencl_matcher_new(const struct literal *literals, size_t count,
                                    const struct build *build, struct matcher **out,
                                    struct riffle_error *err)
{
    return refuse(err);
}

struct matcher *opencl_if_faster(struct matcher *cpu, const struct literal *literals, size_t count,
                                 const struct build *build)
{
    return cpu;
}

enum riffle_code opencl_list_devices(struct opencl_devices *out, struct riffle_error *err)
{
    out->count = out->chosen = 0;
    return refuse(err);
}
