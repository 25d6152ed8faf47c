/* CPU quotas, read from a made-up /proc and /sys. */
#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>

#include "core/base/cgroup.h"
#include "tests/support/support.h"

static const struct {
    const char *name, *groups;
    unsigned quota;
    const char *files[2][2]; /* Paths under /sys/fs/cgroup, and their contents. */
} cases[] = {
    {"no files", "0::/a\n", UINT_MAX, {{0}}},
    {"no quota", "0::/a\n", UINT_MAX, {{"a/cpu.max", "max 100000\n"}}},
    {"rounded up", "0::/a\n", 2, {{"a/cpu.max", "150000 100000\n"}}},
    {"a tighter parent", "0::/a/b\n", 3, {{"a/b/cpu.max", "8 1\n"}, {"a/cpu.max", "3 1\n"}}},
    {"another group's", "0::/a\n", UINT_MAX, {{"b/cpu.max", "1 1\n"}}},
    {"version 1, seen from a container",
     "5:cpuset:/x\n4:cpu,cpuacct:/docker/x\n",
     1,
     {{"cpu,cpuacct/cpu.cfs_quota_us", "50000\n"}, {"cpu,cpuacct/cpu.cfs_period_us", "100000\n"}}},
    {"version 1 without a quota",
     "4:cpu:/\n",
     UINT_MAX,
     {{"cpu/cpu.cfs_quota_us", "-1\n"}, {"cpu/cpu.cfs_period_us", "100000\n"}}},
};

static void put(const char *root, const char *folder, const char *name, const char *text)
{
    char path[256];
    snprintf(path, sizeof path, "%s/%s/%s", root, folder, name);
    for (char *slash = path; (slash = strchr(slash + 1, '/')); *slash = '/') {
        *slash = '\0';
        mkdir(path, 0700);
    }
    FILE *file = fopen(path, "w");
    ck_assert(file && fputs(text, file) >= 0 && fclose(file) == 0);
}

static int remove_one(const char *path, const struct stat *status, int type, struct FTW *place)
{
    return remove(path);
}

START_TEST(the_tightest_quota_counts)
{
    char root[] = "/tmp/riffle-XXXXXX";
    ck_assert(mkdtemp(root));
    put(root, "proc/self", "cgroup", cases[_i].groups);
    for (size_t i = 0; i < 2 && cases[_i].files[i][0]; i++)
        put(root, "sys/fs/cgroup", cases[_i].files[i][0], cases[_i].files[i][1]);
    unsigned quota = cgroup_cpu_quota(root);
    nftw(root, remove_one, 8, FTW_DEPTH | FTW_PHYS);
    ck_assert_msg(quota == cases[_i].quota, "%s: %u", cases[_i].name, quota);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, the_tightest_quota_counts, 0, ARRAY_LEN(cases));
}
