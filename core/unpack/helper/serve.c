#include "core/unpack/helper/serve.h"

#include <errno.h>
#include <iconv.h>
#include <locale.h>
#include <seccomp.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

#include "core/unpack/format.h"
#include "core/unpack/helper/readers.h"
#include "core/unpack/helpers.h"

/* Enough for the dictionaries of xz -9, zstd --long and 7-Zip's highest setting. */
#define MAX_HEAP_BYTES ((rlim_t)512 << 20)

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define SANITIZED true
#elif defined(__has_feature)
#define SANITIZED (__has_feature(address_sanitizer) || __has_feature(thread_sanitizer))
#else
#define SANITIZED false
#endif

static bool limit(int resource, rlim_t most)
{
    struct rlimit now;
    if (getrlimit(resource, &now))
        return false;
    most = MIN(most, now.rlim_cur);
    return setrlimit(resource, &(struct rlimit){most, most}) == 0;
}

/* Leaves the process its socket and its memory. It cannot open a file, make a socket, start a
 * process or a thread, send a signal, or map code. Any other call fails with EPERM. */
static bool filter_system_calls(void)
{
    static const int allowed[] = {
        SCMP_SYS(sendto),        SCMP_SYS(recvfrom),
        SCMP_SYS(send),          SCMP_SYS(recv),
        SCMP_SYS(brk),           SCMP_SYS(munmap),
        SCMP_SYS(mremap),        SCMP_SYS(madvise),
        SCMP_SYS(futex),         SCMP_SYS(setitimer),
        SCMP_SYS(clock_gettime), SCMP_SYS(getrandom),
        SCMP_SYS(rt_sigreturn),  SCMP_SYS(restart_syscall),
        SCMP_SYS(exit_group),
    };
    static const int mapping[] = {SCMP_SYS(mmap), SCMP_SYS(mmap2), SCMP_SYS(mprotect)};
    scmp_filter_ctx filter = seccomp_init(SCMP_ACT_ERRNO(EPERM));
    bool ok = filter;
    for (size_t i = 0; ok && i < ARRAY_LEN(allowed); i++)
        ok = seccomp_rule_add(filter, SCMP_ACT_ALLOW, allowed[i], 0) == 0;
    for (size_t i = 0; ok && i < ARRAY_LEN(mapping); i++)
        ok = seccomp_rule_add(filter, SCMP_ACT_ALLOW, mapping[i], 1,
                              SCMP_A2(SCMP_CMP_MASKED_EQ, PROT_EXEC, 0)) == 0;
    ok = ok && seccomp_load(filter) == 0; /* This sets no_new_privs too. */
    seccomp_release(filter);
    return ok;
}

static bool confine(void)
{
    /* A sanitizer's shadow memory would count as heap. */
    return limit(RLIMIT_CORE, 0) && limit(RLIMIT_FSIZE, 0) && limit(RLIMIT_NOFILE, 0) &&
           (SANITIZED || limit(RLIMIT_DATA, MAX_HEAP_BYTES)) && filter_system_calls();
}

/* Loads what the C library would otherwise open later, in order to give names in UTF-8. The
 * converters stay open, which keeps their modules loaded. */
static void load_character_sets(void)
{
    static iconv_t converters[2];
    setlocale(LC_CTYPE, "C.UTF-8");
    converters[0] = iconv_open("UTF-8", "UTF-16LE");
    converters[1] = iconv_open("UTF-8", "UTF-16BE");
    (void)converters;
    tzset();
}

static _Noreturn void serve(void)
{
    prctl(PR_SET_NAME, HELPER_NAME);
    struct helper_port port = {.memory = mmap(NULL, sizeof *port.memory, PROT_READ | PROT_WRITE,
                                              MAP_SHARED, HELPER_MEMORY_FD, 0)};
    if (port.memory == MAP_FAILED)
        _exit(1);
    for (int fd = 0; fd <= HELPER_MEMORY_FD; fd++)
        if (fd != HELPER_SOCKET_FD)
            close(fd);
    load_character_sets();
    const char *no_libarchive = helper_load_libarchive();
    bool confined = confine();
    for (;;) {
        port_begin(&port);
        if (!confined)
            port_problem(&port, RECORD_PROBLEM, UNPACK_FAILED,
                         "the helper cannot confine itself; it needs seccomp filters");
        else if (port.job.codec == CODEC_GZIP)
            helper_read_gzip(&port);
        else if (no_libarchive)
            port_problem(&port, RECORD_PROBLEM, UNPACK_FAILED, no_libarchive);
        else
            helper_read_with_libarchive(&port);
        port_end(&port);
    }
}

void unpack_helper_enter(int argc, char **argv)
{
    if (argc == 1 && strcmp(argv[0], HELPER_NAME) == 0)
        serve();
    helpers_allow();
}
