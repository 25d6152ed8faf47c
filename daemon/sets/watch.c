#include "daemon/sets/watch.h"

#include <sys/stat.h>
#include <xxhash.h>

#include "core/base/files.h"
#include "core/base/util.h"

/* A file that cannot be examined adds only its name, so that its return is seen as a change. */
static uint64_t add_file(uint64_t stamp, const char *path)
{
    struct stat status;
    stamp = XXH3_64bits_withSeed(path, strlen(path), stamp);
    if (stat(path, &status) != 0)
        return stamp;
    const uint64_t facts[] = {
        status.st_dev,
        status.st_ino,
        (uint64_t)status.st_size,
        (uint64_t)status.st_mtim.tv_sec,
        (uint64_t)status.st_mtim.tv_nsec,
        (uint64_t)status.st_ctim.tv_sec,
        (uint64_t)status.st_ctim.tv_nsec,
    };
    return XXH3_64bits_withSeed(facts, sizeof facts, stamp);
}

uint64_t watch_stamp(const char *const *paths, size_t count)
{
    uint64_t stamp = 0;
    for (size_t i = 0; i < count; i++) {
        struct file_list files;
        struct riffle_error err;
        if (!paths[i] || files_list(paths[i], &files, &err) != RIFFLE_OK)
            continue;
        for (size_t k = 0; k < files.count; k++)
            stamp = add_file(stamp, files.paths[k]);
        file_list_fini(&files);
    }
    return stamp;
}
