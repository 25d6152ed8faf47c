/* Searching with PCRE2 in slices of start positions, so that the time limit can be checked
 * between them. */
#include "core/ids/detect/regex.h"

#include <stdatomic.h>

#include "core/regex/regex.h"

enum {
    /* PCRE2's match limit applies to each start position anew, so it does not bound a whole
     * search. The clock is read after this many start positions. */
    STARTS_PER_CALL = 512,
    JIT_STACK_BYTES = 4 << 20,
    HEAP_KIB = 32 << 10,
};

struct ids_regex {
    struct ids_regex *next;
    pcre2_code *code;
    /* Compiling to machine code changes a pattern, so it is done to a copy, which is then published
     * here with release order. Where the sandbox forbids it, this is `code`. */
    pcre2_code *_Atomic ready;
    bool anchored; /* It is searched for in one call, not in slices. */
    bool tests_start, tests_end;
};

/* Notes the anchors and assertions in the pattern's text, and errs towards finding one. */
static void find_edges(struct ids_regex *regex, struct span pattern)
{
    for (size_t i = 0; i < pattern.len; i++) {
        uint8_t c = pattern.data[i], next = i + 1 < pattern.len ? pattern.data[i + 1] : 0;
        uint8_t group = c == '(' && next == '?' && i + 2 < pattern.len ? pattern.data[i + 2] : 0;
        bool edge = c == '\\' && (next == 'b' || next == 'B');
        regex->tests_start |= c == '^' || group == '<' || edge || (c == '\\' && next == 'A');
        regex->tests_end |=
            c == '$' || group == '!' || edge || (c == '\\' && ascii_lower(next) == 'z');
        i += c == '\\' || (c == '[' && next == '^');
    }
}

bool ids_regex_ignores_start(const struct ids_regex *regex)
{
    return !regex->tests_start && !regex->anchored;
}

bool ids_regex_ignores_end(const struct ids_regex *regex)
{
    return !regex->tests_end;
}

/* Compiles a spelling that every version of PCRE2 reads alike. An error is that of the pattern as
 * it was written, so that its offset is right. */
static pcre2_code *compile(struct span pattern, uint32_t options, int *error, size_t *at)
{
    const struct riffle_rule rule = {.pattern = pattern.data,
                                     .length = pattern.len,
                                     .flags = (options & PCRE2_CASELESS ? RIFFLE_CASELESS : 0) |
                                              (options & PCRE2_EXTENDED ? RIFFLE_EXTENDED : 0)};
    uint8_t *text;
    size_t len;
    *error = PCRE2_ERROR_HEAP_FAILED;
    if (!regex_portable_text(&rule, &text, &len))
        return NULL;
    pcre2_code *code = text ? pcre2_compile(text, len, options, error, at, NULL) : NULL;
    if (!code && (!text || *error != PCRE2_ERROR_HEAP_FAILED))
        code = pcre2_compile(pattern.data, pattern.len, options, error, at, NULL);
    free(text);
    return code;
}

struct ids_regex *ids_regex_new(struct span pattern, uint32_t options, struct ids_regex **list,
                                int *error, size_t *at)
{
    pcre2_code *code = compile(pattern, options | PCRE2_USE_OFFSET_LIMIT, error, at);
    if (!code)
        return NULL;
    struct ids_regex *regex = calloc(1, sizeof *regex);
    if (!regex) {
        pcre2_code_free(code);
        *error = PCRE2_ERROR_HEAP_FAILED;
        return NULL;
    }
    pcre2_pattern_info(code, PCRE2_INFO_ALLOPTIONS, &options);
    /* A UTF pattern may not start within a character, so it is not searched in parts either. */
    regex->anchored = options & (PCRE2_ANCHORED | PCRE2_UTF);
    regex->code = code;
    find_edges(regex, pattern);
    regex->next = *list;
    *list = regex;
    return regex;
}

unsigned ids_regex_captures(const struct ids_regex *regex)
{
    uint32_t count = 0;
    pcre2_pattern_info(regex->code, PCRE2_INFO_CAPTURECOUNT, &count);
    return count;
}

size_t ids_regex_list_bytes(const struct ids_regex *list)
{
    size_t total = 0;
    for (const struct ids_regex *regex = list; regex; regex = regex->next) {
        size_t size = 0, machine = 0;
        const pcre2_code *ready = atomic_load_explicit(&regex->ready, memory_order_acquire);
        pcre2_pattern_info(regex->code, PCRE2_INFO_SIZE, &size);
        if (ready)
            pcre2_pattern_info(ready, PCRE2_INFO_JITSIZE, &machine);
        total += sizeof *regex + size + (machine ? size + machine : 0);
    }
    return total;
}

void ids_regex_list_free(struct ids_regex *list)
{
    for (struct ids_regex *regex = list, *next; regex; regex = next) {
        next = regex->next;
        if (regex->ready != regex->code)
            pcre2_code_free(regex->ready);
        pcre2_code_free(regex->code);
        free(regex);
    }
}

bool ids_searcher_init(struct ids_searcher *searcher, unsigned match_limit)
{
    searcher->data = pcre2_match_data_create(2, NULL);
    searcher->context = pcre2_match_context_create(NULL);
    /* Without a stack of its own, machine code has 32 KiB of the thread's. */
    searcher->stack = pcre2_jit_stack_create(32 << 10, JIT_STACK_BYTES, NULL);
    if (!searcher->data || !searcher->context)
        return false;
    pcre2_jit_stack_assign(searcher->context, NULL, searcher->stack);
    pcre2_set_match_limit(searcher->context, match_limit);
    pcre2_set_heap_limit(searcher->context, HEAP_KIB);
    return true;
}

void ids_searcher_fini(struct ids_searcher *searcher)
{
    pcre2_jit_stack_free(searcher->stack);
    pcre2_match_context_free(searcher->context);
    pcre2_match_data_free(searcher->data);
}

/* Returns the code to search with, compiling it to machine code on first use. Threads may race
 * to do so; the first to publish its copy wins, and the others free theirs. */
static const pcre2_code *ready_code(struct ids_regex *regex)
{
    pcre2_code *ready = atomic_load_explicit(&regex->ready, memory_order_acquire);
    if (LIKELY(ready))
        return ready;
    pcre2_code *mine = pcre2_code_copy(regex->code);
    if (!mine || pcre2_jit_compile(mine, PCRE2_JIT_COMPLETE) != 0) {
        pcre2_code_free(mine);
        mine = regex->code;
    }
    if (atomic_compare_exchange_strong(&regex->ready, &ready, mine))
        return mine;
    if (mine != regex->code)
        pcre2_code_free(mine);
    return ready;
}

bool ids_regex_search(struct ids_regex *regex, struct ids_searcher *searcher,
                      struct ids_budget *budget, struct span subject, size_t from,
                      struct ids_regex_match *out)
{
    const pcre2_code *code = ready_code(regex);
    int result = PCRE2_ERROR_NOMATCH;
    for (bool last = false; !last && result == PCRE2_ERROR_NOMATCH; from += STARTS_PER_CALL) {
        if (from > subject.len || !ids_budget_has_time(budget))
            return false;
        last = regex->anchored || subject.len - from <= STARTS_PER_CALL;
        pcre2_set_offset_limit(searcher->context, last ? PCRE2_UNSET : from + STARTS_PER_CALL - 1);
        result = pcre2_match(code, subject.data, subject.len, from, 0, searcher->data,
                             searcher->context);
    }
    /* A subject that is not valid UTF-8 does not match a UTF pattern. Every other error is a
     * limit. */
    if (result < 0) {
        bool bad_utf = result <= PCRE2_ERROR_UTF8_ERR1 && result >= PCRE2_ERROR_UTF8_ERR21;
        if (result != PCRE2_ERROR_NOMATCH && !bad_utf && result != PCRE2_ERROR_BADUTFOFFSET)
            budget->incomplete_reason = "pcre limit";
        return false;
    }
    const PCRE2_SIZE *pairs = pcre2_get_ovector_pointer(searcher->data);
    assert(pairs[1] <= subject.len);
    *out = (struct ids_regex_match){.start = pairs[0], .end = pairs[1]};
    if (result != 1 && pairs[2] != PCRE2_UNSET && pairs[2] <= pairs[3])
        out->capture = (struct span){subject.data + pairs[2], pairs[3] - pairs[2]};
    return true;
}
