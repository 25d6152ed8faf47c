/* What unpacking costs: a large gzip beside zlib, a zip's members on two workers, input that is not
 * packed beside the plain scan, and bombs at the default limits. */
#include <glob.h>
#include <sys/resource.h>
#include <zlib.h>

#include "core/base/clock.h"
#include "core/unpack/helper/serve.h"
#include "core/unpack/unpack.h"
#include "tests/bench/harness.h"
#include "tests/bench/workload.h"

enum {
    INPUT_BYTES = 64 << 20,
    MEMBER_BYTES = 256 << 10,
    ROUNDS = 3,
    PLAIN_ROUNDS = 7,
};

struct bytes {
    uint8_t *data;
    size_t len, capacity;
};

static void append(struct bytes *out, const void *data, size_t len)
{
    if (!ARRAY_RESERVE(out->data, out->capacity, out->len + len))
        die("out of memory");
    if (len)
        memcpy((uint8_t *)must(out->data) + out->len, data, len);
    out->len += len;
}

/* Appends deflated data, with gzip's header and trailer if `framed`. */
static void append_deflated(struct bytes *out, struct span text, bool framed)
{
    z_stream stream = {.next_in = (Bytef *)text.data, .avail_in = (uInt)text.len};
    if (deflateInit2(&stream, Z_DEFAULT_COMPRESSION, Z_DEFLATED, framed ? 31 : -15, 8, 0) != Z_OK ||
        !ARRAY_RESERVE(out->data, out->capacity, out->len + deflateBound(&stream, text.len)))
        die("cannot deflate");
    stream.next_out = out->data + out->len;
    stream.avail_out = (uInt)(out->capacity - out->len);
    if (deflate(&stream, Z_FINISH) != Z_STREAM_END)
        die("cannot deflate");
    out->len += stream.total_out;
    deflateEnd(&stream);
}

static void append_number(struct bytes *out, uint64_t value, size_t len)
{
    for (size_t i = 0; i < len; i++)
        append(out, &(uint8_t){(uint8_t)(i < 8 ? value >> 8 * i : 0)}, 1);
}

/* The fields that a zip's two headers share, for a member with a name of eight bytes. */
static void append_zip_fields(struct bytes *out, struct span text, size_t packed)
{
    append(out, "\x14\0\0\0\x08\0\0\0\x21\0", 10);
    append_number(out, crc32(0, text.data, (uInt)text.len), 4);
    append_number(out, packed, 4);
    append_number(out, text.len, 4);
    append_number(out, 8, 4);
}

/* A zip whose members are all the same text. */
static struct bytes make_zip(struct span text, size_t count)
{
    struct bytes zip = {0}, directory = {0}, packed = {0};
    append_deflated(&packed, text, false);
    for (size_t i = 0; i < count; i++) {
        char name[32];
        snprintf(name, sizeof name, "%08zu", i);
        append(&directory, "PK\1\2\x14\0", 6);
        append_zip_fields(&directory, text, packed.len);
        append_number(&directory, 0, 10);
        append_number(&directory, zip.len, 4);
        append(&directory, name, 8);
        append(&zip, "PK\3\4", 4);
        append_zip_fields(&zip, text, packed.len);
        append(&zip, name, 8);
        append(&zip, packed.data, packed.len);
    }
    size_t offset = zip.len;
    append(&zip, directory.data, directory.len);
    append(&zip, "PK\5\6\0\0\0\0", 8);
    append_number(&zip, count << 16 | count, 4);
    append_number(&zip, directory.len, 4);
    append_number(&zip, offset, 6);
    free(directory.data);
    free(packed.data);
    return zip;
}

/* gzip's streams may follow one another, which saves compressing the text many times. */
static struct bytes make_gzip(struct span text, size_t times)
{
    struct bytes one = {0}, all = {0};
    append_deflated(&one, text, true);
    for (size_t i = 0; i < times; i++)
        append(&all, one.data, one.len);
    free(one.data);
    return all;
}

static double time_zlib(const struct bytes *gzip)
{
    static uint8_t out[256 << 10];
    z_stream stream = {.next_in = gzip->data, .avail_in = (uInt)gzip->len};
    double begun = cpu_seconds();
    int rc = inflateInit2(&stream, 31);
    while (rc == Z_OK && stream.avail_in) {
        stream.next_out = out;
        stream.avail_out = sizeof out;
        rc = inflate(&stream, Z_NO_FLUSH);
        rc = rc == Z_STREAM_END ? inflateReset(&stream) : rc;
    }
    if (rc != Z_OK)
        die("cannot inflate");
    inflateEnd(&stream);
    return cpu_seconds() - begun;
}

/* The CPU time of the helpers, both those that have ended and those that wait. */
static double helper_seconds(void)
{
    struct rusage ended;
    getrusage(RUSAGE_CHILDREN, &ended);
    double seconds = (double)(ended.ru_utime.tv_sec + ended.ru_stime.tv_sec) +
                     (double)(ended.ru_utime.tv_usec + ended.ru_stime.tv_usec) / 1e6;
    glob_t lists;
    if (glob("/proc/self/task/*/children", 0, NULL, &lists))
        die("this kernel does not list a process's children");
    for (size_t i = 0; i < lists.gl_pathc; i++) {
        FILE *list = must(fopen(lists.gl_pathv[i], "r"));
        clockid_t clock;
        for (char pid[16]; fscanf(list, "%15s", pid) == 1;)
            if (clock_getcpuclockid((pid_t)strtol(pid, NULL, 10), &clock) == 0)
                seconds += (double)clock_read(clock) / 1e9;
        fclose(list);
    }
    globfree(&lists);
    return seconds;
}

struct outcome {
    double wall, cpu; /* The CPU time includes the helpers'. */
    uint64_t bytes;
    size_t gaps;
    char reason[32];
};

static struct outcome run(const struct ruleset *set, struct span input, bool unpacks,
                          struct riffle_pool *pool)
{
    const struct unpack_options options = {.scan.scan = {.count = true, .pool = pool}};
    const struct unpack_data data = {.bytes = input.data, .len = input.len};
    struct ruleset_result found = {0};
    struct unpack_result inside = {0};
    struct riffle_error err;
    struct outcome outcome = {.cpu = -helper_seconds()};
    outcome.wall = -wall_seconds();
    outcome.cpu -= cpu_seconds();
    if (unpacks ? unpack_scan(set, &data, &options, &found, &inside, &err)
                : ruleset_scan(set, input.data, input.len, &options.scan, &found, &err))
        die("%s", err.message);
    outcome.wall += wall_seconds();
    outcome.cpu += cpu_seconds();
    outcome.cpu += helper_seconds();
    outcome.bytes = inside.bytes;
    outcome.gaps = inside.gap_count;
    if (inside.gap_count)
        snprintf(outcome.reason, sizeof outcome.reason, "%.*s",
                 (int)strcspn(inside.gaps[0].text, ":"), inside.gaps[0].text);
    ruleset_result_fini(&found);
    unpack_result_fini(&inside);
    return outcome;
}

/* The least times of a few runs, each of which must unpack at least `bytes`. */
static struct outcome time_unpacking(struct bench *bench, const struct ruleset *set,
                                     const struct bytes *input, size_t bytes,
                                     struct riffle_pool *pool)
{
    struct outcome best = {.wall = 1e9, .cpu = 1e9};
    for (int round = 0; round < ROUNDS; round++) {
        struct outcome outcome = run(set, (struct span){input->data, input->len}, true, pool);
        if (outcome.bytes < bytes)
            bench_fail(bench, "not all was unpacked: %s", outcome.reason);
        best.wall = MIN(best.wall, outcome.wall);
        best.cpu = MIN(best.cpu, outcome.cpu);
    }
    return best;
}

static void print_row(struct bench *bench, const struct workload *workload)
{
    const struct ruleset_source source = {.text = (const uint8_t *)workload->rules.text,
                                          .text_len = workload->rules.len,
                                          .name = workload->name};
    const struct ruleset_options options = {.settings.format = ruleset_format_named("pat")};
    struct ruleset *set;
    struct riffle_error err;
    if (ruleset_load(&source, &options, &set, &err))
        die("%s: %s", workload->name, err.message);
    const struct span text = {workload->input.data, workload->input.len};
    size_t times = INPUT_BYTES / text.len + 1;

    struct workload_input plain = input_repeat(workload->input, times);
    double seconds[2] = {1e9, 1e9};
    for (int round = 0; round < 2 * PLAIN_ROUNDS; round++) {
        double cpu = run(set, (struct span){plain.data, plain.len}, round % 2, NULL).cpu;
        seconds[round % 2] = MIN(seconds[round % 2], cpu);
    }
    double megabytes = (double)plain.len / 1e6;
    printf("| %s | %.0f | %+.0f%% |", workload->name, megabytes / seconds[0],
           100 * (seconds[1] / seconds[0] - 1));

    struct bytes gzip = make_gzip(text, times);
    double zlib = 1e9;
    const struct outcome ours = time_unpacking(bench, set, &gzip, plain.len, bench->pair);
    for (int round = 0; round < ROUNDS; round++) {
        double one = time_zlib(&gzip);
        zlib = MIN(zlib, one);
    }
    printf(" %.0f | %.0f%% | %.0f%% |", megabytes / zlib, 100 * zlib / ours.wall,
           100 * zlib / ours.cpu);

    const struct span member = span_head(text, MEMBER_BYTES);
    size_t members = INPUT_BYTES / member.len;
    struct bytes zip = make_zip(member, members);
    double one = time_unpacking(bench, set, &zip, members * member.len, NULL).wall;
    double two = time_unpacking(bench, set, &zip, members * member.len, bench->pair).wall;
    printf(" %.0f | %.2fx |\n", (double)(members * member.len) / one / 1e6, one / two);
    fflush(stdout);
    free(zip.data);
    free(gzip.data);
    free(plain.data);
    ruleset_free(set);
}

static void print_bomb(struct bench *bench, const struct ruleset *set, const char *name,
                       struct bytes bomb)
{
    struct outcome outcome = run(set, (struct span){bomb.data, bomb.len}, true, bench->pair);
    if (!outcome.gaps)
        bench_fail(bench, "%s met no limit", name);
    printf("| %s | %zu | %.1f | %s |\n", name, bomb.len >> 10, outcome.wall, outcome.reason);
    free(bomb.data);
}

static void print_bombs(struct bench *bench)
{
    static const char rule[] = "1:/AKIA[A-Z0-9]{16}/";
    const struct ruleset_source source = {
        .text = (const uint8_t *)rule, .text_len = sizeof rule - 1, .name = "rule"};
    const struct ruleset_options options = {.settings.format = ruleset_format_named("pat")};
    struct ruleset *set;
    struct riffle_error err;
    if (ruleset_load(&source, &options, &set, &err))
        die("%s", err.message);
    uint8_t *zeros = must(calloc(1 << 20, 1));
    puts("\n| Bomb | KiB | Seconds | Ends as |\n| --- | ---: | ---: | --- |");
    print_bomb(bench, set, "gzip of 10 GiB of zeros",
               make_gzip((struct span){zeros, 1 << 20}, 10240));
    for (int small = 0; small < 2; small++) {
        struct bytes zip = make_zip((struct span){zeros, small ? 1 : 1 << 20}, 16);
        for (int level = 1; level < 6; level++) {
            struct bytes outer = make_zip((struct span){zip.data, zip.len}, 16);
            free(zip.data);
            zip = outer;
        }
        print_bomb(bench, set,
                   small ? "The same, of 1 byte each" : "6 levels of 16 zips, of 1 MiB each", zip);
    }
    free(zeros);
    ruleset_free(set);
}

int main(int argc, char **argv)
{
    unpack_helper_enter(argc, argv);
    struct bench bench = {.pair = must(riffle_pool_new(2)), .only = argc > 2 ? argv[2] : NULL};
    struct workloads list = {0};
    if (argc > 1)
        workloads_read(&list, argv[1]);
    else
        generate_stand_ins(&list);
    if (argc == 2)
        bench.only = "words,urls,crs-phrases,domains,secrets,et-literals";
    puts("| Workload | Plain scan, MB/s | Added by `unpack` | zlib alone, MB/s | gzip beside zlib "
         "| The same by CPU time | zip, 1 worker, MB/s | 2 workers |\n| --- | ---: | ---: | ---: | "
         "---: | ---: | ---: | ---: |");
    for (size_t i = 0; i < list.count; i++)
        if (bench_selects(&bench, list.items[i].name))
            print_row(&bench, &list.items[i]);
    if (argc <= 2)
        print_bombs(&bench);
    workloads_fini(&list);
    riffle_pool_free(bench.pair);
    return bench.failures ? EXIT_FAILURE : EXIT_SUCCESS;
}
