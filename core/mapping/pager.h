/* Keeps only the part of a mapped file that is being scanned in memory. */
#ifndef RIFFLE_MAPPING_PAGER_H
#define RIFFLE_MAPPING_PAGER_H
#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct pager {
    uint8_t *start;
    size_t len;
    uint64_t next_sweep;
    bool has_thread;
    pthread_t thread;

    pthread_mutex_t lock; /* Guards the rest. */
    pthread_cond_t moved;
    size_t done, released;
    bool stopping;
};

void pager_init(struct pager *pager, uint8_t *start, size_t len);
void pager_fini(struct pager *pager);

/* Says that the scan has come this far. A page that it reads again simply comes back. */
void pager_advance(struct pager *pager, uint64_t done);
#endif
