/* Finds the devices, chooses one, and compiles the kernels for it. */
#include "core/engines/opencl/device.h"

#include <pthread.h>
#include <signal.h>
#include <stdio.h>

#include "core/base/error.h"
#include "core/engines/opencl/kernels.h"

enum {
    MAX_PLATFORMS = 16,
    MIN_LOCAL_BYTES = 8 << 10, /* What the walk kernel needs, with a few rows. */
};

/* Drivers do not all survive being started by two threads at once. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct opencl_device opened; /* Under lock until it has a program. */

/* Copies a driver's string, which may be unterminated or hold control bytes. */
static void printable(char out[128], char raw[1024])
{
    raw[1023] = 0;
    error_escape(out, 128, (const uint8_t *)raw, strlen(raw));
}

/* Returns the reason why riffle cannot use the device, or NULL if it can. */
static const char *why_unusable(const struct opencl_api *cl, cl_device_id id,
                                const struct opencl_device_info *info)
{
    cl_bool available = CL_FALSE, compiler = CL_FALSE, little = CL_FALSE;
    cl->clGetDeviceInfo(id, CL_DEVICE_AVAILABLE, sizeof available, &available, NULL);
    cl->clGetDeviceInfo(id, CL_DEVICE_COMPILER_AVAILABLE, sizeof compiler, &compiler, NULL);
    cl->clGetDeviceInfo(id, CL_DEVICE_ENDIAN_LITTLE, sizeof little, &little, NULL);
    if (!available || !info->max_group)
        return "it is not available";
    if (!compiler)
        return "it has no compiler";
    if (!strncmp(info->version, "OpenCL 1.0", 10) || !strncmp(info->version, "OpenCL 1.1", 10))
        return "it is older than OpenCL 1.2";
    if (!little != (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__))
        return "its byte order is not the host's";
    return info->local_bytes < MIN_LOCAL_BYTES ? "it has under 8 KiB of local memory" : NULL;
}

/* Asks the driver about a device. A field that it does not answer stays zero. */
static void describe(const struct opencl_api *cl, cl_platform_id platform, cl_device_id id,
                     struct opencl_device_info *info)
{
    char name[1024] = "", platform_name[1024] = "", version[1024] = "";
    cl_device_type type = 0;
    size_t items[16] = {0};
    *info = (struct opencl_device_info){0};
    const struct {
        cl_device_info name;
        size_t size;
        void *value;
    } questions[] = {
        {CL_DEVICE_NAME, sizeof name, name},
        {CL_DEVICE_VERSION, sizeof version, version},
        {CL_DEVICE_TYPE, sizeof type, &type},
        {CL_DEVICE_GLOBAL_MEM_SIZE, sizeof info->memory_bytes, &info->memory_bytes},
        {CL_DEVICE_MAX_MEM_ALLOC_SIZE, sizeof info->max_buffer_bytes, &info->max_buffer_bytes},
        {CL_DEVICE_LOCAL_MEM_SIZE, sizeof info->local_bytes, &info->local_bytes},
        {CL_DEVICE_MAX_COMPUTE_UNITS, sizeof info->compute_units, &info->compute_units},
        {CL_DEVICE_MAX_WORK_ITEM_SIZES, sizeof items, items},
    };
    for (size_t i = 0; i < ARRAY_LEN(questions); i++)
        cl->clGetDeviceInfo(id, questions[i].name, questions[i].size, questions[i].value, NULL);
    cl->clGetPlatformInfo(platform, CL_PLATFORM_NAME, sizeof platform_name, platform_name, NULL);
    printable(info->name, name);
    printable(info->platform, platform_name);
    printable(info->version, version);
    info->type = type & CL_DEVICE_TYPE_CPU   ? "cpu"
                 : type & CL_DEVICE_TYPE_GPU ? "gpu"
                                             : "accelerator";
    info->max_group = items[0];
    info->unusable = why_unusable(cl, id, info);
}

/* Lists the devices of all platforms, leaving out a platform that fails. */
static void enumerate(const struct opencl_api *cl, struct opencl_devices *out, cl_device_id *ids)
{
    cl_platform_id platforms[MAX_PLATFORMS];
    cl_uint platform_count = 0;
    if (cl->clGetPlatformIDs(MAX_PLATFORMS, platforms, &platform_count) != CL_SUCCESS)
        return;
    for (cl_uint i = 0; i < MIN(platform_count, (cl_uint)MAX_PLATFORMS); i++) {
        cl_uint room = (cl_uint)(OPENCL_MAX_DEVICES - out->count), found = 0;
        if (!room || cl->clGetDeviceIDs(platforms[i], CL_DEVICE_TYPE_ALL, room, ids + out->count,
                                        &found) != CL_SUCCESS)
            continue;
        for (found = MIN(found, room); found; found--, out->count++)
            describe(cl, platforms[i], ids[out->count], &out->items[out->count]);
    }
}

static enum riffle_code choose_by_number(struct opencl_devices *list, const char *requested,
                                         struct riffle_error *err)
{
    char *end;
    unsigned long number = strtoul(requested, &end, 10);
    if (*end || number >= list->count)
        return error_set(err, RIFFLE_ERR_DEVICE,
                         "no OpenCL device: RIFFLE_OPENCL_DEVICE is \"%s\", but the devices are "
                         "numbered 0 to %zu",
                         requested, list->count - 1);
    if (list->items[number].unusable)
        return error_set(err, RIFFLE_ERR_DEVICE, "cannot use OpenCL device %lu: %s", number,
                         list->items[number].unusable);
    list->chosen = number;
    return RIFFLE_OK;
}

/* Chooses the device that was requested by number. Without a request, chooses the first usable
 * device that is not the CPU, or else the first usable one. */
static enum riffle_code choose(struct opencl_devices *list, const char *requested,
                               struct riffle_error *err)
{
    list->chosen = list->count;
    if (!list->count)
        return error_set(err, RIFFLE_ERR_DEVICE,
                         "no OpenCL device: the library finds no driver that offers one");
    if (requested && *requested)
        return choose_by_number(list, requested, err);
    for (int allow_cpu = 0; allow_cpu < 2; allow_cpu++) {
        for (list->chosen = 0; list->chosen < list->count; list->chosen++) {
            const struct opencl_device_info *info = &list->items[list->chosen];
            if (!info->unusable && (allow_cpu || strcmp(info->type, "cpu") != 0))
                return RIFFLE_OK;
        }
    }
    return error_set(err, RIFFLE_ERR_DEVICE, "no OpenCL device is usable; %s: %s",
                     list->items[0].name, list->items[0].unusable);
}

static enum riffle_code list_devices(struct opencl_devices *out, cl_device_id *ids,
                                     struct riffle_error *err)
{
    out->count = out->chosen = 0;
    const char *requested = getenv("RIFFLE_OPENCL_DEVICE");
    if (requested && strcmp(requested, "none") == 0)
        return error_set(err, RIFFLE_ERR_DEVICE, "no OpenCL device: RIFFLE_OPENCL_DEVICE is none");
    const struct opencl_api *cl = opencl_api(err);
    if (!cl)
        return RIFFLE_ERR_DEVICE;
    enumerate(cl, out, ids);
    return choose(out, requested, err);
}

static bool compile(struct opencl_device *device, struct riffle_error *err)
{
    const struct opencl_api *cl = device->cl;
    const char *source = (const char *)opencl_source;
    cl_int status;
    cl_program program = cl->clCreateProgramWithSource(device->context, 1, &source, NULL, &status);
    if (!opencl_ok(status, "loading the kernels", err))
        return false;
    status = cl->clBuildProgram(program, 1, &device->id, "-cl-std=CL1.2", NULL, NULL);
    if (status == CL_SUCCESS) {
        device->program = program;
        return true;
    }
    char log[16384] = "";
    cl->clGetProgramBuildInfo(program, device->id, CL_PROGRAM_BUILD_LOG, sizeof log - 1, log, NULL);
    error_set(err, RIFFLE_ERR_DEVICE, "OpenCL error %d while compiling the kernels for %s: %s",
              (int)status, device->info.name, log);
    cl->clReleaseProgram(program);
    return false;
}

/* Fills `opened`. The caller holds the lock. */
static bool open_device(struct riffle_error *err)
{
    assert(!opened.program);
    struct opencl_devices list;
    cl_device_id ids[OPENCL_MAX_DEVICES] = {0};
    if (list_devices(&list, ids, err) != RIFFLE_OK)
        return false;
    cl_int status;
    opened.cl = opencl_api(err);
    opened.id = ids[list.chosen];
    opened.info = list.items[list.chosen];
    opened.context = opened.cl->clCreateContext(NULL, 1, &opened.id, NULL, NULL, &status);
    if (!opencl_ok(status, "opening the device", err))
        return false;
    if (compile(&opened, err))
        return true;
    opened.cl->clReleaseContext(opened.context);
    return false;
}

/* Drivers start threads, and their compilers install handlers for SIGHUP, SIGTERM and others. So
 * a driver is entered with signals blocked, which its threads inherit, and afterwards the
 * program's own handlers and signal stack are put back. */
struct saved_signals {
    sigset_t mask;
    stack_t stack;
    struct sigaction actions[32];
};

static void enter_driver(struct saved_signals *saved)
{
    sigset_t all;
    sigfillset(&all);
    sigdelset(&all, SIGBUS); /* A fault in a mapped input must reach its handler. */
    pthread_mutex_lock(&lock);
    pthread_sigmask(SIG_SETMASK, &all, &saved->mask);
    sigaltstack(NULL, &saved->stack);
    for (int number = 1; number < (int)ARRAY_LEN(saved->actions); number++)
        sigaction(number, NULL, &saved->actions[number]);
}

static void leave_driver(const struct saved_signals *saved)
{
    for (int number = 1; number < (int)ARRAY_LEN(saved->actions); number++) {
        struct sigaction now;
        if (sigaction(number, NULL, &now) == 0 &&
            now.sa_handler != saved->actions[number].sa_handler)
            sigaction(number, &saved->actions[number], NULL);
    }
    sigaltstack(&saved->stack, NULL);
    pthread_sigmask(SIG_SETMASK, &saved->mask, NULL);
    pthread_mutex_unlock(&lock);
}

enum riffle_code opencl_list_devices(struct opencl_devices *out, struct riffle_error *err)
{
    struct saved_signals saved;
    cl_device_id ids[OPENCL_MAX_DEVICES];
    enter_driver(&saved);
    enum riffle_code code = list_devices(out, ids, err);
    leave_driver(&saved);
    return code;
}

const struct opencl_device *opencl_device(struct riffle_error *err)
{
    struct saved_signals saved;
    enter_driver(&saved);
    bool usable = opened.program || open_device(err);
    leave_driver(&saved);
    return usable ? &opened : NULL;
}
