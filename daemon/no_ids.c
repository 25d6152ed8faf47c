/* Lets riffled link in a tree without core/ids. Every IDS load is refused. */
#include "core/base/error.h"
#include "proto/inspect.h"
#define REFUSE return error_set(err, RIFFLE_ERR_ARGUMENT, "this build has no IDS rules")
bool ids_path_has_rules(const char *path)
{
    return false;
}
enum riffle_code ids_load_paths(const char *const *paths, size_t count,
                                const struct ids_load_options *options, struct ids_set **out,
                                struct riffle_error *err)
{
    REFUSE;
}
enum riffle_code ids_load_buffer(const char *name, const uint8_t *text, size_t len,
                                 const struct ids_load_options *options, struct ids_set **out,
                                 struct riffle_error *err)
{
    REFUSE;
}
enum riffle_code inspect_run(struct ids_set *set, struct ids_state *state, json_t *request,
                             const uint8_t *bytes, size_t len, struct ids_verdict *verdict,
                             json_t *reply, struct riffle_error *err)
{
    REFUSE;
}
void ids_set_unref(struct ids_set *set)
{
}
size_t ids_set_count(const struct ids_set *set)
{
    abort();
}
size_t ids_set_bytes(const struct ids_set *set)
{
    abort();
}
const struct ids_signature *ids_set_signature(const struct ids_set *set, uint32_t index)
{
    abort();
}
const struct riffle_notice *ids_set_skipped(const struct ids_set *set, size_t *count)
{
    abort();
}
const struct riffle_notice *ids_set_warnings(const struct ids_set *set, size_t *count)
{
    abort();
}
struct ids_state *ids_state_new(const struct ids_state_options *options)
{
    abort();
}
void ids_state_free(struct ids_state *state)
{
}
struct ids_state_stats ids_state_stats(struct ids_state *state)
{
    abort();
}
void ids_verdict_fini(struct ids_verdict *verdict)
{
}
