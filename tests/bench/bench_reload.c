/* A load after an edit of one rule, beside a full load of the same file. Both read the file from
 * disk and end with a first scan. The two sets must count the same matches. */
#include <limits.h>
#include <malloc.h>
#include <unistd.h>

#include "core/base/text.h"
#include "tests/bench/harness.h"
#include "tests/support/random.h"

enum {
    ROUNDS = 7,
    FIRST_SCAN_BYTES = 1460,
    SAMPLE_BYTES = 1 << 20,
};

static const struct edit {
    const char *name, *line;
    bool keeps_old_line;
} edits[] = {
    {"change", "9000000:/an edited rule/", false},
    {"change to a regex", "9000000:/an [a-z]+ rule/", false},
    {"insert", "9000000:/an edited rule/", true},
    {"delete", NULL, false},
};

static char path[] = "/tmp/riffle-bench-XXXXXX.pat";
static struct riffle_error err;

static void check(enum riffle_code rc)
{
    char text[1024];
    if (rc != RIFFLE_OK)
        die("%s", riffle_error_format(&err, false, text, sizeof text));
}

static size_t heap_bytes(void)
{
    struct mallinfo2 info = mallinfo2();
    return info.uordblks + info.hblkhd;
}

/* Writes the rules, with the edit, if any, at the line in their middle. */
static void write_rules(const struct text *rules, const struct edit *edit)
{
    struct text_line line = {.next = rules->len / 2};
    text_next_line(rules, &line);
    size_t cut = MIN(line.next, rules->len);
    if (edit && !edit->keeps_old_line)
        text_next_line(rules, &line);
    size_t rest = MIN(line.next, rules->len);
    FILE *file = must(fopen(path, "w"));
    fwrite(rules->bytes, 1, cut, file);
    if (edit && edit->line)
        fprintf(file, "%s\n", edit->line);
    fwrite(rules->bytes + rest, 1, rules->len - rest, file);
    if (fclose(file) != 0)
        die("cannot write %s", path);
}

static struct riffle_result count(struct riffle_set *set, const uint8_t *sample, size_t len)
{
    struct riffle_result result = {0};
    check(
        riffle_scan(set, sample, len, &(struct riffle_scan_options){.count = true}, &result, &err));
    return result;
}

static struct riffle_set *load(const struct riffle_set *previous, const uint8_t *sample,
                               double *best)
{
    double start = wall_seconds();
    struct riffle_rules *rules = must(riffle_rules_new());
    struct riffle_set *set;
    check(riffle_rules_read_path(rules, path, &(struct riffle_read_options){.previous = previous},
                                 &err));
    check(
        riffle_compile(rules, &(struct riffle_compile_options){.previous = previous}, &set, &err));
    struct riffle_result first = count(set, sample, FIRST_SCAN_BYTES);
    double took = wall_seconds() - start;
    *best = MIN(*best, took);
    riffle_result_fini(&first);
    return set;
}

static void compare(struct riffle_set *a, struct riffle_set *b, const uint8_t *sample)
{
    struct riffle_result left = count(a, sample, SAMPLE_BYTES),
                         right = count(b, sample, SAMPLE_BYTES);
    bool same = left.count_count == right.count_count && left.count_count > 0;
    for (size_t i = 0; same && i < left.count_count; i++)
        same = left.counts[i].rule == right.counts[i].rule &&
               left.counts[i].count == right.counts[i].count;
    if (!same)
        die("the edited set and the one built in full count different matches, or none");
    riffle_result_fini(&left);
    riffle_result_fini(&right);
}

static void measure(const char *name, const struct text *rules, const uint8_t *sample)
{
    double full = 1e9;
    write_rules(rules, NULL);
    size_t empty = heap_bytes();
    struct riffle_set *live = load(NULL, sample, &full);
    size_t alone = heap_bytes() - empty;
    for (size_t i = 0; i < ARRAY_LEN(edits); i++) {
        write_rules(rules, &edits[i]);
        double edited = full = 1e9;
        size_t added = 0;
        for (int round = 0; round < ROUNDS; round++) {
            size_t before = heap_bytes();
            struct riffle_set *reused = load(live, sample, &edited);
            added = heap_bytes() - before;
            struct riffle_set *fresh = load(NULL, sample, &full);
            if (round == ROUNDS - 1)
                compare(reused, fresh, sample);
            riffle_set_unref(fresh);
            riffle_set_unref(reused);
        }
        printf("| %s | %s | %.1f | %.2f | %.3f | %.2f |\n", name, edits[i].name, full * 1e3,
               edited * 1e3, edited / full, (double)(alone + added) / (double)alone);
    }
    riffle_set_unref(live);
}

static struct text generate_domains(void)
{
    struct random random = {1};
    struct text text = {0};
    FILE *out = must(open_memstream((char **)&text.owned, &text.len));
    fputs("0:/edited/\n", out);
    for (unsigned id = 1; id < 200000; id++) {
        fprintf(out, "%u:/", id);
        for (size_t left = random_between(&random, 5, 20); left; left--)
            fputc('a' + (int)random_below(&random, 26), out);
        fputs("\\.test/i\n", out);
    }
    fclose(out);
    text.bytes = text.owned;
    return text;
}

static bool read_data(const char *folder, const char *name, struct text *out)
{
    char full[PATH_MAX];
    snprintf(full, sizeof full, "%s/%s", folder ? folder : "", name);
    return folder && text_read_file(full, out, &err) == RIFFLE_OK;
}

int main(int argc, char **argv)
{
    static const char *const files[] = {"patterns/domains.pat", "patterns/et-regexes.pat"};
    const char *folder = argc > 1 ? argv[1] : NULL;
    int fd = mkstemps(path, (int)strlen(".pat"));
    if (fd < 0)
        die("cannot make a temporary file");
    close(fd);

    struct text text = {0};
    uint8_t *sample = must(calloc(SAMPLE_BYTES, 1));
    if (read_data(folder, "inputs/traffic.bin", &text))
        memcpy(sample, text.bytes, MIN(text.len, (size_t)SAMPLE_BYTES));
    text_fini(&text);
    snprintf((char *)sample, SAMPLE_BYTES, "an edited rule");

    puts("### Loading after an edit of one rule\n\n"
         "One thread, from the file to the end of a first scan. The memory is that of both\n"
         "generations together, over that of one. The targets are 0.1 and 1.5.\n\n"
         "| Rules | Edit | Full load, ms | After the edit, ms | Time ratio | Memory ratio |\n"
         "| --- | --- | --- | --- | --- | --- |");
    size_t measured = 0;
    for (size_t i = 0; i < ARRAY_LEN(files); i++) {
        if (!read_data(folder, files[i], &text))
            continue;
        measure(basename(files[i]), &text, sample);
        text_fini(&text);
        measured++;
    }
    if (!measured) {
        text = generate_domains();
        measure("200,000 generated names", &text, sample);
        text_fini(&text);
    }
    free(sample);
    return unlink(path) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
