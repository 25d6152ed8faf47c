/* Sets of code points, and their UTF-8 form. That form is the trie of the members' encodings, in
 * which bytes that lead to equal subtries share a branch. It is the set's smallest deterministic
 * automaton, written as a tree. For example, U+0080 to U+07FF become [\xc2-\xdf][\x80-\xbf]. */
#include "core/regex/charset.h"

#include "core/base/search.h"

void charset_fini(struct charset *set)
{
    free(set->ranges);
    *set = (struct charset){0};
}

void charset_add(struct charset *set, uint32_t low, uint32_t high)
{
    assert(low <= high);
    /* Sorting a full array first keeps a class that repeats itself small. */
    if (set->count == set->capacity && set->count >= 4096) {
        charset_sort(set);
        set->failed |= !ARRAY_RESERVE(set->ranges, set->capacity, 2 * set->count);
    }
    if (ARRAY_RESERVE(set->ranges, set->capacity, set->count + 1))
        set->ranges[set->count++] = (struct charset_range){low, high};
    else
        set->failed = true;
}

void charset_add_all(struct charset *set, const struct charset_range *ranges, size_t count,
                     bool invert)
{
    uint32_t next = 0;
    for (size_t i = 0; i < count; i++) {
        if (!invert)
            charset_add(set, ranges[i].low, ranges[i].high);
        else if (ranges[i].low > next)
            charset_add(set, next, ranges[i].low - 1);
        next = ranges[i].high + 1;
    }
    if (invert && next <= CHAR_LAST)
        charset_add(set, next, CHAR_LAST);
}

static int compare_ranges(const void *a, const void *b)
{
    const struct charset_range *x = a, *y = b;
    return SEARCH_ORDER(x->low, y->low);
}

void charset_sort(struct charset *set)
{
    size_t sorted = 1, last = 0;
    while (sorted < set->count && set->ranges[sorted - 1].low <= set->ranges[sorted].low)
        sorted++;
    if (sorted < set->count)
        qsort(set->ranges, set->count, sizeof *set->ranges, compare_ranges);
    for (size_t i = 1; i < set->count; i++) {
        if (set->ranges[i].low > set->ranges[last].high + 1)
            set->ranges[++last] = set->ranges[i];
        else
            set->ranges[last].high = MAX(set->ranges[last].high, set->ranges[i].high);
    }
    set->count = MIN(set->count, last + 1);
}

void charset_invert(struct charset *set)
{
    struct charset rest = {.failed = set->failed};
    charset_sort(set);
    charset_add_all(&rest, set->ranges, set->count, true);
    charset_fini(set);
    *set = rest;
}

bool charset_has(const struct charset *set, uint32_t c)
{
    const struct charset_range above = {c + 1, 0};
    size_t count =
        search_lower_bound(&above, set->ranges, set->count, sizeof above, compare_ranges);
    return count > 0 && c <= set->ranges[count - 1].high;
}

/* A node for the members up to `last`, each as one byte. */
static uint32_t bytes_up_to(const struct charset *set, struct tree *tree, uint32_t last)
{
    struct byteset bytes = {0};
    for (size_t i = 0; i < set->count && set->ranges[i].low <= last; i++)
        byteset_add_range(&bytes, (uint8_t)set->ranges[i].low,
                          (uint8_t)MIN(set->ranges[i].high, last));
    return tree_set(tree, &bytes);
}

uint32_t charset_as_byte(const struct charset *set, struct tree *tree)
{
    return bytes_up_to(set, tree, 0xff);
}

/* Code points are visited in rising order, so the ranges are read once. */
struct utf8_trie_encoder {
    struct tree *tree;
    const struct charset_range *at, *end;
    struct charset_range valid; /* What this many bytes may encode. */
    uint32_t any_tail[4];       /* That many continuation bytes. */
};

static uint32_t encode_fork(struct utf8_trie_encoder *encoder, uint32_t base, uint8_t first_byte,
                            unsigned fanout, unsigned tail);

/* The last `tail` bytes of the members among the 64^tail code points from `base`. */
static uint32_t encode_tail(struct utf8_trie_encoder *encoder, uint32_t base, unsigned tail)
{
    uint32_t last = base + (UINT32_C(1) << 6 * tail) - 1;
    if (last < encoder->valid.low || base > encoder->valid.high ||
        (base >= SURROGATE_FIRST && last <= SURROGATE_LAST))
        return TREE_NEVER;
    while (encoder->at < encoder->end && encoder->at->high < base)
        encoder->at++;
    if (encoder->at == encoder->end || encoder->at->low > last)
        return TREE_NEVER;
    if (base >= MAX(encoder->at->low, encoder->valid.low) &&
        last <= MIN(encoder->at->high, encoder->valid.high) &&
        (last < SURROGATE_FIRST || base > SURROGATE_LAST))
        return encoder->any_tail[tail];
    return encode_fork(encoder, base, 0x80, 64, tail - 1);
}

/* One of `fanout` bytes from first_byte, and then its tail. */
static uint32_t encode_fork(struct utf8_trie_encoder *encoder, uint32_t base, uint8_t first_byte,
                            unsigned fanout, unsigned tail)
{
    assert(fanout <= 64 && tail <= 3);
    struct tree *tree = encoder->tree;
    uint32_t tails[64];
    for (unsigned i = 0; i < fanout; i++)
        tails[i] = encode_tail(encoder, base + (i << 6 * tail), tail);
    size_t mark = tree->top;
    for (unsigned i = 0; i < fanout; i++) {
        uint32_t shared = tails[i];
        struct byteset bytes = {0};
        if (shared == TREE_NEVER)
            continue;
        for (unsigned k = i; k < fanout; k++) {
            if (tails[k] == shared) {
                byteset_add(&bytes, (uint8_t)(first_byte + k));
                tails[k] = TREE_NEVER;
            }
        }
        tree_push(tree, tree_then(tree, tree_set(tree, &bytes), shared));
    }
    return tree_alt(tree, mark);
}

uint32_t charset_as_utf8(const struct charset *set, struct tree *tree)
{
    static const struct charset_range valid[] = {
        {0x80, 0x7ff}, {0x800, 0xffff}, {0x10000, CHAR_LAST}};
    uint32_t ascii = bytes_up_to(set, tree, 0x7f);
    if (set->count == 0 || set->ranges[set->count - 1].high < 0x80)
        return ascii;
    struct utf8_trie_encoder encoder = {
        .tree = tree, .at = set->ranges, .end = set->ranges + set->count};
    size_t mark = tree->top;
    tree_push(tree, ascii);
    for (unsigned tail = 1; tail <= 3; tail++) {
        encoder.valid = valid[tail - 1];
        encoder.any_tail[tail] =
            tree_then(tree, encoder.any_tail[tail - 1], tree_range(tree, 0x80, 0xbf));
        tree_push(tree, encode_fork(&encoder, 0, (uint8_t)(0xff80 >> tail), 64 >> tail, tail));
    }
    return tree_alt(tree, mark);
}
