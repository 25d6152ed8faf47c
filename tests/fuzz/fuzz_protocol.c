/* Sends any bytes through the framer and the daemon's operations. Every reply must be one line of
 * JSON, and the requests must not depend on how the bytes were cut. */
#include "daemon/ops/call.h"
#include "daemon/runtime/log.h"
#include "daemon/sets/builder.h"
#include "tests/proto/transcript.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static struct config config;
static struct context server = {.config = &config, .budget.limit = SIZE_MAX};

static void require(bool condition)
{
    if (!condition)
        abort();
}

static struct stats *take_stats(struct context *context)
{
    return calloc(1, sizeof(struct stats));
}

static void start(void)
{
    server.take_stats = take_stats;
    struct riffle_error err;
    log_init(LEVEL_ERROR);
    config_init(&config);
    require(config_finish(&config, &err) == RIFFLE_OK && registry_init(&server.registry, &config) &&
            builder_load_all(&server.registry, NULL) && (server.workers = workers_new(1, 1)));
}

/* A line that was read without jansson must mean the same with it. */
static void check_against_jansson(const struct call *call)
{
    const struct buffer *line = &call->message->header;
    const struct request *ours = &call->request;
    struct request theirs;
    struct frame frame = {0};
    require(request_read(&theirs, &frame,
                         json_loadb(line->data, line->len, JSON_REJECT_DUPLICATES, NULL)));
    require(theirs.op == ours->op && frame.given == frame_of(call->message)->given &&
            theirs.stream == ours->stream && theirs.max_matches == ours->max_matches &&
            theirs.count == ours->count && (!ours->set || strcmp(theirs.set, ours->set) == 0));
    frame_fini(&frame);
}

static void answer(struct call *call, struct stream_table *streams)
{
    call->rights = RIGHT_SCAN; /* The readers of rules have their own targets. */
    call->streams = streams;
    call_estimate(call);
    if (!call->fault->code && call->request.op && !frame_of(call->message)->root)
        check_against_jansson(call);
    call_run(&call->task);
    const struct buffer *reply = &call->reply;
    require(memchr(reply->data, '\n', reply->len) == reply->data + reply->len - 1);
    json_t *root = json_loadb(reply->data, reply->len, JSON_ALLOW_NUL, NULL);
    require(json_is_boolean(json_object_get(root, "ok")));
    json_decref(root);
}

static void check_cuts(const uint8_t *data, size_t size)
{
    const struct codec_limits limits = {200, SIZE_MAX, 8};
    struct buffer whole = transcribe(data, size, size, limits);
    struct buffer cut = transcribe(data, size, 1 + size % 7, limits);
    require(whole.len == cut.len && memcmp(whole.data, cut.data, whole.len) == 0);
    buffer_fini(&whole);
    buffer_fini(&cut);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!server.workers)
        start();
    check_cuts(data, size);
    struct framer framer = {.limits = {1024, 1024, 16}};
    struct stream_table streams = {0};
    size_t used = 0;
    for (bool more = true; more;) {
        struct call *call = call_new(&server, &native_codec);
        require(call);
        used += framer_feed(&framer, frame_of(call->message), data + used, size - used);
        more = call->message->complete;
        if (!more)
            framer_end(&framer, frame_of(call->message));
        if (call->message->complete)
            answer(call, &streams);
        call_free(call, 0);
    }
    stream_table_fini(&streams, &server);
    require(budget_used(&server.budget) == 0);
    return 0;
}
