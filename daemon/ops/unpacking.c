#include "daemon/ops/unpacking.h"

#include "core/base/error.h"
#include "daemon/ops/early_scan.h"
#include "daemon/runtime/clock.h"

bool unpacking_is_wanted(const struct call *call)
{
    const struct request *request = &call->request;
    if (request->op != OP_SCAN || call->is_plain)
        return false;
    return request->unpack || (!request->has_unpack && call->generation->settings.unpack);
}

bool unpacking_is_needed(struct call *call)
{
    if (!unpacking_is_wanted(call))
        return false;
    const struct request *request = &call->request;
    call->is_plain = !call->early && !request->fd && !request->batch && !request->excerpts &&
                     unpack_is_plain(call_bytes(call), call_len(call));
    return !call->is_plain;
}

/* Unpacking stops a little before the request would fail, so that the client gets its matches. */
static uint64_t deadline_of(const struct call *call)
{
    uint64_t ms = call->context->config->limits.scan_timeout_ms, asked = call->request.timeout_ms;
    if (asked && (!ms || asked < ms))
        ms = MIN(asked, UINT32_MAX);
    return ms ? call->started_at + ms * MILLISECOND - MIN(ms * MILLISECOND / 4, SECOND) : 0;
}

static bool scan_data(struct call *call, const struct ruleset_scan_options *scan,
                      const struct unpack_data *data, struct response *response)
{
    const struct unpack_options options = {
        .scan = *scan,
        .limits = call->context->config->unpack,
        .deadline = deadline_of(call),
        .excerpts = call->request.excerpts,
    };
    struct riffle_error err;
    return unpack_scan(call->generation->rules, data, &options, &response->result,
                       &response->inside, &err) == RIFFLE_OK ||
           fault_from_error(call->fault, &err);
}

bool unpacking_scan_bytes(struct call *call, const struct ruleset_scan_options *options,
                          struct span bytes, struct response *response)
{
    const struct unpack_data data = {
        .bytes = bytes.data, .len = bytes.len, .mapped = call->mapping};
    return scan_data(call, options, &data, response);
}

bool unpacking_finish_early_scan(struct call *call, const struct ruleset_scan_options *options,
                                 struct response *response)
{
    const struct unpack_data data = {.bytes = call_bytes(call),
                                     .len = call_len(call),
                                     .head_start = early_scan_head_start(call)};
    data.head_start->found = response->result;
    response->result = (struct ruleset_result){0};
    return scan_data(call, options, &data, response);
}

static enum riffle_code read_descriptor(void *context, uint8_t *out, size_t room, size_t *got,
                                        struct riffle_error *err)
{
    if (descriptor_read(context, out, room, got))
        return RIFFLE_OK;
    return error_set(err, RIFFLE_ERR_IO, "cannot read"); /* The call has its fault already. */
}

bool unpacking_scan_descriptor(struct descriptor *descriptor,
                               const struct ruleset_scan_options *options,
                               struct response *response)
{
    const struct stat *status = &descriptor->status;
    const struct unpack_data data = {
        .read = read_descriptor,
        .context = descriptor,
        .fd = descriptor->call->fd,
        .file_size = S_ISREG(status->st_mode) ? (uint64_t)status->st_size : 0,
    };
    bool ok = scan_data(descriptor->call, options, &data, response);
    response->bytes = descriptor->offset;
    return ok;
}

bool unpacking_hint(struct call *call, const struct ruleset_scan_options *options, struct span head,
                    struct response *response)
{
    const struct riffle_scan_options *scan = &options->scan;
    if (call->is_plain)
        return true;
    response->packed = scan->sizes ? unpack_hint_for_batch(head, scan->sizes, scan->item_count)
                                   : unpack_hint(head.data, head.len);
    if (!response->packed || call->request.op != OP_FEED || !call->generation->settings.unpack)
        return true;
    return unpack_result_add_gap(&response->inside, UNPACK_UNSUPPORTED,
                                 "unsupported: a stream is not unpacked; use scan") ||
           fault_nomem(call->fault);
}
