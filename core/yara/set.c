/* Making and freeing a set, its external variables, and the working memory of its scans. */
#include "core/yara/set.h"

#include <errno.h>

#include "core/base/error.h"

enum {
    DEFAULT_MAX_MATCHES = 1 << 22,
    MAX_KEPT_BYTES = 4 << 20, /* A scratch that one input has grown by more is not kept. */
};
#define DEFAULT_MAX_WORK (UINT64_C(1) << 28)

struct yara_scratch_pool {
    pthread_mutex_t lock; /* Guards the others. */
    struct yara_scratch *first;
    size_t bytes;
};

/* ---- External variables ---- */

static const char *const builtin_names[YARA_BUILTIN_COUNT] = {"filename", "filepath", "extension",
                                                              "filetype", "owner"};

enum riffle_code yara_define_parse(const char *text, struct arena *arena, struct yara_define *out,
                                   struct riffle_error *err)
{
    size_t len = 0;
    while (ascii_is_word((uint8_t)text[len]))
        len++;
    if (!len || ascii_is_digit((uint8_t)text[0]) || text[len] != '=')
        return error_set(err, RIFFLE_ERR_ARGUMENT,
                         "expected an external variable as NAME=VALUE, found '%.100s'", text);
    *out =
        (struct yara_define){arena_printable(arena, span_head(span_of(text), len)), text + len + 1};
    return out->name ? RIFFLE_OK : error_nomem(err);
}

uint32_t yara_find_external(const struct yara_set *set, struct span name)
{
    for (uint32_t i = 0; i < set->external_count; i++)
        if (strncmp(set->externals[i].name, (const char *)name.data, name.len) == 0 &&
            !set->externals[i].name[name.len])
            return i;
    return YARA_NONE;
}

bool yara_external_value(enum yara_type type, const char *text, struct yara_value *out)
{
    struct span all = span_of(text);
    if (type == YARA_STRING) {
        bool quoted = all.len >= 2 && text[0] == '"' && text[all.len - 1] == '"';
        *out = yara_text(quoted ? (struct span){all.data + 1, all.len - 2} : all);
        return true;
    }
    if (type == YARA_INTEGER && (strcmp(text, "true") == 0 || strcmp(text, "false") == 0)) {
        *out = yara_integer(text[0] == 't');
        return true;
    }
    const char *digits = text + (text[0] == '-');
    char *end;
    errno = 0;
    *out = type == YARA_INTEGER ? yara_integer(strtoll(text, &end, 10))
                                : yara_float(strtod(text, &end));
    return !errno && !*end && ascii_is_digit((uint8_t)*digits) &&
           !digits[strspn(digits, "0123456789.")];
}

/* Gives the value the first type that it can have. The built-in variables are always strings. */
static enum yara_type read_define(const struct yara_define *define, struct yara_value *value)
{
    enum yara_type type = YARA_INTEGER;
    for (size_t i = 0; i < YARA_BUILTIN_COUNT; i++)
        type = strcmp(define->name, builtin_names[i]) == 0 ? YARA_STRING : type;
    while (!yara_external_value(type, define->value, value))
        type = type == YARA_INTEGER ? YARA_FLOAT : YARA_STRING;
    return type;
}

json_t *yara_define_to_json(const struct yara_define *define)
{
    struct yara_value value;
    enum yara_type type = read_define(define, &value);
    if (type == YARA_STRING)
        return json_stringn((const char *)value.bytes, value.len);
    return type == YARA_FLOAT ? json_real(value.real) : json_integer(value.integer);
}

static void add_external(struct yara_set *set, const struct yara_define *given)
{
    const struct yara_define define = {
        arena_copy(&set->arena, given->name, strlen(given->name) + 1),
        arena_copy(&set->arena, given->value, strlen(given->value) + 1)};
    if (!define.name || !define.value)
        return;
    uint32_t index = yara_find_external(set, span_of(define.name));
    struct yara_external external = {.name = define.name, .is_given = true};
    external.type = read_define(&define, &external.value);
    set->externals[index == YARA_NONE ? set->external_count++ : index] = external;
}

/* ---- Working memory ---- */

/* What a scratch has allocated for the inputs that it has met. */
static size_t scratch_growth(const struct yara_scratch *scratch)
{
    return yara_searcher_bytes(&scratch->searcher) + scratch->file.arena.bytes;
}

static void scratch_free(struct yara_scratch *scratch)
{
    yara_searcher_fini(&scratch->searcher);
    yara_file_fini(&scratch->file);
    free(scratch->externals);
    free(scratch->candidates);
    free(scratch->verdicts);
    free(scratch);
}

static struct yara_scratch *scratch_new(const struct yara_set *set)
{
    struct yara_scratch *scratch = calloc(1, sizeof *scratch);
    if (!scratch)
        return NULL;
    scratch->set = set;
    scratch->searcher = (struct yara_searcher){
        .strings = set->strings,
        .string_count = set->string_count,
        .index = &set->index,
        .max_matches = set->limits.max_matches,
        .matcher = {.classes = &set->classes, .kernels = set->kernels, .meter = &scratch->meter}};
    scratch->file.matcher = &scratch->searcher.matcher;
    scratch->externals = malloc(set->external_count * sizeof *scratch->externals);
    scratch->candidates = malloc(yara_rule_words(set) * sizeof *scratch->candidates);
    scratch->verdicts = malloc(set->rule_count + 1);
    if (yara_searcher_init(&scratch->searcher) && scratch->externals && scratch->candidates &&
        scratch->verdicts)
        return scratch;
    scratch_free(scratch);
    return NULL;
}

struct yara_scratch *yara_scratch_take(const struct yara_set *set)
{
    struct yara_scratch_pool *pool = set->idle;
    pthread_mutex_lock(&pool->lock);
    struct yara_scratch *scratch = pool->first;
    if (scratch) {
        pool->first = scratch->next_idle;
        pool->bytes -= sizeof *scratch + scratch_growth(scratch);
    }
    pthread_mutex_unlock(&pool->lock);
    return scratch ? scratch : scratch_new(set);
}

void yara_scratch_give_back(struct yara_scratch *scratch)
{
    const struct yara_set *set = scratch->set;
    struct yara_scratch_pool *pool = set->idle;
    yara_file_begin(&scratch->file, (struct span){0});
    size_t growth = scratch_growth(scratch);
    if (scratch->meter.code == RIFFLE_ERR_NOMEM ||
        growth > MAX_KEPT_BYTES + 16 * (set->string_count + set->index.atom_count)) {
        scratch_free(scratch);
        return;
    }
    pthread_mutex_lock(&pool->lock);
    scratch->next_idle = pool->first;
    pool->first = scratch;
    pool->bytes += sizeof *scratch + growth;
    pthread_mutex_unlock(&pool->lock);
}

/* ---- Sets ---- */

enum riffle_code yara_set_new(const struct yara_load_options *options, struct yara_set **out,
                              struct riffle_error *err)
{
    struct yara_set *set = calloc(1, sizeof *set);
    if (!set)
        return error_nomem(err);
    set->limits = (struct yara_limits){
        options->limits.max_work ? options->limits.max_work : DEFAULT_MAX_WORK,
        options->limits.max_matches ? options->limits.max_matches : DEFAULT_MAX_MATCHES};
    set->externals = arena_alloc(&set->arena, (YARA_BUILTIN_COUNT + options->define_count) *
                                                  sizeof *set->externals);
    set->idle =
        arena_copy(&set->arena, &(struct yara_scratch_pool){.lock = PTHREAD_MUTEX_INITIALIZER},
                   sizeof *set->idle);
    for (size_t i = 0; set->externals && i < YARA_BUILTIN_COUNT; i++)
        set->externals[set->external_count++] = (struct yara_external){
            .name = builtin_names[i], .type = YARA_STRING, .value = yara_text(span_of(""))};
    for (size_t i = 0; set->externals && i < options->define_count; i++)
        add_external(set, &options->defines[i]);
    if (set->arena.failed || !yara_classes_init(&set->classes)) {
        yara_set_free(set);
        return error_nomem(err);
    }
    *out = set;
    return RIFFLE_OK;
}

void yara_set_free(struct yara_set *set)
{
    if (!set)
        return;
    for (struct yara_scratch *scratch = set->idle ? set->idle->first : NULL, *next; scratch;
         scratch = next) {
        next = scratch->next_idle;
        scratch_free(scratch);
    }
    free(set->needs_no_hit);
    yara_lists_fini(&set->globals_of_space);
    yara_lists_fini(&set->rules_of_string);
    yara_index_fini(&set->index);
    notices_fini(&set->skipped);
    free(set->included);
    free(set->strings);
    free(set->rules);
    yara_classes_fini(&set->classes);
    arena_fini(&set->arena);
    free(set);
}

size_t yara_set_count(const struct yara_set *set)
{
    return set->rule_count;
}

const struct yara_rule_info *yara_set_rule(const struct yara_set *set, uint32_t index)
{
    assert(index < set->rule_count);
    return &set->rules[index].info;
}

const struct riffle_notice *yara_set_skipped(const struct yara_set *set, size_t *count)
{
    *count = set->skipped.count;
    return set->skipped.items;
}

const char *const *yara_set_included(const struct yara_set *set, size_t *count)
{
    *count = set->included_count;
    return set->included;
}

size_t yara_set_bytes(const struct yara_set *set)
{
    pthread_mutex_lock(&set->idle->lock);
    size_t idle = set->idle->bytes;
    pthread_mutex_unlock(&set->idle->lock);
    return sizeof *set + idle + set->arena.bytes +
           set->classes.capacity * sizeof *set->classes.items +
           set->rule_capacity * sizeof *set->rules + set->string_capacity * sizeof *set->strings +
           yara_index_bytes(&set->index) + set->rules_of_string.bytes +
           set->globals_of_space.bytes + notices_bytes(&set->skipped);
}
