/* An alert in EVE's form, with the time, ids, addresses and protocol fields of its event. */
#include <inttypes.h>

#include "proto/ids/eve_event.h"

static int append(const char *bytes, size_t len, void *out)
{
    buffer_bytes(out, bytes, len);
    return 0;
}

/* Writes `"name":value,`, or nothing if the value is NULL. */
static void write_member(struct buffer *out, const char *name, const json_t *value)
{
    if (!value)
        return;
    buffer_format(out, "\"%s\":", name);
    out->failed |= json_dump_callback(value, append, out,
                                      JSON_COMPACT | JSON_ENCODE_ANY | JSON_ENSURE_ASCII) != 0;
    buffer_text(out, ",");
}

static void copy_members(struct buffer *out, const json_t *root, const char *const *names)
{
    for (; *names; names++)
        write_member(out, *names, json_object_get(root, *names));
}

/* "tag a, tag b" becomes {"tag":["a","b"]}. */
static void write_metadata(struct buffer *out, struct span text)
{
    json_t *metadata = json_object();
    while (metadata && text.len) {
        struct span value = span_cut(&text, ','), key = span_word(&value);
        if (!value.len)
            continue;
        json_t *values = json_object_getn(metadata, (const char *)key.data, key.len);
        if (!values &&
            json_object_setn_new(metadata, (const char *)key.data, key.len, values = json_array()))
            values = NULL;
        out->failed |=
            json_array_append_new(values, json_stringn((const char *)value.data, value.len)) != 0;
    }
    out->failed |= !metadata;
    if (json_object_size(metadata))
        write_member(out, "metadata", metadata);
    json_decref(metadata);
}

/* Writes an address and a port under these names: the event's src if `src` is true, and
 * otherwise its dest. */
static void write_end(struct buffer *out, const json_t *root, bool src, const char *ip,
                      const char *port)
{
    write_member(out, ip, json_object_get(root, src ? "src_ip" : "dest_ip"));
    write_member(out, port, json_object_get(root, src ? "src_port" : "dest_port"));
}

void eve_close_object(struct buffer *out, const char *after)
{
    if (!out->failed && out->data[out->len - 1] == ',')
        out->len--;
    buffer_format(out, "}%s", after);
}

/* IPv6 addresses are written in full, as Suricata writes them. */
void eve_write_endpoint(struct buffer *out, const struct ids_endpoint *end, const char *ip,
                        const char *port)
{
    bool v4 = ids_address_is_v4(end->address);
    if (end->has_address) {
        buffer_text(out, "\"");
        buffer_text(out, ip);
        buffer_text(out, "\":\"");
        for (int shift = 24; v4 && shift >= 0; shift -= 8) {
            buffer_number(out, end->address.low >> shift & 0xff);
            buffer_text(out, shift ? "." : "\",");
        }
        for (int i = 0; !v4 && i < 8; i++)
            buffer_format(
                out, "%04x%s",
                (unsigned)((i < 4 ? end->address.high : end->address.low) >> (48 - i % 4 * 16) &
                           0xffff),
                i < 7 ? ":" : "\",");
    }
    if (end->has_port)
        buffer_format(out, "\"%s\":%u,", port, end->port);
}

void eve_write_signature(struct buffer *out, const struct ids_signature *rule,
                         const struct ids_flow *flow)
{
    buffer_format(out,
                  "\"alert\":{\"action\":\"allowed\",\"gid\":%" PRIu32 ",\"signature_id\":%" PRIu32
                  ",\"rev\":%" PRIu32 ",\"signature\":",
                  rule->gid, rule->sid, rule->rev);
    buffer_string(out, rule->msg);
    buffer_text(out, ",\"category\":");
    buffer_string(out, rule->category);
    buffer_format(out, ",\"severity\":%" PRIu32 ",", rule->severity);
    for (int target = 0; rule->target && target < 2; target++) {
        buffer_text(out, target ? "\"target\":{" : "\"source\":{");
        bool sender = (rule->target == IDS_TARGET_SRC) == target;
        eve_write_endpoint(out, sender ? &flow->src : &flow->dest, "ip", "port");
        eve_close_object(out, ",");
    }
    write_metadata(out, span_of(rule->metadata));
    eve_close_object(out, ",");
}

void eve_write_alert(struct buffer *out, const struct eve_event *event,
                     enum ids_direction direction, const struct ids_signature *rule,
                     struct ids_doubts doubts)
{
    assert(direction != IDS_EITHER_WAY);
    static const char *const origin[] = {"timestamp", "flow_id", "pcap_cnt", "in_iface", NULL};
    static const char *const ends[] = {"vlan",      "src_ip",       "src_port", "dest_ip",
                                       "dest_port", "proto",        "host",     "icmp_type",
                                       "icmp_code", "community_id", NULL};
    static const char *const details[] = {
        "http", "dns",   "tls",      "ssh",     "smtp",
        "quic", "files", "fileinfo", "payload", "payload_printable",
        NULL};
    const json_t *root = event->root;
    buffer_text(out, "{");
    copy_members(out, root, origin);
    buffer_text(out, "\"event_type\":\"alert\",");
    copy_members(out, root, ends);
    write_member(out, "tx_id", event->tx_id);
    struct ids_flow flow = event->flow;
    if (direction == IDS_TO_CLIENT)
        ids_flow_reverse(&flow);
    eve_write_signature(out, rule, &flow);
    if (doubts.pass || doubts.isnotset) {
        buffer_text(out, "\"undecided\":{");
        if (doubts.pass)
            buffer_format(out, "\"pass\":%" PRIu32 ",", doubts.pass->sid);
        if (doubts.isnotset)
            buffer_format(out, "\"isnotset\":%" PRIu32 ",", doubts.isnotset->sid);
        eve_close_object(out, ",");
    }
    if (event->app) {
        buffer_text(out, "\"app_proto\":");
        buffer_string(out, event->app);
        buffer_text(out, ",");
    }
    buffer_format(out, "\"direction\":\"%s\",\"flow\":{",
                  direction == IDS_TO_SERVER ? "to_server" : "to_client");
    write_end(out, root, event->sent == IDS_TO_SERVER, "src_ip", "src_port");
    write_end(out, root, event->sent != IDS_TO_SERVER, "dest_ip", "dest_port");
    eve_close_object(out, ",");
    copy_members(out, root, details);
    eve_close_object(out, "\n");
}
