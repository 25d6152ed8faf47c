/* Finds where class triggers fire. Each worker has one class_scan for its program. */
#ifndef RIFFLE_HYBRID_CLASS_SCAN_H
#define RIFFLE_HYBRID_CLASS_SCAN_H
#include "core/engines/hybrid/scan/scratch.h"

struct class_scan;

/* Returns NULL when out of memory. The program has class triggers. */
struct class_scan *class_scan_new(const struct hybrid_program *program);
size_t class_scan_bytes(const struct class_scan *scan);
void class_scan_free(struct class_scan *scan);

/* Marks the class triggers whose last byte lies in the block that ends at `to`. */
void class_scan_block(struct class_scan *scan, struct hybrid_scratch *scratch, uint64_t to);
#endif
