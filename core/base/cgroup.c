/* Each line of /proc/self/cgroup is "NUMBER:CONTROLLERS:PATH". The group's files are under
 * /sys/fs/cgroup/CONTROLLERS/PATH, where version 2 has no controllers. A container often sees its
 * own group at the top while PATH is still the host's, which the walk to the top also covers. */
#include "core/base/cgroup.h"

#include <limits.h>
#include <stdio.h>

#include "core/base/util.h"

/* Reads up to two numbers from a file. Those that are absent, such as "max", become 0. */
static void read_numbers(const char *folder, const char *name, long long numbers[2])
{
    char path[PATH_MAX + 32], text[64] = "", *rest;
    snprintf(path, sizeof path, "%s/%s", folder, name);
    FILE *file = fopen(path, "re");
    if (file && !fgets(text, sizeof text, file))
        text[0] = '\0';
    if (file)
        fclose(file);
    numbers[0] = strtoll(text, &rest, 10);
    numbers[1] = strtoll(rest, NULL, 10);
}

static unsigned quota_of(const char *folder, bool version_2)
{
    long long quota[2], period[2];
    read_numbers(folder, version_2 ? "cpu.max" : "cpu.cfs_quota_us", quota);
    period[0] = quota[1];
    if (!version_2)
        read_numbers(folder, "cpu.cfs_period_us", period);
    if (quota[0] <= 0 || period[0] <= 0)
        return UINT_MAX;
    return (unsigned)MIN((quota[0] - 1) / period[0] + 1, (long long)UINT_MAX);
}

/* The tightest quota on the way from the group to the top. */
static unsigned quota_above(const char *root, const char *controllers, const char *group)
{
    char folder[PATH_MAX];
    int top = snprintf(folder, sizeof folder, "%s/sys/fs/cgroup/%s", root, controllers);
    if (top < 0 || (size_t)top + strlen(group) >= sizeof folder)
        return UINT_MAX;
    memcpy(folder + top, group, strlen(group) + 1);
    for (unsigned least = UINT_MAX;;) {
        unsigned here = quota_of(folder, !*controllers);
        least = MIN(least, here);
        char *slash = strrchr(folder + top, '/');
        if (!slash)
            return least;
        *slash = '\0';
    }
}

static bool lists_cpu(const char *controllers)
{
    char list[256];
    snprintf(list, sizeof list, ",%s,", controllers);
    return strstr(list, ",cpu,");
}

unsigned cgroup_cpu_quota(const char *root)
{
    char line[PATH_MAX];
    unsigned least = UINT_MAX;
    snprintf(line, sizeof line, "%s/proc/self/cgroup", root);
    FILE *file = fopen(line, "re");
    if (!file)
        return least;
    while (fgets(line, sizeof line, file)) {
        char *rest = line;
        strsep(&rest, ":");
        const char *controllers = strsep(&rest, ":"), *group = strsep(&rest, "\n");
        if (group && (!*controllers || lists_cpu(controllers))) {
            unsigned quota = quota_above(root, controllers, group);
            least = MIN(least, quota);
        }
    }
    fclose(file);
    return least;
}
