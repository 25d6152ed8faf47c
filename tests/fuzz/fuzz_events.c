/* Reads the input as an EVE log, as an `inspect` request and as raw HTTP. Whatever alerts come of
 * the log must be JSON, and the quick reader of JSON must agree with jansson. */
#include "proto/ids/eve.h"
#include "proto/ids/inspect.h"
#include "proto/ids/inspect_json.h"
#include "proto/json/quick_json.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len);

static struct ids_set *rules(void)
{
    static const char text[] =
        "alert ip any any -> any any (msg:\"\xff\"; metadata:a b, c; target:src_ip; sid:1;)\n"
        "alert ip any any -> any any (http.uri; content:\"/\"; flowbits:toggle,a; "
        "threshold:type limit,track by_both,count 1,seconds 1; sid:2;)\n";
    static struct ids_set *set;
    struct riffle_error err;
    if (!set && ids_load_buffer("", (const uint8_t *)text, sizeof text - 1, NULL, &set, &err))
        abort();
    return set;
}

static void ignore(struct eve_reader *reader, const char *text)
{
}

static void as_log(struct span bytes, struct ids_state *state)
{
    struct eve_reader reader = {.set = rules(), .state = state, .complain = ignore};
    if (!eve_reader_feed(&reader, bytes) || !eve_reader_finish(&reader))
        abort();
    for (struct span rest = span_of_buffer(&reader.alerts); rest.len;) {
        struct span line = span_cut(&rest, '\n');
        json_t *alert = json_loadb((const char *)line.data, line.len, JSON_ALLOW_NUL, NULL);
        if (!alert)
            abort();
        json_decref(alert);
    }
    eve_reader_fini(&reader);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
    struct ids_state *state = ids_state_new(NULL);
    as_log((struct span){data, len}, state);

    json_t *request = quick_json_load((const char *)data, len, JSON_ALLOW_NUL, NULL);
    json_t *expected = json_loadb((const char *)data, len, JSON_ALLOW_NUL, NULL);
    if (request != expected && !json_equal(request, expected))
        abort();
    bool raw = !json_is_object(request);
    json_t *empty = json_object(), *reply = json_object();
    struct inspect_job job = {.set = rules(), .state = state};
    struct riffle_error err;
    if (inspect_run(&job, raw ? empty : request, raw ? data : NULL, len, reply, &err) ==
        RIFFLE_ERR_NOMEM)
        abort();
    json_decref(reply);
    json_decref(empty);
    json_decref(expected);
    json_decref(request);
    ids_state_free(state);
    return 0;
}
