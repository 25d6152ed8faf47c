/* riffle devices: the OpenCL devices, and which of them the opencl engine uses. */
#include "cli/commands.h"
#include "cli/notices.h"
#include "cli/terminal.h"
#include "core/engines/opencl/opencl.h"
#include "proto/json/buffer.h"

static void print_device(const struct opencl_devices *list, size_t number)
{
    const struct opencl_device_info *info = &list->items[number];
    printf("%zu  %s (%s)%s\n", number, info->name, info->type,
           number == list->chosen ? ", used by engine opencl" : "");
    printf("   %s; %s\n", info->platform, info->version);
    printf("   %u compute unit%s, %s of memory, %s of local memory\n", info->compute_units,
           plural(info->compute_units), format_size((double)info->memory_bytes).text,
           format_size((double)info->local_bytes).text);
    if (info->unusable)
        printf("   Not usable: %s.\n", info->unusable);
}

static void write_device(struct buffer *out, const struct opencl_devices *list, size_t number)
{
    const struct opencl_device_info *info = &list->items[number];
    const char *const texts[][2] = {
        {"name", info->name},       {"type", info->type},         {"platform", info->platform},
        {"version", info->version}, {"unusable", info->unusable},
    };
    buffer_format(out, "{\"number\":%zu,\"chosen\":%s", number,
                  number == list->chosen ? "true" : "false");
    for (size_t i = 0; i < ARRAY_LEN(texts); i++) {
        buffer_format(out, ",\"%s\":", texts[i][0]);
        buffer_string(out, texts[i][1]);
    }
    buffer_format(out, ",\"compute_units\":%u,\"memory_bytes\":%llu,\"local_bytes\":%llu}",
                  info->compute_units, (unsigned long long)info->memory_bytes,
                  (unsigned long long)info->local_bytes);
}

static enum command_status print_json(const struct opencl_devices *list, const char *reason)
{
    struct buffer out = {0};
    buffer_text(&out, "{\"devices\":[");
    for (size_t i = 0; i < list->count; i++) {
        buffer_text(&out, i ? "," : "");
        write_device(&out, list, i);
    }
    buffer_text(&out, "],\"reason\":");
    buffer_string(&out, reason);
    buffer_text(&out, "}\n");
    return print_buffer(&out);
}

static enum command_status run_devices(const struct args *args)
{
    struct opencl_devices list;
    struct riffle_error err;
    const char *reason = opencl_list_devices(&list, &err) == RIFFLE_OK ? NULL : err.message;
    if (args_has(args, "json"))
        return print_json(&list, reason);
    for (size_t i = 0; i < list.count; i++)
        print_device(&list, i);
    if (reason)
        printf("%s\nEvery engine but opencl works without one.\n", reason);
    return STATUS_CLEAN;
}

static const struct command_flag flags[] = {
    {.name = "json", .help = "Print one JSON object"},
    {0},
};

const struct command devices_command = {
    .name = "devices",
    .summary = "List the OpenCL devices",
    .usage = "[--json]",
    .details = "Engine opencl uses the first device that is not the CPU, or else the first.\n"
               "RIFFLE_OPENCL_DEVICE picks another by its number, or is 'none'.\n\n"
               "Examples:\n"
               "  riffle devices\n"
               "  RIFFLE_OPENCL_DEVICE=1 riffle scan --rules urls.txt --engine opencl access.log\n",
    .flags = {flags},
    .run = run_devices,
};
