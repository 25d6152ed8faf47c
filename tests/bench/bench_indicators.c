/* Indicators: how long a million names take to load in each syntax, how fast they scan beside the
 * same names as literals, and how fast 100,000 networks scan. One thread, by CPU time. */
#include <stdarg.h>

#include "core/rules/rules.h"
#include "tests/bench/harness.h"
#include "tests/support/random.h"

enum {
    NAMES = 1000000,
    NETWORKS = 100000,
    NAME_BYTES = 48,
    INPUT_BYTES = 16 << 20,
    ROUNDS = 9,
};

struct bench_text {
    const char *title;
    char *bytes;
    size_t len, capacity;
};

static char names[NAMES][NAME_BYTES];

PRINTF_LIKE(2, 3) static void append(struct bench_text *text, const char *format, ...)
{
    if (!ARRAY_RESERVE(text->bytes, text->capacity, text->len + 512))
        die("out of memory");
    va_list values;
    va_start(values, format);
    text->len += (size_t)vsnprintf(text->bytes + text->len, 512, format, values);
    va_end(values);
}

static void invent_name(char *out, struct random *random)
{
    static const char *const hosts[] = {"", "", "", "", "www.", "cdn.", "ads.", "track."};
    static const char *const tops[] = {"com", "com", "com", "com", "net",
                                       "org", "ru",  "de",  "xyz", "co.uk"};
    out = stpcpy(out, hosts[random_below(random, ARRAY_LEN(hosts))]);
    for (size_t left = random_between(random, 2, 7); left; left--) {
        *out++ = "bcdfghklmnprstvwxz"[random_below(random, 18)];
        *out++ = "aeiouyrl12"[random_below(random, 10)];
    }
    *out++ = '.';
    stpcpy(out, tops[random_below(random, ARRAY_LEN(tops))]);
}

static void append_v4(struct bench_text *text, struct random *random, const char *after)
{
    uint32_t bits = (uint32_t)random_next(random);
    append(text, "%u.%u.%u.%u%s", bits >> 24, bits >> 16 & 255, bits >> 8 & 255, bits & 255, after);
}

static void append_v6(struct bench_text *text, struct random *random, const char *after)
{
    uint64_t bits = random_next(random);
    append(text, "2%03x:%x:%x::%x%s", (unsigned)(bits >> 56), (unsigned)(bits >> 32) & 0xffff,
           (unsigned)(bits >> 16) & 0xffff, (unsigned)bits & 0xffff, after);
}

/* One query in twenty is for a listed name, and one client in ten has IPv6. */
static struct bench_text invent_dns_log(struct random *random)
{
    struct bench_text log = {.title = "DNS log"};
    while (log.len < INPUT_BYTES) {
        char other[NAME_BYTES];
        invent_name(other, random);
        append(&log, "May  1 12:%02zu:%02zu dnsmasq[412]: query[A] %s from ",
               random_below(random, 60), random_below(random, 60),
               random_below(random, 20) ? other : names[random_below(random, NAMES)]);
        (random_below(random, 10) ? append_v4 : append_v6)(&log, random, "\n");
    }
    return log;
}

static struct bench_text invent_addresses(struct random *random)
{
    struct bench_text text = {.title = "nothing but addresses"};
    while (text.len < INPUT_BYTES)
        append_v4(&text, random, "\n");
    return text;
}

/* False when the folder lacks the file. */
static bool read_input(const char *folder, const char *name, struct bench_text *out)
{
    char path[4096];
    snprintf(path, sizeof path, "%s/inputs/%s", folder, name);
    FILE *file = fopen(path, "rb");
    if (!file)
        return false;
    *out = (struct bench_text){.title = name, .bytes = must(malloc(INPUT_BYTES))};
    out->len = fread(out->bytes, 1, INPUT_BYTES, file);
    fclose(file);
    return true;
}

/* Reads and compiles, and lowers *seconds to the time that it took. */
static struct riffle_set *load(const struct bench_text *list, enum riffle_format format,
                               double *seconds)
{
    double began = cpu_seconds();
    struct riffle_rules *rules = must(riffle_rules_new());
    struct riffle_set *set;
    struct riffle_error err;
    if (riffle_rules_read_buffer(rules, "list.txt", (const uint8_t *)list->bytes, list->len,
                                 &(struct riffle_read_options){.format = format}, &err) ||
        riffle_compile(rules, NULL, &set, &err))
        die("%s: %s", list->title, err.message);
    *seconds = MIN(*seconds, cpu_seconds() - began);
    return set;
}

/* Raises *speed to that of one scan, in MB/s, and returns the number of matches. */
static size_t scan(struct riffle_set *set, const struct bench_text *input, double *speed)
{
    struct riffle_result result = {0};
    struct riffle_error err;
    double began = cpu_seconds();
    if (riffle_scan(set, (const uint8_t *)input->bytes, input->len,
                    &(struct riffle_scan_options){.max_matches = SIZE_MAX}, &result, &err))
        die("%s: %s", input->title, err.message);
    double now = (double)input->len / 1e6 / (cpu_seconds() - began);
    *speed = MAX(*speed, now);
    size_t count = result.match_count;
    riffle_result_fini(&result);
    return count;
}

static struct bench_text list_names(const char *title, const char *head, const char *before,
                                    const char *after)
{
    struct bench_text list = {.title = title};
    append(&list, "%s", head);
    for (size_t i = 0; i < NAMES; i++)
        append(&list, "%s%s%s\n", before, names[i], after);
    return list;
}

static void measure_loading(void)
{
    static const char *const syntaxes[][4] = {
        {"bare", "", "", ""},
        {"hosts", "", "0.0.0.0 ", ""},
        {"Adblock", "[Adblock Plus 2.0]\n", "||", "^"},
        {"dnsmasq", "", "address=/", "/0.0.0.0"},
        {"unbound", "server:\n", "local-zone: \"", ".\" always_nxdomain"},
        {"RPZ", "$TTL 300\n@ SOA ns. root. 1 2 3 4 5\n", "", " CNAME ."},
        {"CSV", "date,domain,threat\n", "2024-05-01,\"", "\",phishing"},
    };
    puts("| A million names | Load, s | Memory, MB |\n| --- | ---: | ---: |");
    for (size_t i = 0; i < ARRAY_LEN(syntaxes); i++) {
        struct bench_text list =
            list_names(syntaxes[i][0], syntaxes[i][1], syntaxes[i][2], syntaxes[i][3]);
        double seconds = 1e9;
        size_t bytes = 0;
        for (int round = 0; round < 2; round++) {
            struct riffle_set *set =
                load(&list, i ? RIFFLE_FORMAT_AUTO : RIFFLE_FORMAT_INDICATORS, &seconds);
            if (riffle_set_count(set) != NAMES ||
                riffle_set_rule(set, 0).length != strlen(names[0]))
                die("%s: the names were not read", list.title);
            bytes = riffle_set_bytes(set);
            riffle_set_unref(set);
        }
        printf("| %s | %.2f | %.0f |\n", list.title, seconds, (double)bytes / 1e6);
        free(list.bytes);
    }
}

/* The names of a published list, which share more of their bytes than invented ones. The list is
 * empty when the folder lacks the file. */
static struct bench_text read_published(const char *folder)
{
    char path[4096];
    snprintf(path, sizeof path, "%s/patterns/domains.pat", folder);
    struct bench_text list = {.title = "Published names"};
    struct riffle_rules *rules = must(riffle_rules_new());
    struct riffle_error err;
    if (riffle_rules_read_path(rules, path, NULL, &err) == RIFFLE_OK)
        for (uint32_t i = 0; i < rules->count; i++)
            append(&list, "%.255s\n", (const char *)rules_get(rules, i).pattern);
    riffle_rules_free(rules);
    return list;
}

/* Takes the list, some name of which is in the first input. */
static void measure_names(struct bench_text list, const struct bench_text *inputs, size_t count)
{
    double seconds = 0;
    struct riffle_set *whole = load(&list, RIFFLE_FORMAT_INDICATORS, &seconds);
    struct riffle_set *literals = load(&list, RIFFLE_FORMAT_LIST, &seconds);
    printf("\n| %s (%zu) on | As literals, MB/s | As indicators, MB/s | Ratio |\n"
           "| --- | ---: | ---: | ---: |\n",
           list.title, riffle_set_count(literals));
    for (const struct bench_text *input = inputs; input < inputs + count; input++) {
        double plain = 0, speed = 0;
        size_t found = 0;
        for (int round = 0; round < ROUNDS; round++) {
            scan(literals, input, &plain);
            found = scan(whole, input, &speed);
        }
        if (input == inputs && !found)
            die("no listed name was found");
        printf("| %s | %.0f | %.0f | %.2f |\n", input->title, plain, speed, speed / plain);
    }
    riffle_set_unref(literals);
    riffle_set_unref(whole);
    free(list.bytes);
}

static void measure_networks(const struct bench_text *inputs, size_t count, struct random *random)
{
    struct bench_text list = {.title = "networks"};
    for (size_t i = 0; i < NETWORKS; i++) {
        (i % 5 ? append_v4 : append_v6)(&list, random, "");
        append(&list, "/%zu\n",
               i % 5 ? random_between(random, 18, 32) : random_between(random, 24, 64));
    }
    double seconds = 1e9;
    struct riffle_set *set = load(&list, RIFFLE_FORMAT_AUTO, &seconds);
    printf("\n| 100,000 networks (loaded in %.2f s) on | MB/s | Matches |\n| --- | ---: | ---: |\n",
           seconds);
    for (const struct bench_text *input = inputs; input < inputs + count; input++) {
        double speed = 0;
        size_t found = 0;
        for (int round = 0; round < ROUNDS; round++)
            found = scan(set, input, &speed);
        printf("| %s | %.0f | %zu |\n", input->title, speed, found);
    }
    riffle_set_unref(set);
    free(list.bytes);
}

int main(int argc, char **argv)
{
    static const char *const files[] = {"access.log", "traffic.bin", "english.txt"};
    struct random random = {1};
    for (size_t i = 0; i < NAMES; i++)
        invent_name(names[i], &random);
    struct bench_text inputs[ARRAY_LEN(files) + 2] = {invent_dns_log(&random)};
    size_t count = 1;
    for (size_t i = 0; argc > 1 && i < ARRAY_LEN(files); i++)
        count += read_input(argv[1], files[i], &inputs[count]);
    measure_loading();
    measure_names(list_names("Generated names", "", "", ""), inputs, count);
    struct bench_text published = count > 1 ? read_published(argv[1]) : (struct bench_text){0};
    if (published.len)
        measure_names(published, inputs + 1, count - 1);
    inputs[count++] = invent_addresses(&random);
    measure_networks(inputs, count, &random);
    for (size_t i = 0; i < count; i++)
        free(inputs[i].bytes);
    return 0;
}
