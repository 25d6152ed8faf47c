/* Loads the input as YARA rules, and scans it with them: whole, and cut into small chunks. */
#include "core/yara/yara.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len);

/* A digest of the verdicts and of their strings. */
struct digest {
    struct yara_listener listener;
    size_t input_len;
    uint64_t value;
};

static bool on_holds(struct yara_listener *listener, uint32_t rule,
                     const struct yara_string_match *matches, size_t count)
{
    struct digest *digest = (struct digest *)listener;
    digest->value = digest->value * 31 + rule + 1;
    for (size_t i = 0; i < count; i++) {
        assert(matches[i].start + matches[i].length <= digest->input_len);
        digest->value = (digest->value * 31 + matches[i].start) * 31 + matches[i].length;
    }
    return true;
}

static bool on_undecided(struct yara_listener *listener, uint32_t rule, const char *reason)
{
    return on_holds(listener, ~rule, NULL, 0);
}

static uint64_t scan(const struct yara_set *set, struct span input, size_t chunk_size)
{
    const struct riffle_scan_options scanning = {.chunk_size = chunk_size};
    const struct yara_scan_options options = {.scan = &scanning, .wants_matches = true};
    struct digest digest = {.listener = {on_holds, on_undecided}, .input_len = input.len};
    struct riffle_error err;
    if (yara_scan(set, input, &options, &digest.listener, &err))
        abort();
    return digest.value;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
    const struct yara_load_options options = {.skip_invalid = len % 4, .limits = {10000, 20}};
    const struct span input = {data, len};
    struct yara_set *set;
    struct riffle_error err;
    if (yara_load_buffer("fuzz.yar", input, &options, &set, &err) != RIFFLE_OK)
        return 0;
    /* A rule that asks for the time may change its mind. */
    if (scan(set, input, 0) != scan(set, input, 37) && !memmem(data, len, "now", 3))
        abort();
    yara_set_free(set);
    return 0;
}
