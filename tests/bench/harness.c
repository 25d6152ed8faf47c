#include "tests/bench/harness.h"

#include <errno.h>
#include <fnmatch.h>
#include <signal.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

bool bench_selects(const struct bench *bench, const char *name)
{
    for (const char *at = bench->only; at && *at; at += strspn(at, ",")) {
        char glob[128];
        size_t len = strcspn(at, ",");
        snprintf(glob, sizeof glob, "%.*s", (int)len, at);
        if (fnmatch(glob, name, FNM_LEADING_DIR) == 0)
            return true;
        at += len;
    }
    return !bench->only;
}

static void print_message(const char *format, va_list values)
{
    fflush(stdout);
    fprintf(stderr, "%s: ", program_invocation_short_name);
    vfprintf(stderr, format, values);
    fputc('\n', stderr);
}

void bench_fail(struct bench *bench, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    print_message(format, values);
    va_end(values);
    bench->failures++;
}

_Noreturn void die(const char *format, ...)
{
    va_list values;
    va_start(values, format);
    print_message(format, values);
    va_end(values);
    exit(2);
}

void *must(void *allocated)
{
    if (!allocated)
        die("out of memory");
    return allocated;
}

static double read_clock(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec + (double)now.tv_nsec * 1e-9;
}

double wall_seconds(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

double cpu_seconds(void)
{
    return read_clock(CLOCK_PROCESS_CPUTIME_ID);
}

double bench_seconds(const struct bench *bench, unsigned threads)
{
    return read_clock(bench->quick && threads == 1 ? CLOCK_THREAD_CPUTIME_ID : CLOCK_MONOTONIC);
}

bool run_time_boxed(void (*task)(const void *context, void *result), const void *context,
                    void *result, size_t size, unsigned seconds)
{
    void *shared = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (shared == MAP_FAILED)
        die("cannot map memory: %s", strerror(errno));
    memcpy(shared, result, size);
    fflush(NULL);
    pid_t child = fork();
    if (child == 0) {
        setitimer(ITIMER_PROF, &(struct itimerval){.it_value.tv_sec = seconds}, NULL);
        task(context, shared);
        _exit(0);
    }
    int status;
    if (child < 0 || waitpid(child, &status, 0) < 0)
        die("cannot run a child process: %s", strerror(errno));
    if (status != 0 && !(WIFSIGNALED(status) && WTERMSIG(status) == SIGPROF))
        die("a child process failed with wait status %d", status);
    memcpy(result, shared, size);
    munmap(shared, size);
    return status == 0;
}
