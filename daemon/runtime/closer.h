/* Closes descriptors that a client has had a hand in. Such a close() can block for as long as the
 * client likes: a socket may have SO_LINGER, a Unix socket may hold one of those unread, and a file
 * may be on FUSE. So a loop never closes one itself. */
#ifndef RIFFLE_DAEMON_RUNTIME_CLOSER_H
#define RIFFLE_DAEMON_RUNTIME_CLOSER_H
#include <stdbool.h>
#include <time.h>

/* Starts and stops the closing threads, of which the process has one group. While they do not run,
 * closer_close() closes at once. closer_stop() finishes what is queued. */
bool closer_start(void);
void closer_stop(void);

/* From any thread: takes the descriptor, and returns at once. Accepts -1. */
void closer_close(int fd);

/* For a worker: closes it before returning, without waiting for a socket that lingers. */
void closer_close_here(int fd);

/* The same as closer_close() for a client's own connection, which is closed here and now when that
 * is safe. */
void closer_close_connection(int fd);

/* Between these two calls the calling thread gets a harmless signal every few milliseconds, which
 * ends any wait for a lingering socket. Its other system calls may fail with EINTR. */
struct closer_alarm {
    timer_t timer;
    bool armed;
};
void closer_alarm_start(struct closer_alarm *alarm);
void closer_alarm_stop(struct closer_alarm *alarm);
#endif
