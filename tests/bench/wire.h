/* A riffled of the benchmark's own, and a client that adds little to what is measured. */
#ifndef RIFFLE_BENCH_WIRE_H
#define RIFFLE_BENCH_WIRE_H
#include <sys/types.h>

#include "proto/address.h"
#include "proto/json/buffer.h"

struct wire_daemon {
    pid_t pid;
    char folder[32];
    struct address address;
};

/* Runs $RIFFLE_BUILD/riffled. It ends with this process at the latest. */
struct wire_daemon wire_start(void);
void wire_stop(struct wire_daemon *daemon);

/* The most memory that it has held since the last call. */
size_t wire_peak_bytes(const struct wire_daemon *daemon);

int wire_connect(const struct wire_daemon *daemon);

/* Sends the line with a descriptor beside it. */
void wire_pass(int socket, const char *line, int fd);

/* Sends the bytes while it reads, until `count` lines have come. They replace those in *replies. */
void wire_exchange(int socket, const void *requests, size_t len, size_t count,
                   struct buffer *replies);

/* The matches, or the sum of the counts, in all the replies. Dies on an error. */
uint64_t wire_count_matches(const struct buffer *replies);

/* Seconds to push the bytes through a Unix socket to a thread that only reads them. */
double wire_socket_seconds(const void *bytes, size_t len);
#endif
