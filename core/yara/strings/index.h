/* The one pass over an input: the literal engine finds the atoms of all strings at once.
 *
 * Nothing is confirmed here. The hits are only filed by atom, since most belong to rules that
 * something cheaper, such as the file's size or first bytes, will rule out. */
#ifndef RIFFLE_YARA_INDEX_H
#define RIFFLE_YARA_INDEX_H
#include <pthread.h>

#include "core/matcher/matcher.h"
#include "core/yara/strings/meter.h"
#include "core/yara/strings/pattern.h"

/* For each key from 0, a list of numbers: those of key k are items[starts[k]..starts[k + 1]). */
struct yara_lists {
    uint32_t *starts, *items;
    size_t bytes;
};

/* Makes the lists from pairs, each of which is key << 32 | item. False when out of memory. */
bool yara_lists_init(struct yara_lists *lists, size_t key_count, const uint64_t *pairs,
                     size_t count);
void yara_lists_fini(struct yara_lists *lists);

struct yara_index {
    struct matcher *matcher; /* NULL when there are no atoms. */
    size_t atom_count;
    struct yara_lists strings; /* By atom. */
};

/* An anchor gets an atom if yara_index_select() has marked it. */
void yara_index_select(struct yara_string *string, size_t least_len, float least_bits);
RIFFLE_MUST_USE enum riffle_code yara_index_init(struct yara_index *index,
                                                 struct yara_string *strings, size_t count,
                                                 const struct build *build,
                                                 struct riffle_error *err);
size_t yara_index_bytes(const struct yara_index *index);
void yara_index_fini(struct yara_index *index);

struct yara_atom_hits {
    uint32_t count;  /* YARA_TOO_MANY once hits have been dropped. */
    uint32_t latest; /* An index into `links`, or once `sorted` into `ends`. */
    bool sorted;
};
#define YARA_TOO_MANY UINT32_MAX

/* The hits in one input. All zero is empty. */
struct yara_hits {
    struct yara_atom_hits *atoms;
    uint32_t *found; /* The atoms that have a hit. */
    size_t found_count;
    struct yara_hit_link *links;
    size_t link_count, link_capacity;
    uint64_t *ends;
    size_t end_count, end_capacity;
    struct yara_index_worker **workers;
    size_t worker_count, worker_capacity;
};

/* Replaces the hits with those in the input. It heeds the options' pool, threads and chunk_size,
 * and reports progress through the meter, where a failure is also left. */
bool yara_index_scan(const struct yara_index *index, struct span input,
                     const struct riffle_scan_options *options, struct yara_meter *meter,
                     struct yara_hits *hits);

/* Where the hits of an atom end, in rising order. It must have some, and not too many. The array
 * lasts until the next call, and is NULL when out of memory. */
const uint64_t *yara_hits_of(struct yara_hits *hits, uint32_t number);

size_t yara_hits_bytes(const struct yara_index *index, const struct yara_hits *hits);
void yara_hits_fini(const struct yara_index *index, struct yara_hits *hits);
#endif
