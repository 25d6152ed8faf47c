/* Seeded rules and inputs. Word n of the made-up language is a function of n, and text draws low
 * numbers most often, so rules and inputs made apart still meet now and then. */
#include "tests/bench/harness.h"
#include "tests/bench/motifs.h"
#include "tests/bench/workload.h"

enum {
    INPUT_BYTES = 4 << 20,
    VOCABULARY_BITS = 20,
    FIRST_RARE_WORD = 1 << 16,
    PACKET_BYTES = 1460,
};

struct text {
    FILE *out;
    char *data;
    size_t len;
};

static FILE *text_open(struct text *text)
{
    return text->out = must(open_memstream(&text->data, &text->len));
}

static struct workload_input text_to_input(struct text *text)
{
    if (fclose(text->out))
        die("out of memory");
    return (struct workload_input){(uint8_t *)text->data, text->len};
}

static struct patterns text_to_patterns(struct text *text)
{
    struct workload_input input = text_to_input(text);
    return patterns_parse("generated", (char *)input.data, input.len);
}

/* Rarer words are longer. */
static void put_word(FILE *out, uint64_t number)
{
    static const char consonants[] = "ttnnsshrrdlcmwfgypbvk", vowels[] = "eeeaaooiiu";
    struct random random = {number};
    size_t syllables = 1 + (number > 32) + (number > 2048) + (number >= FIRST_RARE_WORD);
    for (syllables += random_below(&random, 2); syllables; syllables--) {
        fputc(consonants[random_below(&random, sizeof consonants - 1)], out);
        fputc(vowels[random_below(&random, sizeof vowels - 1)], out);
        if (random_below(&random, 3) == 0)
            fputc(consonants[random_below(&random, sizeof consonants - 1)], out);
    }
}

static size_t draw_word(struct random *random)
{
    return random_below(random, (size_t)1 << random_between(random, 2, VOCABULARY_BITS));
}

static void put_host(FILE *out, uint64_t number, const char *dot)
{
    static const char *const endings[] = {"example", "test", "invalid"};
    put_word(out, number);
    fprintf(out, "%s%s", dot, endings[number % ARRAY_LEN(endings)]);
}

static struct workload_input prose(void)
{
    struct random random = {1};
    struct text text;
    for (FILE *out = text_open(&text); ftell(out) < INPUT_BYTES;) {
        put_word(out, draw_word(&random));
        fputs(random_below(&random, 12) ? " " : ".\n", out);
    }
    return text_to_input(&text);
}

static struct workload_input web_log(void)
{
    struct random random = {2};
    struct text text;
    for (FILE *out = text_open(&text); ftell(out) < INPUT_BYTES;) {
        fprintf(out, "192.0.2.%zu - - \"GET http://", random_below(&random, 256));
        put_host(out, draw_word(&random), ".");
        for (size_t parts = random_between(&random, 1, 4); parts; parts--) {
            fputc('/', out);
            put_word(out, draw_word(&random));
        }
        fputc('?', out);
        put_word(out, draw_word(&random));
        fprintf(out, "=%zx HTTP/1.1\" 200", (size_t)random_next(&random));
        fprintf(out, " %zu \"", random_below(&random, 100000));
        put_word(out, draw_word(&random));
        fprintf(out, "/%zu.0\"\n", random_below(&random, 100));
    }
    return text_to_input(&text);
}

static struct patterns dictionary(size_t count)
{
    struct text text;
    FILE *out = text_open(&text);
    for (size_t i = 0; i < count; i++) {
        fprintf(out, "%zu:/", i + 1);
        put_word(out, FIRST_RARE_WORD + i);
        fputs(i % 2 ? "/i\n" : "/\n", out);
    }
    return text_to_patterns(&text);
}

struct patterns generate_host_names(size_t count)
{
    struct text text;
    FILE *out = text_open(&text);
    for (size_t i = 0; i < count; i++) {
        fprintf(out, "%zu:/", i + 1);
        put_host(out, FIRST_RARE_WORD + i, "\\.");
        fputs("/i\n", out);
    }
    return text_to_patterns(&text);
}

/* Each @ of a shape becomes a word. */
static struct patterns regexes(size_t count)
{
    static const char *const shapes[] = {
        "/@/\\d+\\.\\d+/",
        "/[?&]@=[a-f0-9]{16}\\b/",
        "/\\b(?:@|@|@)\\.[a-z]{4,7}/i",
        "/GET [^\\s]+/@\\?/",
        "/@.{0,40}@/i",
        "/^[\\d.]+ .*/@/.*\"$/m",
    };
    struct random random = {3};
    struct text text;
    FILE *out = text_open(&text);
    for (size_t i = 0; i < count; i++) {
        fprintf(out, "%zu:", i + 1);
        for (const char *at = shapes[i % ARRAY_LEN(shapes)]; *at; at++) {
            if (*at == '@')
                put_word(out, random_between(&random, 256, 16384));
            else
                fputc(*at, out);
        }
        fputc('\n', out);
    }
    return text_to_patterns(&text);
}

static struct workload pair(const char *name, struct patterns rules, struct workload_input input,
                            size_t item_size)
{
    struct workload workload = {
        .rules = rules,
        .input = input,
        .report = item_size ? RIFFLE_REPORT_FIRST : RIFFLE_REPORT_ALL,
        .item_size = item_size,
        .expected = -1,
    };
    snprintf(workload.name, sizeof workload.name, "%s", name);
    return workload;
}

void generate_stand_ins(struct workloads *list)
{
    workloads_add(list, pair("dictionary", dictionary(20000), prose(), 0));
    workloads_add(list, pair("hosts", generate_host_names(100000), web_log(), 0));
    workloads_add(list, pair("regexes", regexes(300), web_log(), 0));
    workloads_add(list, pair("dictionary-packets", dictionary(20000), prose(), PACKET_BYTES));
    workloads_add(list, pair("regexes-packets", regexes(300), web_log(), PACKET_BYTES));
}

static struct workload motifs(size_t count)
{
    struct random random = {4};
    struct text text;
    FILE *out = text_open(&text);
    for (size_t i = 0; i < count; i++) {
        char motif[MOTIF_SIZE];
        motif_generate_typical(&random, motif);
        fprintf(out, "%zu:/%s/\n", i + 1, motif);
    }
    struct workload_input input = {must(malloc(INPUT_BYTES / 2)), INPUT_BYTES / 2};
    protein_generate(&random, input.data, input.len);
    return pair("motifs", text_to_patterns(&text), input, 0);
}

/* Probes of 12 to 32 bases. One in ten is cut from the sequence, and the rest are random. */
static struct workload dna(size_t count)
{
    struct random random = {5};
    struct workload_input input = {must(malloc(INPUT_BYTES)), INPUT_BYTES};
    for (size_t i = 0; i < input.len; i++)
        input.data[i] = (uint8_t) "ACGT"[random_below(&random, 4)];
    struct text text;
    FILE *out = text_open(&text);
    for (size_t i = 0; i < count; i++) {
        size_t len = random_between(&random, 12, 32);
        const uint8_t *source = input.data + random_below(&random, input.len - len);
        fprintf(out, "%zu:/", i + 1);
        for (size_t j = 0; j < len; j++)
            fputc(i % 10 ? "ACGT"[random_below(&random, 4)] : source[j], out);
        fputs("/\n", out);
    }
    return pair("dna", text_to_patterns(&text), input, 0);
}

void generate_motifs_and_dna(struct workloads *list)
{
    struct workload made[] = {motifs(1000), dna(10000)};
    for (size_t i = 0; i < ARRAY_LEN(made); i++) {
        made[i].added = true;
        workloads_add(list, made[i]);
    }
}

struct workload_input generate_near_misses(const struct patterns *literals, size_t len)
{
    struct random random = {6};
    uint8_t *data = must(malloc(len + literals->len));
    for (size_t used = 0; used < len;) {
        size_t chosen = random_below(&random, literals->count);
        used += pattern_literal(&literals->items[chosen], data + used);
        data[used - 1] ^= 1;
    }
    return (struct workload_input){data, len};
}

struct patterns generate_flood_rules(size_t shortest, size_t longest)
{
    struct text text;
    FILE *out = text_open(&text);
    for (size_t run = shortest; run <= longest; run++) {
        fprintf(out, "%zu:/", run);
        for (size_t i = 0; i <= 2 * run; i++)
            fputc(i == run ? 'b' : 'a', out);
        fputs("/\n", out);
    }
    return text_to_patterns(&text);
}
