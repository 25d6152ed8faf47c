#include "tests/bench/workload.h"

#include <errno.h>
#include <jansson.h>
#include <limits.h>
#include <sys/stat.h>

#include "tests/bench/harness.h"

struct workload_input input_read(const char *folder, const char *name)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", name[0] == '/' ? "" : folder, name);
    FILE *file = fopen(path, "rbe");
    struct stat info;
    if (!file || fstat(fileno(file), &info))
        die("%s: %s", path, strerror(errno));
    struct workload_input input = {must(calloc((size_t)info.st_size + 1, 1)), (size_t)info.st_size};
    if (!input.len || fread(input.data, 1, input.len, file) != input.len)
        die("%s: the file is empty or cannot be read", path);
    fclose(file);
    return input;
}

static struct workload read_workload(const char *folder, json_t *entry, size_t index)
{
    const char *name, *rules, *input, *report = "all";
    json_int_t item_size = 0, matches = -1;
    json_error_t error;
    if (json_unpack_ex(entry, &error, 0, "{s:s, s:s, s:s, s?s, s?I, s?I}", "name", &name, "rules",
                       &rules, "input", &input, "report", &report, "item_size", &item_size,
                       "matches", &matches))
        die("%s/workloads.json: entry %zu: %s", folder, index + 1, error.text);
    bool first = strcmp(report, "first") == 0;
    if ((!first && strcmp(report, "all") != 0) || item_size < 0)
        die("%s: expected a report of all or first, and an item_size of 0 or more", name);
    struct workload_input text = input_read(folder, rules);
    struct workload workload = {
        .rules = patterns_parse(rules, (char *)text.data, text.len),
        .input = input_read(folder, input),
        .report = first ? RIFFLE_REPORT_FIRST : RIFFLE_REPORT_ALL,
        .item_size = (size_t)item_size,
        .expected = matches,
    };
    snprintf(workload.name, sizeof workload.name, "%s", name);
    return workload;
}

void workloads_read(struct workloads *list, const char *folder)
{
    struct workload_input text = input_read(folder, "workloads.json");
    json_error_t error;
    json_t *root = json_loadb((const char *)text.data, text.len, 0, &error);
    if (!root)
        die("%s/workloads.json:%d: %s", folder, error.line, error.text);
    if (!json_array_size(root))
        die("%s/workloads.json: expected a list of workloads", folder);
    for (size_t i = 0; i < json_array_size(root); i++)
        workloads_add(list, read_workload(folder, json_array_get(root, i), i));
    json_decref(root);
    free(text.data);
}

void workloads_add(struct workloads *list, struct workload workload)
{
    if (!ARRAY_RESERVE(list->items, list->capacity, list->count + 1))
        die("out of memory");
    list->items[list->count++] = workload;
}

void workloads_fini(struct workloads *list)
{
    for (size_t i = 0; i < list->count; i++) {
        patterns_fini(&list->items[i].rules);
        free(list->items[i].input.data);
    }
    free(list->items);
}

struct workload workload_variant(const struct workload *base, const char *suffix)
{
    struct workload variant = *base;
    snprintf(variant.name, sizeof variant.name, "%.60s/%.30s", base->name, suffix);
    variant.expected = -1;
    return variant;
}

struct workload_input input_repeat(struct workload_input input, size_t times)
{
    struct workload_input repeated = {must(malloc(input.len * times)), input.len * times};
    for (size_t i = 0; i < times; i++)
        memcpy(repeated.data + i * input.len, input.data, input.len);
    return repeated;
}
