/* A helper is this same program, started again under another name. So there is no second file to
 * install or to find, and the two sides are always of one version, even after an upgrade has
 * replaced the file. It is not a plain fork, which would hold other clients' data. */
#include "core/unpack/helpers.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <spawn.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "core/base/cpu.h"
#include "core/base/util.h"

enum {
    MAX_JOBS = 1000,   /* After this many archives a helper is replaced. */
    SPARE_HELPERS = 2, /* Kept idle besides one for each CPU. */
};

static bool can_be_helper; /* Set before any thread starts. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct unpack_helper *idle; /* Under lock, as is its count. The last one used is first. */
static unsigned idle_count;

/* The helper gets no variable but those that its loader and a sanitizer need. */
static void choose_environment(char *chosen[], size_t most)
{
    static const char *const kept[] = {
        "LD_LIBRARY_PATH=", "ASAN_OPTIONS=", "UBSAN_OPTIONS=", "TSAN_OPTIONS="};
    size_t count = 0;
    chosen[count++] = (char *)"TZ=UTC0";
    for (char **variable = environ; *variable && count + 1 < most; variable++)
        for (size_t i = 0; i < ARRAY_LEN(kept) && count + 1 < most; i++)
            if (strncmp(*variable, kept[i], strlen(kept[i])) == 0)
                chosen[count++] = *variable;
    chosen[count] = NULL;
}

/* Starts the process, and returns 0 or an errno. It gets a process group of its own, so that an
 * interrupt from the terminal does not end it while the daemon finishes its requests. */
static int spawn(pid_t *pid, int socket, int memory)
{
    char *arguments[] = {(char *)HELPER_NAME, NULL}, *environment[8];
    choose_environment(environment, ARRAY_LEN(environment));
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t none, all;
    sigemptyset(&none);
    sigfillset(&all);
    posix_spawn_file_actions_init(&actions);
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &none);
    posix_spawnattr_setsigdefault(&attributes, &all);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF |
                                              POSIX_SPAWN_SETPGROUP);
    /* The memory's descriptor may be the number that the socket's is to become, so it moves first.
     */
    int parked = socket == STDIN_FILENO ? STDOUT_FILENO : STDIN_FILENO;
    int rc = posix_spawn_file_actions_adddup2(&actions, memory, parked);
    rc = rc ? rc : posix_spawn_file_actions_adddup2(&actions, socket, HELPER_SOCKET_FD);
    rc = rc ? rc : posix_spawn_file_actions_adddup2(&actions, parked, HELPER_MEMORY_FD);
    rc = rc ? rc : posix_spawn_file_actions_addclosefrom_np(&actions, HELPER_MEMORY_FD + 1);
    if (!rc) {
        rc = posix_spawn(pid, "/proc/self/exe", &actions, &attributes, arguments, environment);
        /* A chroot may have no /proc. */
        if (rc == ENOENT)
            rc = posix_spawn(
                pid, (const char *)getauxval(AT_EXECFN), // NOLINT(performance-no-int-to-ptr)
                &actions, &attributes, arguments, environment);
    }
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return rc;
}

static struct unpack_helper *start_helper(void)
{
    int sockets[2] = {-1, -1}, rc;
    void *memory = MAP_FAILED;
    struct unpack_helper *helper = calloc(1, sizeof *helper);
    int fd = memfd_create(HELPER_NAME, MFD_CLOEXEC | MFD_ALLOW_SEALING);
    if (!helper || fd < 0 || ftruncate(fd, sizeof *helper->memory) ||
        fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) ||
        (memory = mmap(NULL, sizeof *helper->memory, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0)) ==
            MAP_FAILED ||
        socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, sockets))
        rc = errno ? errno : ENOMEM;
    else
        rc = spawn(&helper->pid, sockets[1], fd);
    if (fd >= 0)
        close(fd);
    if (sockets[1] >= 0)
        close(sockets[1]);
    if (!rc) {
        helper->socket = sockets[0];
        helper->memory = memory;
        return helper;
    }
    if (sockets[0] >= 0)
        close(sockets[0]);
    if (memory != MAP_FAILED)
        munmap(memory, sizeof *helper->memory);
    free(helper);
    errno = rc;
    return NULL;
}

static struct unpack_helper *take_idle(void)
{
    pthread_mutex_lock(&lock);
    struct unpack_helper *helper = idle;
    if (helper) {
        idle = helper->next_idle;
        idle_count--;
    }
    pthread_mutex_unlock(&lock);
    return helper;
}

struct unpack_helper *helper_acquire(void)
{
    if (!can_be_helper) {
        errno = ENOSYS;
        return NULL;
    }
    for (struct unpack_helper *helper; (helper = take_idle()); helper_kill(helper)) {
        /* An idle helper says nothing, so anything to read means that it has died. */
        struct pollfd event = {.fd = helper->socket, .events = POLLIN};
        if (poll(&event, 1, 0) == 0)
            return helper;
    }
    return start_helper();
}

void helper_release(struct unpack_helper *helper)
{
    pthread_mutex_lock(&lock);
    bool kept = ++helper->jobs < MAX_JOBS &&
                (idle_count < SPARE_HELPERS || idle_count < SPARE_HELPERS + cpu_count());
    if (kept) {
        helper->next_idle = idle;
        idle = helper;
        idle_count++;
    }
    pthread_mutex_unlock(&lock);
    if (!kept)
        helper_kill(helper);
}

int helper_kill(struct unpack_helper *helper)
{
    int status = 0;
    kill(helper->pid, SIGKILL);
    while (waitpid(helper->pid, &status, 0) < 0 && errno == EINTR)
        continue;
    close(helper->socket);
    munmap(helper->memory, sizeof *helper->memory);
    free(helper);
    return status;
}

static void stop_idle_helpers(void)
{
    for (struct unpack_helper *helper; (helper = take_idle());)
        helper_kill(helper);
}

void helpers_allow(void)
{
    can_be_helper = true;
    atexit(stop_idle_helpers);
}
