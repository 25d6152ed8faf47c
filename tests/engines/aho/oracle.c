#include "tests/engines/aho/oracle.h"

#include <stdio.h>

const struct example examples[EXAMPLE_COUNT] = {
    {"Aho and Corasick", "he she his hers", "ushers", "0@4 1@4 3@6"},
    {"SPAC, figure 1", "era her heroic oil", "hera", "1@3 0@4"},
    {"SPAC, past the top", "era her heroic oil", "heroil heroic", "1@3 3@6 1@10 2@13"},
    {"DNA", "ACG CGT GTAC T", "ACGTACGT", "0@3 1@4 3@4 2@6 0@7 1@8 3@8"},
    {"duplicates", "ab ab b", "abab", "0@2 1@2 2@2 0@4 1@4 2@4"},
    {"case by rule", "~Ab Ab aB ~1[ 1{", "ab Ab 1[ 1{", "0@2 0@5 1@5 3@8 4@11"},
    {"longer than the text", "abcdef", "abc", ""},
};

void sample_add(struct sample *sample, const void *bytes, size_t len, bool caseless)
{
    uint8_t *copy = malloc(len + 1);
    ck_assert(copy && ARRAY_RESERVE(sample->literals, sample->capacity, sample->count + 1));
    memcpy(copy, bytes, len);
    sample->literals[sample->count] =
        (struct literal){copy, (uint32_t)len, (uint32_t)sample->count, caseless};
    sample->count++;
}

void sample_fini(struct sample *sample)
{
    for (size_t i = 0; i < sample->count; i++)
        free((void *)sample->literals[i].bytes);
    free(sample->literals);
    free(sample->text);
}

static uint8_t random_byte(struct random *random, size_t letters)
{
    static const uint8_t first[] = {'a', 'b', 'A', 0, 'B', '@', '`', 0xff, 0xc1, 0xe1, 'z', '{'};
    size_t pick = random_below(random, letters);
    return letters <= sizeof first ? first[pick] : (uint8_t)pick;
}

static void add_random_literals(struct sample *sample, struct random *random, size_t count,
                                size_t letters)
{
    uint8_t word[400];
    size_t shortest = random_between(random, 1, 8), folding = random_below(random, 3);
    size_t longest = shortest + random_below(random, random_below(random, 4) ? 12 : 390);
    for (size_t i = 0; i < count; i++) {
        size_t len = random_between(random, shortest, longest);
        for (size_t at = 0; at < len; at++)
            word[at] = random_byte(random, letters);
        if (i && random_below(random, 2)) {
            const struct literal *other = &sample->literals[random_below(random, i)];
            size_t skip = random_below(random, 2) ? 0 : random_below(random, other->len);
            memcpy(word, other->bytes + skip, other->len - skip);
        }
        sample_add(sample, word, len, random_below(random, 2) < folding);
    }
}

struct sample sample_random(struct random *random, size_t count, size_t len)
{
    static const size_t alphabets[] = {1, 2, 3, 5, 12, 12, 256};
    size_t letters = alphabets[random_below(random, ARRAY_LEN(alphabets))];
    struct sample sample = {.text = malloc(len + 1), .len = len};
    ck_assert(sample.text && count > 0);
    add_random_literals(&sample, random, count, count > 50 ? MAX(letters, 3U) : letters);
    for (size_t at = 0; at < len;) {
        const struct literal *literal = &sample.literals[random_below(random, count)];
        size_t piece = literal->len - random_below(random, 2) * random_below(random, literal->len);
        piece = MAX(piece, (size_t)1);
        size_t run = random_below(random, 200) ? piece : random_below(random, len / 2);
        uint8_t flip = random_below(random, 4) ? 0 : 0x20;
        for (size_t i = 0; i < run && at < len; i++)
            sample.text[at++] = literal->bytes[i % piece] ^ (i % piece % 3 ? 0 : flip);
        for (size_t noise = random_below(random, 3); noise && at < len; noise--)
            sample.text[at++] = random_byte(random, letters + (letters < 12));
    }
    return sample;
}

struct sample sample_flood(size_t count, size_t side, size_t len, size_t gap)
{
    struct sample sample = {.text = malloc(len), .len = len};
    ck_assert(sample.text && len > 2 * (side + count));
    memset(sample.text, 'a', len);
    for (size_t i = side; i < side + count; i++) {
        sample.text[i] = 'b';
        sample_add(&sample, sample.text, 2 * i + 1, i % 2);
        sample.text[i] = 'a';
    }
    for (size_t at = gap; at < len; at += gap)
        sample.text[at] = 'b';
    return sample;
}

/* A sink that keeps every hit. */
static void grow(struct sink *sink)
{
    size_t count = (size_t)(sink->at - sink->hits), capacity = count;
    if (!ARRAY_RESERVE(sink->hits, capacity, count + 1))
        abort();
    sink->at = sink->hits + count;
    sink->limit = sink->hits + capacity;
}

static int compare_hits(const void *a, const void *b)
{
    const struct hit *left = a, *right = b;
    if (left->end != right->end)
        return left->end < right->end ? -1 : 1;
    return (left->rule > right->rule) - (left->rule < right->rule);
}

static struct sink scan(const struct matcher *matcher, const uint8_t *text, size_t len,
                        size_t chunk)
{
    struct sink sink = {.drain = grow, .horizon = UINT64_MAX};
    grow(&sink);
    struct worker worker = {.sink = &sink};
    if (matcher->ops->scratch_new)
        worker.scratch = matcher->ops->scratch_new(matcher);
    for (size_t from = 0; from < len; from += chunk) {
        size_t base = from - MIN(from, matcher->history), to = MIN(from + chunk, len);
        struct guarded copy = guarded_copy(text + base, to - base, from / chunk % 2 == 0);
        struct view view = {copy.data, base, to, to == len};
        matcher->ops->advance(matcher, &worker, NULL, &view, from, to);
        guarded_fini(&copy);
    }
    if (worker.scratch)
        matcher->ops->scratch_free(worker.scratch);
    ck_assert(!sink.out_of_memory);
    qsort(sink.hits, (size_t)(sink.at - sink.hits), sizeof *sink.hits, compare_hits);
    return sink;
}

/* Compares from the middle on, where a flood's literals differ from it. */
static bool ends_at(const struct literal *literal, const uint8_t *text, size_t end)
{
    if (literal->len > end)
        return false;
    for (size_t i = 0, at = literal->len / 2; i < literal->len; i++) {
        uint8_t a = literal->bytes[at], b = text[end - literal->len + at];
        if (a != b && !(literal->caseless && ascii_lower(a) == ascii_lower(b)))
            return false;
        at = at + 1 < literal->len ? at + 1 : 0;
    }
    return true;
}

size_t sample_check(const struct sample *sample, const struct matcher *matcher, size_t chunk)
{
    struct sink sink = scan(matcher, sample->text, sample->len, chunk);
    const struct hit *hit = sink.hits;
    for (size_t end = 1; end <= sample->len; end++) {
        for (size_t rule = 0; rule < sample->count; rule++) {
            if (!ends_at(&sample->literals[rule], sample->text, end))
                continue;
            if (hit == sink.at || hit->end != end || hit->rule != rule)
                ck_abort_msg("chunks of %zu: rule %zu at %zu is not the next hit", chunk, rule,
                             end);
            hit++;
        }
    }
    ck_assert_msg(hit == sink.at, "chunks of %zu: %td hits too many", chunk, sink.at - hit);
    size_t count = (size_t)(hit - sink.hits);
    free(sink.hits);
    return count;
}

struct sample example_sample(const struct example *example)
{
    struct sample sample = {0};
    for (const char *word = example->words; *word; word += strspn(word, " ")) {
        size_t len = strcspn(word, " "), caseless = *word == '~';
        sample_add(&sample, word + caseless, len - caseless, caseless);
        word += len;
    }
    return sample;
}

void example_check(const struct example *example, const struct matcher *matcher)
{
    size_t len = strlen(example->text);
    for (size_t chunk = 1; chunk <= len; chunk++) {
        struct sink sink = scan(matcher, (const uint8_t *)example->text, len, chunk);
        char found[256] = "";
        for (const struct hit *hit = sink.hits; hit < sink.at; hit++) {
            size_t used = strlen(found);
            snprintf(found + used, sizeof found - used, "%s%u@%u", used ? " " : "", hit->rule,
                     (unsigned)hit->end);
        }
        free(sink.hits);
        ck_assert_msg(strcmp(found, example->hits) == 0, "%s, chunks of %zu: %s", example->name,
                      chunk, found);
    }
}
