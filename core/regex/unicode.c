/* PCRE2 does not export its tables, so they are read by matching: a property against every code
 * point, and a caseless character against every character that has a case. */
#include "core/regex/unicode.h"

#include <pthread.h>
#include <stdio.h>

#include "core/base/search.h"
#include "core/base/utf8.h"
#include "core/regex/pcre.h"

enum {
    BLOCK_CHARS = 2048, /* Matched at a time. The surrogates are exactly one block. */
    MAX_CASES = 6,      /* More than any character has. */
};

/* A property that has been read. It is never changed or freed, so it can be used without the
 * lock. */
struct unicode_property {
    struct unicode_property *next;
    struct charset set;
    char expression[];
};

/* A character that has other cases. */
struct cased_char {
    uint32_t c;
    uint32_t count; /* Of `cases`, which include c; 0 until they are looked up. */
    uint32_t cases[MAX_CASES];
};

/* The lock guards all of these. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct unicode_property *properties;
static struct cased_char *cased;
static uint8_t *cased_text; /* The characters of `cased`, as UTF-8. */
static size_t cased_count, cased_text_len;

/* Adds the range from first to last character of each match in text. */
static void add_matches(struct charset *set, const pcre2_code *code, const uint8_t *text,
                        size_t len)
{
    pcre2_match_data *data = pcre2_match_data_create(1, NULL);
    int rc = data ? 0 : PCRE2_ERROR_NOMEMORY;
    for (size_t at = 0; rc >= 0;) {
        rc = pcre2_match(code, text, len, at, PCRE2_NO_UTF_CHECK, data, NULL);
        if (rc < 0)
            break;
        const size_t *span = pcre2_get_ovector_pointer(data);
        size_t last = (at = span[1]) - 1;
        while (utf8_is_continuation(text[last]))
            last--;
        uint32_t low, high;
        utf8_decode(text + span[0], len - span[0], &low);
        utf8_decode(text + last, len - last, &high);
        charset_add(set, low, high);
    }
    set->failed |= rc != PCRE2_ERROR_NOMATCH;
    pcre2_match_data_free(data);
}

/* Returns NULL if PCRE2 refuses the pattern, and also sets set->failed if memory ran out. */
static pcre2_code *compile_query(struct charset *set, const char *pattern)
{
    int error;
    size_t offset;
    pcre2_code *code = pcre2_compile((PCRE2_SPTR)pattern, PCRE2_ZERO_TERMINATED,
                                     PCRE2_UTF | PCRE2_UCP, &error, &offset, NULL);
    set->failed |= !code && error == PCRE2_ERROR_HEAP_FAILED;
    return code;
}

/* Writes the block's characters as UTF-8, and returns the length. Each 64 of them differ only in
 * their last byte. */
static size_t write_block(uint32_t base, uint8_t *text)
{
    uint8_t *at = text;
    for (uint32_t c = base; c < base + BLOCK_CHARS; c += 64) {
        uint8_t bytes[4] = {0};
        size_t len = utf8_encode(c, bytes);
        uint8_t last = bytes[len - 1];
        for (unsigned i = 0; i < 64; i++, at += len) {
            memcpy(at, bytes, sizeof bytes);
            at[len - 1] = (uint8_t)(last + i);
        }
    }
    return (size_t)(at - text);
}

/* Fills the set by matching the expression against every code point. */
static bool read_property(struct charset *set, const char *expression)
{
    char pattern[96];
    snprintf(pattern, sizeof pattern, "%s++", expression);
    pcre2_code *code = compile_query(set, pattern);
    if (!code)
        return false;
    (void)pcre2_jit_compile(code, PCRE2_JIT_COMPLETE); /* The interpreter serves too. */
    uint8_t text[4 * BLOCK_CHARS + 64] = {0};          /* The JIT reads in whole vectors. */
    for (uint32_t base = 0; base <= CHAR_LAST; base += BLOCK_CHARS) {
        if (base != SURROGATE_FIRST)
            add_matches(set, code, text, write_block(base, text));
    }
    pcre2_code_free(code);
    charset_sort(set);
    return !set->failed;
}

/* Needs the lock. Returns NULL if the property is unknown, and also sets *failed if memory ran
 * out. */
static const struct charset *find_property(const char *expression, bool *failed)
{
    for (const struct unicode_property *known = properties; known; known = known->next)
        if (strcmp(known->expression, expression) == 0)
            return &known->set;
    size_t size = strlen(expression) + 1;
    struct unicode_property *added = calloc(1, sizeof *added + size);
    if (!added || !read_property(&added->set, expression)) {
        *failed |= !added || added->set.failed;
        if (added)
            charset_fini(&added->set);
        free(added);
        return NULL;
    }
    memcpy(added->expression, expression, size);
    added->next = properties;
    properties = added;
    return &added->set;
}

bool unicode_add(struct charset *set, const char *expression, bool invert)
{
    pthread_mutex_lock(&lock);
    const struct charset *members = find_property(expression, &set->failed);
    pthread_mutex_unlock(&lock);
    if (members)
        charset_add_all(set, members->ranges, members->count, invert);
    return members || set->failed;
}

const struct charset *unicode_alphanumerics(void)
{
    bool failed = false;
    pthread_mutex_lock(&lock);
    const struct charset *members = find_property("\\p{xan}", &failed);
    pthread_mutex_unlock(&lock);
    return members;
}

/* Needs the lock. Fills `cased` and `cased_text`. */
static bool list_cased(void)
{
    bool failed = false;
    const struct charset *set = find_property("\\p{changeswhencasemapped}", &failed);
    size_t count = 1;
    for (size_t i = 0; set && i < set->count; i++)
        count += set->ranges[i].high - set->ranges[i].low + 1;
    struct cased_char *list = calloc(count, sizeof *list);
    uint8_t *text = calloc(count, 4);
    if (!set || !list || !text) {
        free(list);
        free(text);
        return false;
    }
    for (size_t i = 0; i < set->count; i++) {
        for (uint32_t c = set->ranges[i].low; c <= set->ranges[i].high; c++) {
            list[cased_count++].c = c;
            cased_text_len += utf8_encode(c, text + cased_text_len);
        }
    }
    cased = list;
    cased_text = text;
    return true;
}

/* Needs the lock. Finds a character's cases by matching it against all that have any. */
static bool read_cases(struct cased_char *entry)
{
    char pattern[32];
    struct charset found = {0};
    snprintf(pattern, sizeof pattern, "(?i)\\x{%x}", entry->c);
    pcre2_code *code = compile_query(&found, pattern);
    if (code)
        add_matches(&found, code, cased_text, cased_text_len);
    pcre2_code_free(code);
    for (size_t i = 0; !found.failed && i < MIN(found.count, MAX_CASES); i++)
        entry->cases[entry->count++] = found.ranges[i].low;
    charset_fini(&found);
    return entry->count > 0;
}

static int compare_cased(const void *key, const void *item)
{
    return SEARCH_ORDER(*(const uint32_t *)key, ((const struct cased_char *)item)->c);
}

void unicode_add_cases(struct charset *set, uint32_t low, uint32_t high)
{
    if (high < 0x80) {
        /* Spares rules in ASCII the reading of any table. */
        for (uint32_t c = low; c <= high; c++) {
            if (ascii_is_letter((uint8_t)c))
                charset_add(set, c ^ 0x20, c ^ 0x20);
            if (ascii_lower((uint8_t)c) == 'k')
                charset_add(set, 0x212a, 0x212a); /* The Kelvin sign. */
            if (ascii_lower((uint8_t)c) == 's')
                charset_add(set, 0x17f, 0x17f); /* The long s. */
        }
        return;
    }
    pthread_mutex_lock(&lock);
    set->failed |= !cased && !list_cased();
    size_t first =
        cased ? search_lower_bound(&low, cased, cased_count, sizeof *cased, compare_cased) : 0;
    for (size_t i = first; cased && i < cased_count && cased[i].c <= high; i++) {
        set->failed |= !cased[i].count && !read_cases(&cased[i]);
        for (uint32_t k = 0; k < cased[i].count; k++)
            if (cased[i].cases[k] < low || cased[i].cases[k] > high)
                charset_add(set, cased[i].cases[k], cased[i].cases[k]);
    }
    pthread_mutex_unlock(&lock);
}
