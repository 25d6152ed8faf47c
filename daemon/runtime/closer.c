/* The closing threads are workers of their own, so that a request never queues behind a close. The
 * kernel stops waiting for a lingering socket once a signal is pending, and goes on sending its
 * bytes in the background. That bounds the wait without changing the client's socket. */
#include "daemon/runtime/closer.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "daemon/runtime/clock.h"
#include "daemon/runtime/workers.h"

#ifndef sigev_notify_thread_id /* glibc has this name only from 2.41. */
#define sigev_notify_thread_id _sigev_un._tid
#endif

#define ALARM_SIGNAL SIGURG /* Nothing else uses it, and it is ignored by default. */
#define ALARM_INTERVAL (5 * MILLISECOND)

enum {
    MAX_THREADS = 16
};

struct closing {
    struct loop_task task;
    int fd;
};

static struct workers *closers; /* Set before other threads start, and cleared after they end. */

static void on_alarm(int number)
{
}

bool closer_start(void)
{
    sigaction(ALARM_SIGNAL, &(struct sigaction){.sa_handler = on_alarm, .sa_flags = SA_RESTART},
              NULL);
    closers = workers_new(MAX_THREADS, 0);
    return closers;
}

void closer_stop(void)
{
    workers_free(closers);
    closers = NULL;
}

void closer_alarm_start(struct closer_alarm *alarm)
{
    const struct timespec interval = clock_timespec(ALARM_INTERVAL);
    struct sigevent event = {.sigev_notify = SIGEV_THREAD_ID, .sigev_signo = ALARM_SIGNAL};
    event.sigev_notify_thread_id = gettid();
    alarm->armed = timer_create(CLOCK_MONOTONIC, &event, &alarm->timer) == 0;
    if (alarm->armed)
        timer_settime(alarm->timer, 0, &(struct itimerspec){interval, interval}, NULL);
}

void closer_alarm_stop(struct closer_alarm *alarm)
{
    if (alarm->armed)
        timer_delete(alarm->timer);
    alarm->armed = false;
}

void closer_close_here(int fd)
{
    struct closer_alarm alarm;
    closer_alarm_start(&alarm);
    close(fd);
    closer_alarm_stop(&alarm);
}

static void run(struct loop_task *task)
{
    closer_close_here(((struct closing *)task)->fd);
    free(task);
}

void closer_close(int fd)
{
    if (fd < 0)
        return;
    struct closing *closing = closers ? malloc(sizeof *closing) : NULL;
    if (!closing) {
        closer_close_here(fd);
        return;
    }
    *closing = (struct closing){.task.run = run, .fd = fd};
    workers_submit(closers, &closing->task);
}

/* Descriptors travel only with bytes, and after the shutdown no more of those can come. */
void closer_close_connection(int fd)
{
    int unread = 0;
    shutdown(fd, SHUT_RD);
    if (ioctl(fd, FIONREAD, &unread) == 0 && unread > 0)
        closer_close(fd);
    else
        close(fd);
}
