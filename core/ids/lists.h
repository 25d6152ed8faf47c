/* The lists that analysts keep beside their rules: data sets, the reputation of addresses, and the
 * suppressions of threshold.config. They are immutable once their set is loaded. */
#ifndef RIFFLE_IDS_LISTS_H
#define RIFFLE_IDS_LISTS_H
#include "core/base/strmap.h"
#include "core/ids/message.h"

enum ids_dataset_type {
    DATASET_STRING,
    DATASET_MD5,
    DATASET_SHA256,
    DATASET_IPV4,
    DATASET_IP,
};

struct ids_dataset {
    struct ids_dataset *next;
    uint64_t name; /* A hash, under which the state keeps what rules add and remove. */
    enum ids_dataset_type type;
    struct strmap members; /* Those of its file, each with its reputation or 0. */
    bool changes;          /* A rule adds or removes members. */
};

/* Whether bytes of this length could be a member at all. */
bool ids_dataset_fits(const struct ids_dataset *dataset, size_t len);

/* The scores of addresses and networks, by category. All zero is empty. */
struct ids_reputation {
    struct strmap scores;
    uint64_t prefixes[3]; /* Bit n says that some network has a prefix of n bits, out of 128. */
};

/* False when out of memory. */
bool ids_reputation_add(struct ids_reputation *reputation, unsigned category,
                        struct ids_point network, unsigned prefix, unsigned score);

/* The score of the narrowest network that holds the address, or -1. */
int ids_reputation_of(const struct ids_reputation *reputation, unsigned category,
                      struct ids_point address);

/* A `suppress` line. A gid or a sid of 0 stands for all. */
struct ids_suppression {
    uint32_t gid, sid;
    bool by_src, by_dest;
    const struct ids_intervals *addresses; /* NULL: any. */
};
#endif
