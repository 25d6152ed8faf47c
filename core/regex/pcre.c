/* Compiles a rule with PCRE2. Every setting that a build of the library can change is given
 * here. */
#include "core/regex/pcre.h"

#include "core/base/util.h"

/* PCRE2's compiler recurses, with some hundred bytes of stack for each level. */
enum {
    PCRE_MAX_NESTING = 600
};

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
    pcre2_code *code = pcre2_compile(text, len, options, &fault->code, &fault->offset, context);
    pcre2_compile_context_free(context);
    return code;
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
