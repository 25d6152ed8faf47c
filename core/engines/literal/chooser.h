/* Chooses among a matcher's banks by what they cost on the input at hand.
 *
 * Each worker counts the bytes that it filters and the candidates that they yield, and prices them
 * with cost.h. At the end of each epoch it may give another bank the next one as a trial, and keeps
 * that bank if it was cheaper.
 *
 * Trials are paid from an account, into which goes a small share of what scanning costs. Changing
 * banks and whatever a trial loses come out of it, and no trial starts while it is overdrawn. So
 * no input can make a worker thrash: trials add about that share to its time, at most. The one
 * exception is the way back to the usual bank from a flood of candidates, which never waits.
 *
 * The other banks are built by the first worker that wants one, once it has wanted it long enough
 * to make that worth while. No worker waits for another's build. */
#ifndef RIFFLE_LITERAL_CHOOSER_H
#define RIFFLE_LITERAL_CHOOSER_H
#include <stdatomic.h>

#include "core/engines/literal/bank.h"

enum {
    /* The banks form a ladder. Each rung is made for input that is more like the literals than the
     * one below, and costs more where there are no candidates. Some rungs may be missing. */
    BANK_RUNGS = 5,
    BANK_USUAL = 3,         /* The rung that is built with the matcher. */
    BANK_TEXT = BANK_RUNGS, /* The bank for text is no rung: the scan takes it where it is right. */
    BANK_PLACES,
    CHOOSER_EPOCH_BYTES = 8192
};

/* The banks of one matcher, which all workers share. */
struct literal_banks {
    _Atomic(struct literal_bank *)
        built[BANK_PLACES]; /* Each is stored once, with release order. */
    atomic_bool
        claimed[BANK_PLACES]; /* A worker has built the bank, is doing so, or has given up. */
    const struct literal_group *groups;
    uint64_t build_after; /* The bytes that a worker has wanted one for, before it builds it. */
    atomic_size_t spare_bytes; /* That further banks may take. */
    enum isa isa;
};

/* One worker's choice. */
struct literal_chooser {
    const struct literal_bank *bank; /* The one to use now. */
    /* This epoch so far: its bytes, and the cycles of filtering and of candidates. */
    size_t bytes;
    float filtering, checking;

    unsigned rung, settled;  /* They differ during a trial. */
    float costs[BANK_RUNGS]; /* Cycles for each byte, as last seen. 0 before that. */
    float account;           /* In cycles. */
    uint64_t
        wanted_for[2]; /* The bytes on which a lower rung looked promising, and a higher one. */
    unsigned trials;
};

/* Takes the usual bank. The matcher has `bytes` with it, and may have `max_bytes`. */
void literal_banks_init(struct literal_banks *banks, struct literal_bank *usual,
                        const struct literal_group *groups, size_t literal_count, size_t bytes,
                        size_t max_bytes, enum isa isa);
size_t literal_banks_bytes(const struct literal_banks *banks);
void literal_banks_fini(struct literal_banks *banks);

/* Returns a rung's bank, building it if no worker has tried to. NULL if there is none, or none yet.
 */
const struct literal_bank *literal_banks_get(struct literal_banks *banks, unsigned rung);

void literal_chooser_init(struct literal_chooser *chooser, struct literal_banks *banks);

void literal_chooser_end_epoch(struct literal_chooser *chooser, struct literal_banks *banks);

/* Notes that a block has been scanned and its costs added. It may change `bank`. */
static inline void literal_chooser_count(struct literal_chooser *chooser,
                                         struct literal_banks *banks, size_t bytes)
{
    chooser->bytes += bytes;
    if (UNLIKELY(chooser->bytes >= CHOOSER_EPOCH_BYTES))
        literal_chooser_end_epoch(chooser, banks);
}
#endif
