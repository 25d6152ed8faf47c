/* Building a message from buffers and facts. */
#include "core/ids/message.h"

#include <arpa/inet.h>
#include <assert.h>

bool ids_address_parse(struct span text, struct ids_point *out)
{
    char terminated[INET6_ADDRSTRLEN] = "";
    uint8_t bytes[16] = {[10] = 0xff, [11] = 0xff};
    if (!text.len || text.len >= sizeof terminated || span_find(text, '\0') < text.len)
        return false;
    memcpy(terminated, text.data, text.len);
    bool v6 = span_find(text, ':') < text.len;
    if (inet_pton(v6 ? AF_INET6 : AF_INET, terminated, v6 ? bytes : bytes + 12) != 1)
        return false;
    *out = (struct ids_point){0};
    for (int i = 0; i < 8; i++) {
        out->high = out->high << 8 | bytes[i];
        out->low = out->low << 8 | bytes[8 + i];
    }
    return true;
}

size_t ids_address_bytes(struct ids_point address, uint8_t out[16])
{
    size_t len = ids_address_is_v4(address) ? 4 : 16;
    for (size_t i = 0; i < len; i++)
        out[len - 1 - i] = (uint8_t)((i < 8 ? address.low : address.high) >> i % 8 * 8);
    return len;
}

void ids_message_add(struct ids_message *message, unsigned buffer, struct span bytes)
{
    assert(ids_buffer_info(buffer));
    if (!ARRAY_RESERVE(message->items, message->item_capacity, message->item_count + 1)) {
        message->arena.failed = true;
        return;
    }
    /* An empty instance still gets a valid pointer, so that matching need not test for NULL. */
    message->items[message->item_count++] =
        (struct ids_item){.bytes = bytes.len ? bytes : span_of(""), .buffer = buffer};
    ids_set_bit(message->has.buffers, buffer);
}

void ids_message_add_fact(struct ids_message *message, unsigned fact, uint64_t value)
{
    assert(ids_fact_info(fact));
    if (!ARRAY_RESERVE(message->facts, message->fact_capacity, message->fact_count + 1)) {
        message->arena.failed = true;
        return;
    }
    message->facts[message->fact_count++] = (struct ids_fact){.value = value, .fact = fact};
    ids_set_bit(message->has.facts, fact);
}

void ids_message_add_part(struct ids_message *message, unsigned buffer, struct span bytes, bool cut)
{
    ids_message_add(message, buffer, bytes);
    if (!message->arena.failed)
        message->items[message->item_count - 1].cut = cut;
}

void ids_message_add_bound(struct ids_message *message, unsigned fact, uint64_t value,
                           bool at_least)
{
    ids_message_add_fact(message, fact, value);
    if (!message->arena.failed)
        message->facts[message->fact_count - 1].at_least = at_least;
}

void ids_message_add_unknown(struct ids_message *message, unsigned buffer, const char *reason)
{
    ids_message_add(message, buffer, span_of(""));
    if (!message->arena.failed)
        message->items[message->item_count - 1].unknown = reason;
}

void ids_message_copy(struct ids_message *message, unsigned buffer, struct span bytes)
{
    ids_message_join(message, buffer, &bytes, 1);
}

void ids_message_join(struct ids_message *message, unsigned buffer, const struct span *parts,
                      size_t count)
{
    size_t len = 0;
    for (size_t i = 0; i < count; i++)
        len += parts[i].len;
    uint8_t *text = arena_alloc(&message->arena, len);
    if (!text)
        return;
    for (size_t i = 0, at = 0; i < count; at += parts[i++].len)
        if (parts[i].len)
            memcpy(text + at, parts[i].data, parts[i].len);
    ids_message_add(message, buffer, (struct span){text, len});
}

void ids_message_cover(struct ids_message *message, struct span payload)
{
    message->units = 0;
    if (!ids_bit(message->has.buffers, IDS_PAYLOAD))
        ids_message_add(message, IDS_PAYLOAD, payload);
    for (size_t i = 0; i < message->item_count; i++)
        if (message->items[i].buffer == IDS_PAYLOAD)
            message->items[i].bytes = payload;
}

struct span ids_message_get(const struct ids_message *message, unsigned buffer)
{
    for (size_t i = 0; ids_bit(message->has.buffers, buffer) && i < message->item_count; i++)
        if (message->items[i].buffer == buffer)
            return message->items[i].bytes;
    return (struct span){0};
}

unsigned ids_message_source(const struct ids_message *message, unsigned buffer)
{
    if (ids_bit(message->has.buffers, buffer))
        return buffer;
    if (buffer == IDS_FILE_DATA)
        return IDS_RESPONSE_BODY;
    bool response = buffer == IDS_RESPONSE_BODY && message->flow.direction == IDS_TO_CLIENT &&
                    (message->flow.app & IDS_APP_HTTP);
    return response ? IDS_FILE_DATA : buffer;
}

void ids_message_reset(struct ids_message *message)
{
    arena_reset(&message->arena);
    *message = (struct ids_message){.items = message->items,
                                    .item_capacity = message->item_capacity,
                                    .facts = message->facts,
                                    .fact_capacity = message->fact_capacity,
                                    .arena = message->arena};
}

void ids_message_fini(struct ids_message *message)
{
    free(message->items);
    free(message->facts);
    arena_fini(&message->arena);
    *message = (struct ids_message){0};
}

bool ids_matched_has(const struct ids_matched *matched, uint64_t id)
{
    for (size_t i = 0; i < matched->count; i++)
        if (matched->ids[i] == id)
            return true;
    return false;
}

bool ids_matched_add(struct ids_matched *matched, uint64_t id)
{
    if (ids_matched_has(matched, id))
        return true;
    if (!ARRAY_RESERVE(matched->ids, matched->capacity, matched->count + 1))
        return false;
    matched->ids[matched->count++] = id;
    return true;
}
