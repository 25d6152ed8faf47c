#include "tests/engines/literal/words.h"

enum {
    WORD_MAX = 400
};

static void add_word(struct sample *sample, struct random *random, size_t shortest, size_t letters,
                     bool caseless)
{
    static const char alphabet[] = "acgtXYZ.eioursn0123456789-bdfhjklmp@[`{\xc3\xa9";
    static const char ending[] = ".example.org/index.html";
    uint8_t word[WORD_MAX];
    size_t len = shortest + random_below(random, random_below(random, 20) ? 14 : 300);
    for (size_t i = 0; i < len; i++)
        word[i] = (uint8_t)alphabet[random_below(random, MIN(letters, sizeof alphabet))];
    size_t kind = random_below(random, 8), part = random_below(random, len);
    if (kind == 0) {
        memset(word + len - part, 0, part);
    } else if (kind <= 2) {
        part = MIN(part, strlen(ending));
        memcpy(word + len - part, ending + strlen(ending) - part, part);
    }
    sample_add(sample, word, len, caseless);
}

/* Writes the next piece of the text, and returns its length. */
static size_t make_piece(const struct sample *sample, struct random *random, uint8_t *piece)
{
    size_t kind = random_below(random, 16), len = random_between(random, 1, WORD_MAX);
    if (kind < 2) {
        for (size_t i = 0; i < len; i++)
            piece[i] = (uint8_t)random_next(random);
        return len;
    }
    if (kind == 2) {
        memset(piece, random_below(random, 2) ? 0 : 'a', len);
        return len;
    }
    const struct literal *literal = &sample->literals[random_below(random, sample->count)];
    memcpy(piece, literal->bytes, literal->len);
    if (kind < 8)
        piece[random_below(random, literal->len)] ^= kind < 6 ? 0x20 : 1 << random_below(random, 8);
    return literal->len;
}

struct sample sample_words(struct random *random, size_t count, size_t shortest, size_t len)
{
    static const size_t alphabets[] = {4, 16, 30, 50};
    size_t letters = alphabets[random_below(random, ARRAY_LEN(alphabets))];
    size_t folding = random_below(random, 3), outliers = random_below(random, 3);
    struct sample sample = {.text = malloc(len + WORD_MAX), .len = len};
    ck_assert_ptr_nonnull(sample.text);
    do
        add_word(&sample, random, shortest, letters, random_below(random, 2) < folding);
    while (sample.count < count);
    for (size_t i = 0; i < outliers && count > 20; i++)
        sample_add(&sample, sample.literals[i].bytes, random_between(random, 1, shortest), folding);
    for (size_t at = 0; at < len;)
        at += make_piece(&sample, random, sample.text + at);
    return sample;
}

struct sample sample_periodic(struct random *random, size_t count, size_t len)
{
    struct sample sample = {.len = len};
    uint8_t *text = calloc(len, 1);
    ck_assert_ptr_nonnull(text);
    for (size_t i = 0; i < len; i++)
        text[i] = (uint8_t) "xy"[i % 2];
    for (size_t i = 0; i < count; i++) {
        size_t literal_len = 900 + 2 * i, flaw = literal_len / 2 + i % 2 * random_below(random, 9);
        text[flaw] ^= 2;
        sample_add(&sample, text, literal_len, i % 2);
        text[flaw] ^= 2;
    }
    for (size_t at = 500; at < len; at += random_between(random, 500, 3000))
        text[at] ^= 2;
    sample.text = text;
    return sample;
}

struct literal_matcher *sample_compile(const struct sample *sample, enum isa isa,
                                       struct riffle_pool *pool)
{
    struct build build = {.isa = isa, .pool = pool, .max_bytes = SIZE_MAX};
    struct matcher *matcher = NULL;
    struct riffle_error err;
    if (literal_matcher_new(sample->literals, sample->count, &build, &matcher, &err) != RIFFLE_OK)
        ck_abort_msg("%s", err.message);
    return (struct literal_matcher *)matcher;
}

bool isa_runs_here(enum isa isa)
{
    if (isa > cpu_best_isa())
        test_skip(cpu_isa_name(isa), "this CPU lacks it");
    return isa <= cpu_best_isa();
}
