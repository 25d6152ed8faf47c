/* What the IDS tests share: loading rules from text, and inspecting requests written as JSON. */
#ifndef RIFFLE_TESTS_IDS_SUPPORT_H
#define RIFFLE_TESTS_IDS_SUPPORT_H
#include "proto/ids/inspect.h"
#include "tests/support/support.h"

/* Fails the test unless every rule loads. */
struct ids_set *load_rules(const char *text);

/* JSON in which ' stands for ". The caller owns the result. */
json_t *parse_json(const char *text);

/* The verdict as "1 3 2?": the sids that alert, then those that are incomplete. It lives until the
 * next call. */
const char *describe_verdict(const struct ids_set *set, const struct ids_verdict *verdict);

/* The same for a request, or "error: MESSAGE". */
const char *inspect_json(struct ids_set *set, struct ids_state *state, const char *request);
#endif
