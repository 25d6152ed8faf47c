/* SSH (RFC 4253) up to the change of keys: each side's banner, and its offer of algorithms, of
 * which HASSH is a hash. */
#include "core/ids/app/protocol.h"

enum {
    MAX_BANNER_BYTES = 255,
    MESSAGE_KEXINIT = 20,
    MESSAGE_NEWKEYS = 21,
};

struct ssh_side {
    uint8_t banner[MAX_BANNER_BYTES]; /* What follows "SSH-", up to its comment. */
    uint8_t banner_len;
    bool has_banner, has_keys;
    struct ids_matched matched;
};

struct ssh_parser {
    struct ssh_side sides[2];
};

/* HASSH joins four of the ten lists: key exchange, and the sender's ciphers, MACs and
 * compression. */
static void add_hassh(struct ids_message *message, struct span offer)
{
    struct ids_cursor cursor = {offer, false};
    struct span lists[8], semicolon = span_of(";");
    ids_take(&cursor, 16);
    for (size_t i = 0; i < ARRAY_LEN(lists); i++)
        lists[i] = ids_take_counted(&cursor, 4);
    if (cursor.overrun)
        return;
    bool server = message->flow.direction == IDS_TO_CLIENT;
    const struct span parts[] = {lists[0],          semicolon, lists[2 + server], semicolon,
                                 lists[4 + server], semicolon, lists[6 + server]};
    unsigned string = server ? IDS_SSH_HASSH_SERVER_STRING : IDS_SSH_HASSH_STRING;
    ids_message_join(message, string, parts, ARRAY_LEN(parts));
    if (!message->arena.failed)
        ids_message_add_md5(message, server ? IDS_SSH_HASSH_SERVER : IDS_SSH_HASSH,
                            ids_message_get(message, string));
}

static void inspect_side(const struct ids_call *call, struct ssh_side *side, struct span offer)
{
    struct ids_message *message = ids_transaction_begin(call, 0);
    struct span banner = {side->banner, side->banner_len};
    size_t dash = span_find(banner, '-');
    ids_message_add(message, IDS_SSH_PROTO, span_head(banner, dash));
    ids_message_add(message, IDS_SSH_SOFTWARE, span_from(banner, dash + 1));
    add_hassh(message, offer);
    message->matched = &side->matched;
    ids_transaction_inspect(call, false);
}

/* Takes one line. Others may come before the banner. */
static size_t take_line(const struct ids_call *call, struct ssh_side *side, struct span bytes)
{
    size_t end = span_find(bytes, '\n');
    if (end == bytes.len && bytes.len <= MAX_BANNER_BYTES)
        return 0;
    if (ids_starts_with(bytes, "SSH-")) {
        struct span banner = span_from(span_head(bytes, MIN(end, MAX_BANNER_BYTES)), 4);
        side->banner_len = (uint8_t)MIN(span_find(banner, '\r'), span_find(banner, ' '));
        memcpy(side->banner, banner.data, side->banner_len);
        side->has_banner = true;
        inspect_side(call, side, span_of(""));
    }
    return MIN(end + 1, bytes.len);
}

static size_t take_packet(const struct ids_call *call, struct ssh_side *side, struct span bytes)
{
    struct ids_cursor cursor = {bytes, false};
    struct span packet = ids_take_counted(&cursor, 4);
    if (cursor.overrun)
        return 0;
    if (packet.len >= 2 && packet.data[1] == MESSAGE_KEXINIT)
        inspect_side(call, side, span_from(packet, 2));
    side->has_keys = packet.len >= 2 && packet.data[1] == MESSAGE_NEWKEYS;
    return 4 + packet.len;
}

static size_t feed(const struct ids_call *call, struct span bytes)
{
    struct ssh_parser *parser = call->connection->parser;
    struct ssh_side *side = &parser->sides[call->direction - 1];
    size_t taken = 0;
    for (size_t step = 1; step && taken < bytes.len && !side->has_keys; taken += step)
        step = (side->has_banner ? take_packet : take_line)(call, side, span_from(bytes, taken));
    call->connection->encrypted = parser->sides[0].has_keys && parser->sides[1].has_keys;
    return side->has_keys ? bytes.len : taken;
}

static void fini(void *state)
{
    struct ssh_parser *parser = state;
    free(parser->sides[0].matched.ids);
    free(parser->sides[1].matched.ids);
}

const struct ids_parser_ops ids_ssh_parser = {
    .size = sizeof(struct ssh_parser),
    .feed = feed,
    .fini = fini,
};
