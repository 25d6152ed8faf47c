#include "core/engines/literal/chooser.h"

#include "core/engines/literal/cost.h"

#define ACCOUNT_SHARE (1.0F / 48) /* Of the cost of scanning, for trials. */
#define CLEAR_GAIN 0.8F /* A bank that cost less than this share is tried again at once. */

enum {
    SWITCH_CYCLES = 1500,             /* For bringing another table into the cache. */
    ACCOUNT_FULL = 4 * SWITCH_CYCLES, /* The account saves up for a few prompt changes. */
    /* A bank is built in about the time that it takes to scan this many bytes. */
    BUILD_BYTES = 96 << 10,
    BUILD_BYTES_PER_LITERAL = 16,
    /* Further banks may take a sixth of the matcher's memory, or this much. */
    LEAST_SPARE_BYTES = 104 << 10,
    /* More literals get only one further bank, since each takes long to build. */
    LADDER_LITERALS_MAX = 4096,
    LONE_RUNG = 1,
    /* The tables for more literals outgrow the cache, and the next best bank is far behind. */
    VARIED_LITERALS_MAX = 1 << 16,
};

/* The last stands for input that is closer to the literals than a draw from their bytes. */
static const float likenesses[BANK_RUNGS] = {0.004F, 0.025F, 0.12F, LIKENESS_USUAL, 3};

void literal_banks_init(struct literal_banks *banks, struct literal_bank *usual,
                        const struct literal_group *groups, size_t literal_count, size_t bytes,
                        size_t max_bytes, enum isa isa)
{
    bool varies = literal_count > 1 && literal_count <= VARIED_LITERALS_MAX;
    for (unsigned rung = 0; rung < BANK_PLACES; rung++) {
        atomic_init(&banks->built[rung], rung == BANK_USUAL ? usual : NULL);
        bool allowed = varies && (literal_count <= LADDER_LITERALS_MAX || rung == LONE_RUNG);
        atomic_init(&banks->claimed[rung], rung == BANK_USUAL || !allowed);
    }
    banks->groups = groups;
    banks->build_after = BUILD_BYTES + BUILD_BYTES_PER_LITERAL * (uint64_t)literal_count;
    atomic_init(&banks->spare_bytes,
                MIN(MAX(bytes / 6, (size_t)LEAST_SPARE_BYTES), max_bytes - MIN(max_bytes, bytes)));
    banks->isa = isa;
}

size_t literal_banks_bytes(const struct literal_banks *banks)
{
    size_t bytes = 0;
    for (unsigned rung = 0; rung < BANK_PLACES; rung++)
        bytes += literal_bank_bytes(atomic_load(&banks->built[rung]));
    return bytes;
}

void literal_banks_fini(struct literal_banks *banks)
{
    for (unsigned rung = 0; rung < BANK_PLACES; rung++)
        literal_bank_free(atomic_load(&banks->built[rung]));
}

const struct literal_bank *literal_banks_get(struct literal_banks *banks, unsigned rung)
{
    if (!atomic_load(&banks->claimed[rung]) && !atomic_exchange(&banks->claimed[rung], true)) {
        const struct literal_bank *nearest =
            rung == BANK_TEXT ? atomic_load(&banks->built[BANK_USUAL]) : NULL;
        for (unsigned other = rung; !nearest;)
            nearest = atomic_load(&banks->built[rung < BANK_USUAL ? ++other : --other]);
        size_t spare = atomic_load(&banks->spare_bytes);
        const struct build build = {.isa = banks->isa, .max_bytes = spare};
        struct literal_bank *bank =
            rung == BANK_TEXT ? literal_bank_for_text(nearest, banks->groups, &build)
                              : literal_bank_vary(nearest, banks->groups, likenesses[rung], &build);
        size_t bytes = literal_bank_bytes(bank);
        while (bytes <= spare &&
               !atomic_compare_exchange_weak(&banks->spare_bytes, &spare, spare - bytes))
            continue;
        if (bytes <= spare)
            atomic_store(&banks->built[rung], bank);
        else
            literal_bank_free(bank);
    }
    return atomic_load(&banks->built[rung]);
}

void literal_chooser_init(struct literal_chooser *chooser, struct literal_banks *banks)
{
    *chooser = (struct literal_chooser){.bank = literal_banks_get(banks, BANK_USUAL),
                                        .rung = BANK_USUAL,
                                        .settled = BANK_USUAL,
                                        .account = ACCOUNT_FULL};
}

static void change_to(struct literal_chooser *chooser, struct literal_banks *banks, unsigned rung)
{
    chooser->rung = rung;
    chooser->bank = atomic_load(&banks->built[rung]);
    chooser->account -= SWITCH_CYCLES;
    assert(chooser->bank);
}

/* Keeps the bank on trial or goes back, and settles the account. */
static void end_trial(struct literal_chooser *chooser, struct literal_banks *banks, float cost)
{
    float before = chooser->costs[chooser->settled];
    chooser->costs[chooser->rung] = cost;
    chooser->account += (before - cost) * (float)chooser->bytes;
    if (cost < before)
        chooser->settled = chooser->rung;
    else
        change_to(chooser, banks, chooser->settled);
}

/* The nearest rung in one direction that has a bank, or BANK_RUNGS. */
static unsigned next_rung(struct literal_banks *banks, unsigned rung, bool up, bool build)
{
    do
        rung = up ? rung + 1 : rung - 1;
    while (rung < BANK_RUNGS &&
           !(build ? literal_banks_get(banks, rung) : atomic_load(&banks->built[rung])));
    return MIN(rung, (unsigned)BANK_RUNGS);
}

/* The rung that cost least when last seen, if that was clearly less than now. Or else BANK_RUNGS.
 */
static unsigned known_better_rung(const struct literal_chooser *chooser)
{
    unsigned best = BANK_RUNGS;
    float least = CLEAR_GAIN * chooser->costs[chooser->rung];
    for (unsigned rung = 0; rung < BANK_RUNGS; rung++) {
        if (chooser->costs[rung] > 0 && chooser->costs[rung] < least) {
            least = chooser->costs[rung];
            best = rung;
        }
    }
    return best;
}

/* The next rung up or down if it is worth exploring, or else BANK_RUNGS. The account has to be
 * full, and the last epoch has to have spent its time on what that bank saves: filtering for a
 * lower one, and candidates for a higher. */
static unsigned rung_to_explore(struct literal_chooser *chooser, struct literal_banks *banks,
                                bool up)
{
    bool promising =
        up ? chooser->checking > chooser->filtering * (chooser->rung < BANK_USUAL ? 0.25F : 1.5F)
           : chooser->checking < chooser->filtering / 2;
    /* Where skips take most of the input, a cheaper filter has little left to save. */
    if (!promising ||
        (!up && chooser->filtering < chooser->bank->byte_cost * (float)chooser->bytes / 4))
        return BANK_RUNGS;
    chooser->wanted_for[up] += chooser->bytes;
    if (chooser->account < ACCOUNT_FULL)
        return BANK_RUNGS;
    return next_rung(banks, chooser->rung, up, chooser->wanted_for[up] >= banks->build_after);
}

static void start_trial(struct literal_chooser *chooser, struct literal_banks *banks)
{
    bool up = chooser->trials % 2; /* The directions take turns at being asked first. */
    unsigned rung = known_better_rung(chooser);
    if (rung == BANK_RUNGS)
        rung = rung_to_explore(chooser, banks, up);
    if (rung == BANK_RUNGS)
        rung = rung_to_explore(chooser, banks, !up);
    if (rung < BANK_RUNGS) {
        chooser->trials++;
        change_to(chooser, banks, rung);
    }
}

/* Whether a bank below the usual one is flooded with candidates, which may pass the next rung's
 * filter too, while the usual one was last seen to cost clearly less. */
static bool is_flooded(const struct literal_chooser *chooser)
{
    return chooser->rung < BANK_USUAL && chooser->checking > 4 * chooser->filtering &&
           chooser->costs[BANK_USUAL] < CLEAR_GAIN * chooser->costs[chooser->rung];
}

void literal_chooser_end_epoch(struct literal_chooser *chooser, struct literal_banks *banks)
{
    assert(chooser->bytes >= CHOOSER_EPOCH_BYTES);
    float spent = chooser->filtering + chooser->checking, cost = spent / (float)chooser->bytes;
    if (chooser->rung != chooser->settled) {
        end_trial(chooser, banks, cost);
    } else {
        float *known = &chooser->costs[chooser->rung];
        *known = *known > 0 ? (*known + cost) / 2 : cost;
        chooser->account += ACCOUNT_SHARE * spent;
        if (is_flooded(chooser))
            change_to(chooser, banks, BANK_USUAL);
        else if (chooser->account > 0)
            start_trial(chooser, banks);
    }
    chooser->account = MIN(chooser->account, (float)ACCOUNT_FULL);
    chooser->bytes = 0;
    chooser->filtering = chooser->checking = 0;
}
