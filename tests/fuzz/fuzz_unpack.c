/* Unpacks the input. Now and then it is also made long, and read through small windows. */
#include "core/unpack/helper/serve.h"
#include "core/unpack/unpack.h"

int LLVMFuzzerInitialize(const int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len);

enum {
    LONG_BYTES = UNPACK_HINT_BYTES + 8000
};

static struct ruleset *set;

int LLVMFuzzerInitialize(const int *argc, char ***argv)
{
    static const char rules[] = "1:/AKIA[A-Z0-9]{16}\\b/\n2:/\\n\\z/\n";
    const struct ruleset_source source = {
        .text = (const uint8_t *)rules, .text_len = sizeof rules - 1, .name = "fuzz"};
    const struct ruleset_options options = {.settings.format = ruleset_format_named("pat")};
    struct riffle_error err;
    unpack_helper_enter(*argc, *argv);
    if (ruleset_load(&source, &options, &set, &err))
        abort();
    return 0;
}

/* The input, and then its second half over and over. */
struct repeater {
    struct span bytes;
    size_t sent;
};

static enum riffle_code read_repeated(void *context, uint8_t *out, size_t room, size_t *got,
                                      struct riffle_error *err)
{
    struct repeater *self = context;
    size_t len = self->bytes.len, half = len / 2;
    size_t at = self->sent < len ? self->sent : half + (self->sent - len) % (len - half);
    *got = MIN(MIN(room, len - at), LONG_BYTES - MIN(self->sent, (size_t)LONG_BYTES));
    memcpy(out, self->bytes.data + at, *got);
    self->sent += *got;
    return RIFFLE_OK;
}

/* Returns the bytes that were unpacked, plus the gaps. */
static uint64_t unpack(const struct unpack_data *data, size_t choice)
{
    const struct unpack_options options = {
        .scan.scan = {.report = choice % 3, .start = choice % 5 == 0, .max_matches = choice % 7},
        .limits = {.max_bytes = 1 << 18, .max_members = 50, .max_depth = 5},
        .excerpts = choice % 2,
        .block_bytes = data->read ? choice : 0,
    };
    struct ruleset_result found = {0};
    struct unpack_result inside = {0};
    struct riffle_error err;
    if (unpack_scan(set, data, &options, &found, &inside, &err) ||
        inside.place_count > found.found.match_count || inside.bytes > options.limits.max_bytes)
        abort();
    /* libarchive may crash its helper. The gzip reader is riffle's own, and may not. */
    for (size_t i = 0; i < inside.gap_count; i++)
        if (inside.gaps[i].reason == UNPACK_FAILED && !inside.gaps[i].path && data->len &&
            data->bytes[0] == 0x1f)
            abort();
    uint64_t work = inside.bytes + inside.gap_count;
    unpack_result_fini(&inside);
    ruleset_result_fini(&found);
    return work;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
    if (unpack(&(struct unpack_data){.bytes = data, .len = len}, len) && unpack_is_plain(data, len))
        abort();
    struct repeater repeater = {{data, len}, 0};
    if (len % 16 == 1)
        unpack(&(struct unpack_data){.read = read_repeated, .context = &repeater}, len);
    return 0;
}
