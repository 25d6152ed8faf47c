/* Looking an address up in the reputation lists, with one probe for each length of prefix. */
#include "core/ids/lists.h"

bool ids_dataset_fits(const struct ids_dataset *dataset, size_t len)
{
    static const size_t lens[] = {
        [DATASET_MD5] = 16, [DATASET_SHA256] = 32, [DATASET_IPV4] = 4, [DATASET_IP] = 16};
    return dataset->type == DATASET_STRING
               ? len > 0
               : len == lens[dataset->type] || (dataset->type == DATASET_IP && len == 4);
}

static struct ids_point network_of(struct ids_point address, unsigned prefix)
{
    assert(prefix <= 128);
    uint64_t high = prefix >= 64 ? UINT64_MAX : ~(UINT64_MAX >> prefix);
    uint64_t low = prefix <= 64 ? 0 : UINT64_MAX << (128 - prefix);
    return (struct ids_point){address.high & high, address.low & low};
}

bool ids_reputation_add(struct ids_reputation *reputation, unsigned category,
                        struct ids_point network, unsigned prefix, unsigned score)
{
    network = network_of(network, prefix);
    ids_set_bit(reputation->prefixes, prefix);
    return strmap_put(&reputation->scores, (uint64_t)category << 8 | prefix,
                      (struct span){(const uint8_t *)&network, sizeof network}, score);
}

int ids_reputation_of(const struct ids_reputation *reputation, unsigned category,
                      struct ids_point address)
{
    for (unsigned prefix = 129; prefix-- > 0;) {
        if (!ids_bit(reputation->prefixes, prefix))
            continue;
        struct ids_point network = network_of(address, prefix);
        size_t score = strmap_get(&reputation->scores, (uint64_t)category << 8 | prefix,
                                  (struct span){(const uint8_t *)&network, sizeof network});
        if (score != STRMAP_ABSENT)
            return (int)score;
    }
    return -1;
}
