/* The kinds of value that the configuration holds. Each returns false when the text is not one. */
#ifndef RIFFLE_CONFIG_VALUE_H
#define RIFFLE_CONFIG_VALUE_H
#include <stdbool.h>
#include <stdint.h>

bool value_flag(const char *text, bool *out);         /* yes, no, true, false, on, off, 1, 0 */
bool value_number(const char *text, uint64_t *out);   /* 4096 */
bool value_bytes(const char *text, uint64_t *out);    /* 4096, 64K, 256 MiB, 2G; powers of 1,024 */
bool value_duration(const char *text, uint64_t *out); /* 250ms, 30s, 30, 5m, 1h; gives ms */
bool value_mode(const char *text, uint64_t *out);     /* 0660 */
#endif
