/* json_loadb(), several times faster on the lines that clients and Suricata write. */
#ifndef RIFFLE_PROTO_JSON_QUICK_JSON_H
#define RIFFLE_PROTO_JSON_QUICK_JSON_H
#include <jansson.h>

/* A flag: numbers that jansson cannot hold, such as integers from 2^63 up, become strings of their
 * text. Without it they are errors. */
#define QUICK_JSON_QUOTE_HUGE ((size_t)1 << 16)

/* The same result as json_loadb(). `flags` has JSON_ALLOW_NUL, and may have JSON_REJECT_DUPLICATES.
 * *error is filled only on failure. */
json_t *quick_json_load(const char *text, size_t len, size_t flags, json_error_t *error);
#endif
