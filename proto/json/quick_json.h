/* json_loadb(), several times faster on the lines that clients and Suricata write. */
#ifndef RIFFLE_PROTO_JSON_QUICK_JSON_H
#define RIFFLE_PROTO_JSON_QUICK_JSON_H
#include <jansson.h>

/* The same result as json_loadb(). `flags` has JSON_ALLOW_NUL, and may have JSON_REJECT_DUPLICATES.
 * *error is filled only on failure. */
json_t *quick_json_load(const char *text, size_t len, size_t flags, json_error_t *error);
#endif
