/* Loads the input as IDS rules, and inspects it with them, with fast patterns and without. */
#include "core/ids/ids.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len);

static void inspect(struct ids_set *set, struct span bytes)
{
    static const unsigned buffers[] = {IDS_PAYLOAD, IDS_HTTP_URI, IDS_FILE_DATA, IDS_FILE_DATA};
    struct ids_message message = {.flow = {.has_id = true, .time_us = 1}};
    for (size_t i = 0; i < ARRAY_LEN(buffers); i++)
        ids_message_copy(&message, buffers[i], span_head(span_from(bytes, bytes.len * i / 4), 200));
    struct ids_state *fast_state = ids_state_new(NULL), *every_state = ids_state_new(NULL);
    struct ids_verdict fast = {0}, every = {0};
    struct riffle_error err;
    for (int round = 0; round < 2; round++) {
        if (ids_inspect(set, fast_state, &message, &fast, &err) ||
            ids_inspect_every_rule(set, every_state, &message, &every, &err))
            abort();
        if (every.incomplete_count || fast.incomplete_count)
            break;
        if (fast.alert_count != every.alert_count ||
            (fast.alert_count &&
             memcmp(fast.alerts, every.alerts, fast.alert_count * sizeof *fast.alerts) != 0))
            abort();
    }
    ids_verdict_fini(&every);
    ids_verdict_fini(&fast);
    ids_state_free(every_state);
    ids_state_free(fast_state);
    ids_message_fini(&message);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
    const struct ids_load_options options = {
        .skip_invalid = len % 8, .work_limit = 1000, .pcre_limit = 1000};
    struct ids_set *set;
    struct riffle_error err;
    if (ids_load_buffer("fuzz.rules", data, len, &options, &set, &err) == RIFFLE_OK) {
        inspect(set, (struct span){data, len});
        ids_set_unref(set);
    }
    return 0;
}
