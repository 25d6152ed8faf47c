/* Compiles a rule with PCRE2. Every setting that a build of the library can change is given
 * here. */
#include "core/regex/pcre.h"

#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>

#include "core/base/util.h"

/* PCRE2's compiler recurses, with some hundred bytes of stack for each level. */
enum {
    PCRE_MAX_NESTING = 600,
};

enum {
    PCRE_ERROR_VARYING_LOOKBEHIND = 200, /* Its header has no name for this one. */
};

/* PCRE2 10.43 added this function, and lookbehinds of varying length with it. */
static int (*set_max_varlookbehind)(pcre2_compile_context *context, uint32_t limit);
static pthread_once_t looked_up = PTHREAD_ONCE_INIT;

/* A program that was built with an older header may well run with a later library. */
static void look_up(void)
{
#if PCRE2_MAJOR > 10 || PCRE2_MINOR >= 43
    set_max_varlookbehind = pcre2_set_max_varlookbehind;
#else
    void *found = dlsym(RTLD_DEFAULT, "pcre2_set_max_varlookbehind_8");
    memcpy((void *)&set_max_varlookbehind, (const void *)&found, sizeof found);
#endif
}

bool pcre_is_after_10_42(void)
{
    pthread_once(&looked_up, look_up);
    return set_max_varlookbehind;
}

pcre2_code *pcre_compile_rule(const uint8_t *text, size_t len, unsigned flags, uint32_t options,
                              struct pcre_fault *fault)
{
    static const struct {
        unsigned flag;
        uint32_t option;
    } meanings[] = {
        {RIFFLE_CASELESS, PCRE2_CASELESS},
        {RIFFLE_DOTALL, PCRE2_DOTALL},
        {RIFFLE_MULTILINE, PCRE2_MULTILINE},
        {RIFFLE_EXTENDED, PCRE2_EXTENDED},
        {RIFFLE_UTF8, PCRE2_UTF},
        {RIFFLE_UCP, PCRE2_UCP},
    };
    for (size_t i = 0; i < ARRAY_LEN(meanings); i++)
        if (flags & meanings[i].flag)
            options |= meanings[i].option;

    *fault = (struct pcre_fault){.code = PCRE2_ERROR_HEAP_FAILED};
    pcre2_compile_context *context = pcre2_compile_context_create(NULL);
    if (!context)
        return NULL;
    pcre2_set_newline(context, PCRE2_NEWLINE_LF);
    pcre2_set_bsr(context, PCRE2_BSR_UNICODE);
    pcre2_set_parens_nest_limit(context, PCRE_MAX_NESTING);
    if (pcre_is_after_10_42())
        set_max_varlookbehind(context, 0);
    pcre2_code *code = pcre2_compile(text, len, options, &fault->code, &fault->offset, context);
    pcre2_compile_context_free(context);
    return code;
}

void pcre_fault_describe(const struct pcre_fault *fault, char *text, size_t size)
{
    if (fault->code == PCRE2_ERROR_LOOKBEHIND_NOT_FIXED_LENGTH ||
        (pcre_is_after_10_42() && fault->code == PCRE_ERROR_VARYING_LOOKBEHIND))
        snprintf(text, size,
                 "lookbehind assertion is not fixed length; give each length a branch "
                 "of its own, as in (?<=a|bc)");
    else
        pcre2_get_error_message(fault->code, (PCRE2_UCHAR *)text, size);
}

bool pcre_fault_is_size(const struct pcre_fault *fault)
{
    switch (fault->code) {
    case PCRE2_ERROR_PATTERN_TOO_LARGE:
    case PCRE2_ERROR_PATTERN_TOO_COMPLICATED:
    case PCRE2_ERROR_PARENTHESES_NEST_TOO_DEEP:
    case PCRE2_ERROR_QUERY_BARJX_NEST_TOO_DEEP:
    case PCRE2_ERROR_TOO_MANY_CAPTURES:
    case PCRE2_ERROR_TOO_MANY_NAMED_SUBPATTERNS:
    case PCRE2_ERROR_LOOKBEHIND_TOO_COMPLICATED:
        return true;
    default:
        return false;
    }
}
