/* Reads the input as a capture, whole and in pieces, which must give the same packets, and alerts
 * in JSON. An input that is no capture is a script for one connection instead: each record is a
 * byte of flags, a length of two bytes, and that many bytes to send. That reaches the parsers
 * directly. */
#include "core/ids/app/connection.h"
#include "core/ids/net/saved.h"
#include "proto/ids/inspect_json.h"
#include "proto/ids/packets.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len);

enum script_flag {
    FROM_SERVER = 1,
    HOLDS = 2,
    FLUSHES = 4,
    GAP_BEFORE = 8,
    DATAGRAM = 16, /* In the first record, for the whole script. */
};

static struct ids_set *rules(void)
{
    static const char text[] =
        "alert ip any any -> any any (sid:1;)\n"
        "alert ip any any -> any any (content:\"ab\"; flowbits:toggle,a; sid:2;)\n"
        "alert ip any any -> any any (file.data; content:\"a\"; sid:3;)\n"
        "alert ip any any -> any any (http.uri; content:\"/\"; pkt_data; content:\"a\"; sid:4;)\n"
        "alert ip any any -> any any (tls.cert_subject; content:\"=\"; sid:5;)\n"
        "alert ip any any -> any any (dns.query; content:\".\"; sid:6;)\n"
        "alert ip any any -> any any (ssh.proto; sid:7;)\n"
        "alert ip any any -> any any (ja3.hash; threshold:type limit,track by_src,count 1,seconds "
        "1; sid:8;)\n";
    static struct ids_set *set;
    struct riffle_error err;
    if (!set && ids_load_buffer("", (const uint8_t *)text, sizeof text - 1, NULL, &set, &err))
        abort();
    return set;
}

static void ignore(struct packet_reader *reader, const char *text)
{
}

/* Returns the number of packets. */
static uint64_t read_capture(struct span bytes, size_t piece, unsigned shards)
{
    struct packet_reader reader = {
        .set = rules(), .state = ids_state_new(NULL), .complain = ignore};
    const struct ids_sensor_limits limits = {
        .max_flows = 8, .stream_depth = 8000, .body_limit = 3000};
    struct riffle_error err;
    enum riffle_code rc =
        packet_reader_init(&reader, &limits, shards) ? RIFFLE_OK : RIFFLE_ERR_NOMEM;
    for (; rc == RIFFLE_OK && bytes.len; bytes = span_from(bytes, piece))
        rc = packet_reader_feed(&reader, span_head(bytes, piece), &err);
    rc = rc ? rc : packet_reader_finish(&reader, &err);
    if (rc == RIFFLE_ERR_NOMEM || packet_reader_run(&reader, IDS_SENSOR_END, &err))
        abort();
    for (struct span rest = span_of_buffer(&reader.alerts); rest.len;) {
        struct span line = span_cut(&rest, '\n');
        json_t *alert = json_loadb((const char *)line.data, line.len, JSON_ALLOW_NUL, NULL);
        if (!alert)
            abort();
        json_decref(alert);
    }
    struct ids_sensor_stats stats = ids_sensor_stats(reader.sensor);
    if (stats.bytes || stats.flows)
        abort();
    packet_reader_fini(&reader);
    ids_state_free(reader.state);
    return stats.counts[IDS_COUNT_PACKETS];
}

/* Reads every byte of every buffer, so that the sanitizer sees one that is out of bounds. */
static void decide(struct ids_inspector *inspector, struct ids_message *message)
{
    for (size_t i = 0; i < message->item_count; i++)
        free(memcpy(malloc(message->items[i].bytes.len + 1), message->items[i].bytes.data,
                    message->items[i].bytes.len));
    if (!ids_inspector_run(inspector, message))
        abort();
}

static void run_script(struct span script)
{
    struct ids_inspector inspector = {
        .set = rules(), .decide = decide, .body_limit = 3000, .names_undecided = true};
    bool udp = script.len && (script.data[0] & DATAGRAM);
    struct ids_connection connection = {
        .flow = {.proto = udp ? IDS_UDP : IDS_TCP, .has_proto = true, .dest.port = 53}};
    for (struct ids_cursor cursor = {script, false}; cursor.rest.len;) {
        unsigned flags = ids_take_number(&cursor, 1);
        size_t len = ids_take_number(&cursor, 2);
        struct span bytes = ids_take(&cursor, MIN(len, cursor.rest.len));
        enum ids_direction way = flags & FROM_SERVER ? IDS_TO_CLIENT : IDS_TO_SERVER;
        if (udp) {
            ids_connection_identify(&inspector, &connection, way, bytes);
            ids_connection_datagram(&inspector, &connection, way, bytes);
            continue;
        }
        if (flags & GAP_BEFORE)
            ids_connection_gap(&inspector, &connection, way, 1 + (flags >> 5));
        ids_connection_append(&inspector, &connection, way, bytes);
        if (!(flags & HOLDS))
            ids_connection_release(&inspector, &connection, way,
                                   ids_side_held(ids_side_of(&connection, way)));
        if (flags & FLUSHES)
            ids_connection_flush(&inspector, &connection, way);
    }
    ids_connection_close(&inspector, &connection);
    ids_connection_fini(&connection);
    ids_inspector_fini(&inspector);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
    const struct span bytes = {data, len};
    struct ids_verdict verdict = {0};
    struct riffle_error err;
    if (!ids_capture_recognise(bytes)) {
        run_script(bytes);
        if (ids_inspect_saved(rules(), span_from(bytes, 3), (struct ids_progress){0}, &verdict,
                              &err))
            abort();
    } else if (read_capture(bytes, len, 1) != read_capture(bytes, 1 + data[len - 1], 2)) {
        abort();
    }
    ids_verdict_fini(&verdict);
    return 0;
}
