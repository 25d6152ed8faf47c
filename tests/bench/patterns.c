#include "tests/bench/patterns.h"

#include "tests/bench/harness.h"
#include "tests/support/random.h"

bool pattern_has_flag(const struct pattern *pattern, char letter)
{
    return memchr(pattern->flags, letter, strcspn(pattern->flags, "{")) != NULL;
}

size_t pattern_literal(const struct pattern *pattern, uint8_t *out)
{
    size_t len = 0;
    for (const char *at = pattern->regex; *at; len++) {
        uint8_t byte = (uint8_t)*at++;
        if (strchr("^$.[|()?*+{", byte))
            return 0;
        if (byte == '\\' && at[0] == 'x' && ascii_hex_value(at[1]) >= 0 &&
            ascii_hex_value(at[2]) >= 0) {
            byte = (uint8_t)(ascii_hex_value(at[1]) * 16 + ascii_hex_value(at[2]));
            at += 3;
        } else if (byte == '\\') {
            if (!*at || ascii_is_word(*at))
                return 0;
            byte = (uint8_t)*at++;
        }
        if (out)
            out[len] = byte;
    }
    return len;
}

struct patterns patterns_parse(const char *name, char *text, size_t len)
{
    struct patterns patterns = {
        .text = text, .len = len, .fields = must(strdup(text)), .literal = true};
    size_t capacity = 0, number = 0;
    for (char *rest = patterns.fields, *line; (line = strsep(&rest, "\n"));) {
        number++;
        line[strcspn(line, "\r")] = '\0';
        if (!line[0] || line[0] == '#')
            continue;
        char *open = strstr(line, ":/"), *close = strrchr(line, '/');
        if (!open || close == open + 1)
            die("%s:%zu: expected ID:/regex/flags", name, number);
        *close = '\0';
        if (!ARRAY_RESERVE(patterns.items, capacity, patterns.count + 1))
            die("out of memory");
        struct pattern pattern = {.regex = open + 2, .flags = close + 1};
        patterns.literal = patterns.literal && pattern_literal(&pattern, NULL);
        patterns.items[patterns.count++] = pattern;
    }
    if (!patterns.count)
        die("%s: there are no patterns", name);
    return patterns;
}

/* Takes `wanted` of the patterns first, first + step, ..., each as likely as any other. */
static struct patterns choose(const struct patterns *all, size_t first, size_t step, size_t wanted,
                              uint64_t draw)
{
    struct random random = {wanted + (draw << 32)};
    char *text;
    size_t len;
    FILE *out = must(open_memstream(&text, &len));
    for (size_t i = first; i < all->count; i += step) {
        if (random_below(&random, (all->count - i + step - 1) / step) >= wanted)
            continue;
        fprintf(out, "%zu:/%s/%s\n", i + 1, all->items[i].regex, all->items[i].flags);
        wanted--;
    }
    if (fclose(out))
        die("out of memory");
    return patterns_parse("sample", text, len);
}

struct patterns patterns_sample(const struct patterns *all, size_t count, unsigned draw)
{
    return choose(all, 0, 1, count, draw);
}

struct patterns patterns_tenth(const struct patterns *all, size_t first)
{
    return choose(all, first, 10, all->count, 0);
}

void patterns_fini(struct patterns *patterns)
{
    free(patterns->text);
    free(patterns->fields);
    free(patterns->items);
}
