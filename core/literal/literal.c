/* Finds literals by hashing the last bytes of each position and comparing. */
#include "core/literal/literal.h"

#include "core/base/error.h"
#include "core/scan/explain.h"

enum {
    KEY_MAX = 4,
    HASH_BITS = 16
};

struct literal_matcher {
    struct matcher base;
    struct literal *literals;
    uint8_t *text;
    uint32_t *next; /* One more than the next literal of the same chain, or 0. */
    size_t count, text_len;
    unsigned key_lengths;
    uint32_t heads[1 << HASH_BITS];
};

static uint32_t hash_before(const uint8_t *end, unsigned len)
{
    uint32_t key = len;
    for (unsigned i = 1; i <= len; i++)
        key = key * 257 + ascii_lower(*(end - i));
    return key * 0x9e3779b1U >> (32 - HASH_BITS);
}

static bool ends_at(const struct literal *literal, const uint8_t *end)
{
    const uint8_t *start = end - literal->len;
    if (!literal->caseless)
        return memcmp(start, literal->bytes, literal->len) == 0;
    for (uint32_t i = 0; i < literal->len; i++)
        if (ascii_lower(start[i]) != ascii_lower(literal->bytes[i]))
            return false;
    return true;
}

static void advance(const struct matcher *matcher, const struct worker *worker, void *state,
                    const struct view *view, uint64_t from, uint64_t to)
{
    const struct literal_matcher *m = (const struct literal_matcher *)matcher;
    for (uint64_t end = from + 1; end <= to; end++) {
        const uint8_t *at = view_at(view, end);
        for (unsigned len = 1; len <= KEY_MAX && len <= end - view->base; len++) {
            if (!(m->key_lengths >> len & 1))
                continue;
            for (uint32_t i = m->heads[hash_before(at, len)]; i; i = m->next[i - 1]) {
                const struct literal *literal = &m->literals[i - 1];
                if (MIN(literal->len, KEY_MAX) == len && literal->len <= end - view->base &&
                    ends_at(literal, at))
                    sink_push(worker->sink, literal->rule, end);
            }
        }
    }
}

static size_t bytes(const struct matcher *matcher)
{
    const struct literal_matcher *m = (const struct literal_matcher *)matcher;
    return sizeof *m + m->text_len + m->count * (sizeof *m->literals + sizeof *m->next);
}

static void explain(const struct matcher *matcher, struct explain *out)
{
    const struct literal_matcher *m = (const struct literal_matcher *)matcher;
    for (size_t i = 0; i < m->count; i++)
        out->rule(out, m->literals[i].rule, "literal", "hashed by its last bytes", 0);
}

static void release(struct matcher *matcher)
{
    struct literal_matcher *m = (struct literal_matcher *)matcher;
    free(m->next);
    free(m->text);
    free(m->literals);
    free(m);
}

static const struct matcher_ops ops = {
    .advance = advance, .bytes = bytes, .explain = explain, .free = release};

enum riffle_code literal_matcher_new(const struct literal *literals, size_t count,
                                     const struct build *build, struct matcher **out,
                                     struct riffle_error *err)
{
    struct literal_matcher *m = calloc(1, sizeof *m);
    if (!m)
        return error_nomem(err);
    m->base.ops = &ops;
    m->count = count;
    for (size_t i = 0; i < count; i++)
        m->text_len += literals[i].len;
    m->literals = calloc(count + 1, sizeof *m->literals);
    m->next = calloc(count + 1, sizeof *m->next);
    m->text = malloc(m->text_len + 1);
    if (!m->literals || !m->next || !m->text) {
        release(&m->base);
        return error_nomem(err);
    }
    uint8_t *text = m->text;
    for (size_t i = 0; i < count; i++) {
        uint32_t len = literals[i].len, key_len = MIN(len, KEY_MAX);
        m->literals[i] = literals[i];
        m->literals[i].bytes = memcpy(text, literals[i].bytes, len);
        text += len;
        uint32_t *head = &m->heads[hash_before(text, key_len)];
        m->next[i] = *head;
        *head = (uint32_t)i + 1;
        m->key_lengths |= 1U << key_len;
        m->base.history = MAX(m->base.history, len - 1);
    }
    *out = &m->base;
    return RIFFLE_OK;
}
