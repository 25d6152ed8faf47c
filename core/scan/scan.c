/* riffle_scan(): an input or a batch that is all in memory. */
#include "core/base/error.h"
#include "core/scan/batch.h"
#include "core/scan/leftmost.h"
#include "core/scan/pass.h"

static enum riffle_code check_sizes(const struct riffle_scan_options *options, size_t len,
                                    struct riffle_error *err)
{
    if (options->item_count > UINT32_MAX)
        return error_set(err, RIFFLE_ERR_TOO_LARGE, "a batch has at most %u items", UINT32_MAX);
    size_t sum = 0;
    for (size_t i = 0; i < options->item_count; i++)
        if (__builtin_add_overflow(sum, options->sizes[i], &sum))
            return error_set(err, RIFFLE_ERR_ARGUMENT,
                             "the sizes add up to more than the %zu bytes of the input", len);
    if (sum != len)
        return error_set(err, RIFFLE_ERR_ARGUMENT,
                         "the sizes add up to %zu bytes, but the input has %zu", sum, len);
    return RIFFLE_OK;
}

static enum riffle_code scan(struct scan_call *call, const uint8_t *data, size_t len)
{
    const struct riffle_scan_options *options = &call->query->options;
    struct scan_pass pass = pass_for_call(call);
    enum riffle_code rc = pass_check_length(&pass, len);
    if (rc == RIFFLE_OK && options->sizes)
        rc = check_sizes(options, len, call->err);
    if (rc == RIFFLE_OK)
        rc = options->sizes ? batch_scan(call, data, len) : pass_whole(&pass, data, len);
    return rc == RIFFLE_OK && options->start && call->result->match_count
               ? leftmost_find_starts(call, data, len)
               : rc;
}

enum riffle_code riffle_scan(struct riffle_set *set, const uint8_t *data, size_t len,
                             const struct riffle_scan_options *options,
                             struct riffle_result *result, struct riffle_error *err)
{
    struct scan_query query;
    struct scan_call call;
    result_empty(result);
    enum riffle_code rc = query_init(&query, set, options, err);
    if (rc == RIFFLE_OK)
        rc = scan_call_begin(&call, &query, len, result, err);
    if (rc == RIFFLE_OK)
        rc = scan_call_end(&call, scan(&call, len ? data : (const uint8_t *)"", len));
    query_fini(&query);
    return rc;
}
