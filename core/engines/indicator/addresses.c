/* Finding addresses without looking at each byte in turn. Vector kernels turn a block of input
 * into bitmaps of its digits, dots and colons. Adding a marker bit to a run of ones carries it to
 * the end of the run, so one addition moves every marker in a word past its number:
 *
 *     input                 x 10.2.30.4 v1.5 y
 *     a dot after a digit   ....1.1..1....1...
 *     past a number, a dot  ......1..1........
 *     past a number, a dot  .........1........
 *     past a number         ...........1......    only here is an address read
 *
 * An IPv6 address has either "::" or six colons with hex digits between them, which a time of day
 * or a MAC address has not. The text around such a mark is then read. */
#include "core/engines/indicator/addresses.h"

#include <endian.h>

enum {
    BLOCK_BYTES = BITMAP_BITS - 64, /* Leaves a word for a mark just past the last byte. */
    V4_BYTES = 16,                  /* The longest address and the byte before it. */
    V4_BATCH = 32,
    V6_STEPS = 5, /* From the first colon to the sixth. */
};

/* An address in the input. */
struct found_address {
    struct ip_network network;
    uint64_t start, end;
};

/* ---- Reading an address ---- */

/* By their count, the least number that digits may spell. */
static const uint32_t least_of_length[] = {1, 0, 10, 100};

/* Reads the number that ends at *end, without branching on its length, and moves *end to the byte
 * before it. The result is above 255 when there is no digit, more than three, or a leading zero. */
static inline uint32_t number_before(const uint8_t **end)
{
    uint32_t word;
    memcpy(&word, *end - 4, 4);
    word = be32toh(word) ^ 0x30303030; /* Each digit is now its value, the last in the low byte. */
    uint32_t others = (((word & 0x7f7f7f7f) + 0x76767676) | word) & 0x80808080;
    unsigned digits = (unsigned)__builtin_ctzll(others | UINT64_C(1) << 32) / 8 % 4;
    word &= (UINT32_C(1) << 8 * digits) - 1;
    *end -= digits + 1;
    uint32_t number = (word & 0xff) + (word >> 8 & 0xff) * 10 + (word >> 16) * 100;
    return number | (uint32_t)(number < least_of_length[digits]) << 8;
}

/* Reads the IPv4 address that ends at an offset, and tests its left edge. */
static inline bool read_v4(const struct indicator_cursor *cursor, uint64_t end,
                           struct found_address *out)
{
    uint8_t padded[V4_BYTES];
    const uint8_t *last = view_at(cursor->view, end);
    if (UNLIKELY(end < V4_BYTES)) {
        memset(padded, 0, sizeof padded);
        memcpy(padded + V4_BYTES - end, cursor->view->data, (size_t)end);
        last = padded + V4_BYTES;
    }
    const uint8_t *at = last;
    uint32_t address = 0, faults = 0;
    for (unsigned shift = 0; shift < 24; shift += 8) {
        uint32_t number = number_before(&at);
        address |= number << shift;
        faults |= number >> 8 | (*at != '.');
    }
    if (faults)
        return false;
    const uint8_t *dot = at;
    uint32_t first = number_before(&at);
    uint64_t start = end - (uint64_t)(last - at - 1);
    if (UNLIKELY(first > 255 || edge_is_alnum(*at) || *at == '%' || *at == '.')) {
        /* The digits of a percent escape may run into the first number: %2010.0.0.1. */
        uint64_t stop = end - (uint64_t)(last - dot);
        unsigned scale = 1;
        for (first = 0, start = stop; stop - start < 3 && !edge_follows_escape(cursor, start) &&
                                      ascii_is_digit(cursor_back(cursor, start, 1));
             start--, scale *= 10)
            first += scale * (cursor_back(cursor, start, 1) - '0');
        if (first < least_of_length[stop - start] || first > 255 ||
            edge_follows_alnum(cursor, start) ||
            (cursor_back(cursor, start, 1) == '.' && edge_is_alnum(cursor_back(cursor, start, 2))))
            return false;
    }
    *out = (struct found_address){
        {.first.high = (uint64_t)(first << 24 | address) << 32, .bits = 32}, start, end};
    return true;
}

static bool ends_v4(struct indicator_cursor *cursor, uint64_t end)
{
    uint8_t next = cursor_peek(cursor, end);
    return !edge_is_alnum(next == '.' ? cursor_peek(cursor, end + 1) : next);
}

bool addresses_is_whole_v4(struct indicator_cursor *cursor, uint64_t start, uint64_t end)
{
    struct found_address found;
    return read_v4(cursor, end, &found) && found.start == start && ends_v4(cursor, end);
}

static bool is_v6_byte(uint8_t c)
{
    return ascii_hex_value(c) >= 0 || c == ':';
}

static bool parse_between(const struct view *view, uint64_t start, uint64_t end,
                          struct found_address *out)
{
    *out = (struct found_address){.start = start, .end = end};
    return end > start + 2 && /* A bare "::" is punctuation far more often than an address. */
           ip_parse_address((struct span){view_at(view, start), (size_t)(end - start)},
                            &out->network);
}

/* Reads the IPv6 address in the run of hex digits and colons around the offset `inside`. The run
 * may start with the end of a word and a colon, as in "src:2001:db8::1", and end with a colon of
 * punctuation. *run_end gets the end of as much of the run as was read. */
static bool read_v6(struct indicator_cursor *cursor, uint64_t inside, uint64_t *run_end,
                    struct found_address *out)
{
    const struct view *view = cursor->view;
    uint64_t start = inside, end = inside;
    while (inside - start < ADDRESS_RUN_BYTES && is_v6_byte(cursor_back(cursor, start, 1)) &&
           !edge_follows_escape(cursor, start))
        start--;
    while (end - start < ADDRESS_RUN_BYTES && is_v6_byte(cursor_peek(cursor, end)))
        end++;
    *run_end = end;
    if (end - start >= ADDRESS_RUN_BYTES)
        return false;
    uint64_t dotted = end;
    while (
        dotted - start < ADDRESS_RUN_BYTES &&
        (ascii_is_digit(cursor_peek(cursor, dotted)) ||
         (cursor_peek(cursor, dotted) == '.' && ascii_is_digit(cursor_peek(cursor, dotted + 1)))))
        dotted++;

    if (edge_follows_alnum(cursor, start))
        start += span_find((struct span){view_at(view, start), (size_t)(end - start)}, ':') + 1;
    else if (*view_at(view, start) == ':' && cursor_peek(cursor, start + 1) != ':')
        start++;
    if (dotted > end && parse_between(view, start, dotted, out))
        return ends_v4(cursor, dotted);
    if (!edge_is_alnum(cursor_peek(cursor, end)) && parse_between(view, start, end, out))
        return true;
    return cursor_back(cursor, end, 1) == ':' && parse_between(view, start, end - 1, out);
}

uint64_t addresses_start(const struct view *view, uint64_t end)
{
    struct indicator_cursor cursor = {.view = view};
    struct found_address found;
    uint64_t colon = end, run_end;
    while (end - colon < V4_BYTES && colon && cursor_back(&cursor, colon, 1) != ':')
        colon--;
    if (cursor_back(&cursor, colon, 1) == ':' && read_v6(&cursor, colon - 1, &run_end, &found) &&
        found.end == end)
        return found.start;
    return read_v4(&cursor, end, &found) ? found.start : end;
}

/* ---- Deciding ---- */

static inline void look_up(const struct network_table *table, struct ip_address address,
                           struct sink *sink, uint64_t end)
{
    if (networks_may_hold(table, address))
        networks_report(table, address, sink, end);
}

/* Addresses wait here while their parts of the filter are fetched, all at once. */
struct v4_batch {
    uint64_t addresses[V4_BATCH], ends[V4_BATCH];
    size_t count;
};

static void flush_v4(const struct indicator_addresses *addresses, struct sink *sink,
                     struct v4_batch *batch)
{
    for (size_t i = 0; i < batch->count; i++)
        look_up(&addresses->v4, (struct ip_address){.high = batch->addresses[i]}, sink,
                batch->ends[i]);
    batch->count = 0;
}

static inline void decide_v4(const struct indicator_addresses *addresses,
                             struct indicator_pass *pass, uint64_t end, struct v4_batch *batch)
{
    struct indicator_cursor cursor = {.view = pass->view};
    struct found_address found;
    if (end <= pass->from || !read_v4(&cursor, end, &found))
        return;
    bool whole = ends_v4(&cursor, end) && pass_spans_enough(pass, &cursor, found.start, end);
    if (pass_postpones(pass, &cursor, end) || !whole || !pass_is_first(pass, &cursor, end))
        return;
    __builtin_prefetch(networks_filter_word(&addresses->v4, found.network.first));
    batch->addresses[batch->count] = found.network.first.high;
    batch->ends[batch->count] = end;
    if (++batch->count == V4_BATCH)
        flush_v4(addresses, pass->sink, batch);
}

/* Returns the offset before which further marks belong to the same run. */
static uint64_t decide_v6(const struct indicator_addresses *addresses, struct indicator_pass *pass,
                          uint64_t mark)
{
    struct indicator_cursor cursor = {.view = pass->view};
    struct found_address found;
    uint64_t run_end;
    bool whole = read_v6(&cursor, mark, &run_end, &found) &&
                 pass_spans_enough(pass, &cursor, found.start, found.end);
    while (run_end < pass->to && is_v6_byte(*view_at(pass->view, run_end)))
        run_end++;
    if (pass_postpones(pass, &cursor, mark + 1) || !whole || found.end <= MAX(pass->from, mark) ||
        found.end > pass->to)
        return run_end;
    /* In ::ffff:192.0.2.1 the search for IPv4 finds the address. */
    if (found.network.v6 && pass_is_first(pass, &cursor, found.end))
        look_up(&addresses->v6, found.network.first, pass->sink, found.end);
    return run_end;
}

/* ---- Marking ---- */

/* What one word of a bitmap hands on to the next. */
struct mark_carry {
    uint64_t shifted, sum;
};

static inline uint64_t step_forward(uint64_t marks, uint64_t *carry)
{
    uint64_t moved = marks << 1 | *carry;
    *carry = marks >> 63;
    return moved;
}

/* Moves each mark past the run that follows it, and drops those that no run follows. */
static inline uint64_t step_past_run(uint64_t marks, uint64_t run, struct mark_carry *carry)
{
    uint64_t sum, starts = step_forward(marks, &carry->shifted) & run;
    bool over = __builtin_add_overflow(run, starts, &sum);
    over |= __builtin_add_overflow(sum, carry->sum, &sum);
    carry->sum = over;
    return sum & ~run;
}

/* Fills two bitmaps for the next block, and returns how many of their words count. The range's
 * last block has a bit for the offset `to` itself. */
static size_t classify(const struct indicator_addresses *addresses,
                       const struct indicator_pass *pass, uint64_t at,
                       const struct byte_class *const classes[2], uint64_t bits[2][BITMAP_WORDS])
{
    size_t len = (size_t)MIN(pass->to - at, (uint64_t)BLOCK_BYTES);
    for (size_t i = 0; i < 2; i++) {
        bits[i][len / 64] = 0;
        addresses->kernels->classify(classes[i], view_at(pass->view, at), len, bits[i]);
    }
    return len / 64 + (at + len == pass->to);
}

static void scan_v4(const struct indicator_addresses *addresses, struct indicator_pass *pass)
{
    const struct byte_class *const classes[] = {&addresses->digits, &addresses->dots};
    uint64_t bits[2][BITMAP_WORDS], digit_carry = 0;
    struct mark_carry carries[3] = {0};
    struct v4_batch batch;
    batch.count = 0;
    for (uint64_t at = pass->from - MIN(pass->from, (uint64_t)V4_BYTES);
         at < pass->to && at <= pass->sink->horizon; at += BLOCK_BYTES) {
        size_t words = classify(addresses, pass, at, classes, bits);
        for (size_t w = 0; w < words; w++) {
            uint64_t digits = bits[0][w], dots = bits[1][w];
            uint64_t marks = step_forward(digits, &digit_carry) & dots;
            marks = step_past_run(marks, digits, &carries[0]) & dots;
            marks = step_past_run(marks, digits, &carries[1]) & dots;
            for (marks = step_past_run(marks, digits, &carries[2]); marks; marks &= marks - 1)
                decide_v4(addresses, pass, at + 64 * w + (unsigned)__builtin_ctzll(marks), &batch);
        }
    }
    flush_v4(addresses, pass->sink, &batch);
}

static void scan_v6(const struct indicator_addresses *addresses, struct indicator_pass *pass)
{
    const struct byte_class *const classes[] = {&addresses->hex_digits, &addresses->colons};
    uint64_t bits[2][BITMAP_WORDS], colon_carry = 0, next = 0;
    struct mark_carry carries[V6_STEPS] = {0};
    for (uint64_t at = pass->from - MIN(pass->from, (uint64_t)ADDRESS_RUN_BYTES);
         at < pass->to && at <= pass->sink->horizon; at += BLOCK_BYTES) {
        size_t words = classify(addresses, pass, at, classes, bits);
        for (size_t w = 0; w < words; w++) {
            uint64_t colons = bits[1][w], marks = colons;
            for (size_t i = 0; i < V6_STEPS; i++)
                marks = step_past_run(marks, bits[0][w], &carries[i]) & colons;
            for (marks |= step_forward(colons, &colon_carry) & colons; marks; marks &= marks - 1) {
                uint64_t mark = at + 64 * w + (unsigned)__builtin_ctzll(marks);
                if (mark >= next)
                    next = decide_v6(addresses, pass, mark);
            }
        }
    }
}

void addresses_scan(const struct indicator_addresses *addresses, struct indicator_pass *pass)
{
    if (addresses->v4.count)
        scan_v4(addresses, pass);
    if (addresses->v6.count)
        scan_v6(addresses, pass);
}

/* ---- Building ---- */

static struct byte_class class_of(const char *members)
{
    struct byteset set = {0};
    for (; *members; members++)
        byteset_add(&set, (uint8_t)*members);
    return byte_class_from(&set);
}

/* Whether the text is one IPv4 address, just as the input would have it. */
static bool is_plain_v4(struct span text)
{
    for (size_t i = 0; i < text.len; i++)
        if (text.data[i] == '/' || text.data[i] == ':' ||
            (text.data[i] == '0' && (!i || text.data[i - 1] == '.') && i + 1 < text.len &&
             text.data[i + 1] != '.'))
            return false;
    return true;
}

bool addresses_go_with_names(const struct riffle_rules *rules)
{
    size_t names = 0, singles = 0;
    if (!(rules_any_flags(rules) & RULE_NETWORK))
        return false;
    for (size_t p = 0; p < rules->part_count; p++) {
        const struct rule_block *block = rules->parts[p].block;
        for (size_t i = 0; i < block->count; i++) {
            const struct rule_record *record = &block->records[i];
            struct span text = {block->text + record->at, record->length};
            struct ip_network network;
            if (!(record->flags & RULE_NETWORK))
                names += (record->flags & RULE_INDICATOR) != 0;
            else if (is_plain_v4(text) && !(record->flags & RULE_EXCEPTION))
                singles++;
            else if (ip_parse_network(text, &network) && !network.v6)
                return false;
        }
    }
    return singles && names >= singles;
}

bool addresses_init(struct indicator_addresses *addresses, const struct riffle_rules *rules,
                    enum isa isa, bool with_v4)
{
    *addresses = (struct indicator_addresses){.kernels = byte_kernels_for(isa),
                                              .digits = class_of("0123456789"),
                                              .dots = class_of("."),
                                              .hex_digits = class_of("0123456789abcdefABCDEF"),
                                              .colons = class_of(":")};
    for (size_t p = 0; p < rules->part_count; p++) {
        const struct rule_block *block = rules->parts[p].block;
        for (uint32_t i = 0; (block->any_flags & RULE_NETWORK) && i < block->count; i++) {
            const struct rule_record *record = &block->records[i];
            struct ip_network network;
            if ((record->flags & RULE_NETWORK) &&
                ip_parse_network((struct span){block->text + record->at, record->length},
                                 &network) &&
                (network.v6 || with_v4) &&
                !networks_add(network.v6 ? &addresses->v6 : &addresses->v4, &network,
                              rules->parts[p].first + i, record->flags))
                return false;
        }
    }
    return networks_finish(&addresses->v4) && networks_finish(&addresses->v6);
}

void addresses_fini(struct indicator_addresses *addresses)
{
    networks_fini(&addresses->v4);
    networks_fini(&addresses->v6);
}
