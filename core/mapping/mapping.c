/* Reading a mapped page past the end of a file that has shrunk raises SIGBUS. The handler finds the
 * mapping in a fixed table, lays zero pages over it and marks it, so the scan goes on to its next
 * check and then fails like any other. Atomics here are sequentially consistent. */
#include "core/mapping/mapping.h"

#include <errno.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "core/base/util.h"
#include "core/mapping/pager.h"

#ifdef SYS_mmap2
#define MAP_CALL SYS_mmap2
#else
#define MAP_CALL SYS_mmap
#endif
#define HOLE_BYTES ((off_t)1 << 20) /* A multiple of any page size. */

enum {
    MOST_MAPPINGS = 1024,
    MOST_HOLES = 32,
    ZERO_PAGES = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED | MAP_NORESERVE,
};

struct mapping {
    atomic_bool taken, damaged;
    uint8_t *_Atomic start; /* Set after `len`, and cleared before the unmapping. */
    atomic_size_t len;
    struct pager pager;
    int fd;
};

static struct mapping mappings[MOST_MAPPINGS];

static void on_bus_error(int number, siginfo_t *info, void *argument)
{
    int saved = errno;
    for (struct mapping *mapping = mappings; mapping < mappings + MOST_MAPPINGS; mapping++) {
        uint8_t *start = mapping->start;
        size_t len = mapping->len;
        if (!start || (uintptr_t)info->si_addr - (uintptr_t)start >= len || start != mapping->start)
            continue;
        mapping->damaged = true;
        /* Not mmap(), which ThreadSanitizer takes for a write that races with the scan. */
        if (syscall(MAP_CALL, start, len, PROT_READ, ZERO_PAGES, -1, 0L) == -1)
            break;
        errno = saved;
        return;
    }
    signal(SIGBUS, SIG_DFL);
    raise(SIGBUS);
}

/* Reading a mapped hole would give it memory, which on tmpfs it would keep. */
static void cover_holes(uint8_t *start, int fd, off_t size)
{
    off_t position = lseek(fd, 0, SEEK_CUR), data = 0;
    for (int covered = 0, looked = 0; covered < MOST_HOLES && looked < 64 * MOST_HOLES; looked++) {
        off_t hole = lseek(fd, data, SEEK_HOLE);
        if (hole < 0 || hole >= size)
            break;
        data = lseek(fd, hole, SEEK_DATA);
        if (data < 0 && errno != ENXIO)
            break;
        data = data < 0 ? size : MIN(data, size);
        off_t from = (hole + HOLE_BYTES - 1) / HOLE_BYTES * HOLE_BYTES;
        off_t to = data / HOLE_BYTES * HOLE_BYTES;
        if (from < to)
            covered +=
                mmap(start + from, (size_t)(to - from), PROT_READ, ZERO_PAGES, -1, 0) != MAP_FAILED;
    }
    lseek(fd, position, SEEK_SET);
}

struct mapping *mapping_open(int fd, const struct stat *status)
{
    /* Each time, because an OpenCL compiler may have put its own handler there. */
    struct sigaction action = {.sa_sigaction = on_bus_error, .sa_flags = SA_SIGINFO};
    size_t len = (size_t)status->st_size;
    if ((off_t)len != status->st_size || sigaction(SIGBUS, &action, NULL) != 0)
        return NULL;
    struct mapping *mapping = mappings;
    while (atomic_exchange(&mapping->taken, true)) {
        if (++mapping == mappings + MOST_MAPPINGS)
            return NULL;
    }
    uint8_t *start = mmap(NULL, len, PROT_READ, MAP_SHARED, fd, 0);
    if (start == MAP_FAILED) {
        mapping->taken = false;
        return NULL;
    }
    if (status->st_size - status->st_blocks * 512 >= HOLE_BYTES)
        cover_holes(start, fd, status->st_size);
    mapping->fd = fd;
    mapping->damaged = false;
    mapping->len = len;
    mapping->start = start;
    pager_init(&mapping->pager, start, len);
    return mapping;
}

const uint8_t *mapping_bytes(const struct mapping *mapping)
{
    return mapping->start;
}

void mapping_advance(struct mapping *mapping, uint64_t done)
{
    pager_advance(&mapping->pager, done);
}

bool mapping_is_intact(const struct mapping *mapping)
{
    return !mapping->damaged;
}

bool mapping_close(struct mapping *mapping)
{
    struct stat status;
    pager_fini(&mapping->pager);
    bool intact = !mapping->damaged && fstat(mapping->fd, &status) == 0 &&
                  (uint64_t)status.st_size >= mapping->len;
    munmap(atomic_exchange(&mapping->start, NULL), mapping->len);
    mapping->taken = false;
    return intact;
}
