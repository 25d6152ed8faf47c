#include "tests/regex/oracle.h"

#include <stdio.h>

#include "core/base/util.h"

enum {
    END_CALLOUT = 251,
    MATCH_LIMIT = 200000, /* For each start, without the JIT. */
};

static pcre2_code *compile(const uint8_t *text, size_t len, unsigned flags, uint32_t options,
                           struct pcre_fault *fault)
{
    options |= (flags & RIFFLE_CASELESS ? PCRE2_CASELESS : 0) |
               (flags & RIFFLE_DOTALL ? PCRE2_DOTALL : 0) |
               (flags & RIFFLE_MULTILINE ? PCRE2_MULTILINE : 0) |
               (flags & RIFFLE_EXTENDED ? PCRE2_EXTENDED : 0) |
               (flags & RIFFLE_UTF8 ? PCRE2_UTF : 0) | (flags & RIFFLE_UCP ? PCRE2_UCP : 0);
    return pcre2_compile(text, len, options, &fault->code, &fault->offset, NULL);
}

bool oracle_accepts(const struct riffle_rule *rule, struct pcre_fault *fault)
{
    pcre2_code *code = compile(rule->pattern, rule->length, rule->flags, 0, fault);
    pcre2_code_free(code);
    return code;
}

/* The length of the settings, such as (*UTF), that have to stay in front. */
static size_t settings_of(const struct riffle_rule *rule)
{
    static const char *const names[] = {"UTF", "UCP", "CR", "LF", "ANY", "NUL", "BSR_", "NO_"};
    const uint8_t *text = rule->pattern;
    for (size_t at = 0;;) {
        const uint8_t *end = memchr(text + at, ')', rule->length - at);
        bool known = false;
        for (size_t i = 0; end && i < ARRAY_LEN(names); i++)
            known |= (size_t)(end - text) >= at + 2 + strlen(names[i]) &&
                     memcmp(text + at, "(*", 2) == 0 &&
                     memcmp(text + at + 2, names[i], strlen(names[i])) == 0;
        if (!known)
            return at;
        at = (size_t)(end - text) + 1;
    }
}

#define WORD "[\\p{L}\\p{N}_]"
#define EDGE(same, other) "(?:(?<=" WORD ")(?" same WORD ")|(?<!" WORD ")(?" other WORD "))"

/* The atoms of the tests' rules that PCRE2 reads differently after 10.42, in words that it does
 * not. They are written here, and not taken from the parser, so that the oracle stays independent.
 */
static const struct old_meaning {
    const char *atom, *meaning;
    unsigned flags; /* It applies under all of these. */
} old_meanings[] = {
    {"\\P{Ll}", "(?-i:\\P{Ll})", 0},
    {"\\P{^Lu}", "(?-i:\\p{Lu})", 0},
    {"[[:upper:]]", "(?-i:\\p{Lu})", RIFFLE_UCP},
    {"\\w", "(?-i:" WORD ")", RIFFLE_UCP},
    {"\\W", "(?-i:[^\\p{L}\\p{N}_])", RIFFLE_UCP},
    {"\\b", EDGE("!", "="), RIFFLE_UCP},
    {"\\B", EDGE("=", "!"), RIFFLE_UCP},
    {"[[:<:]]", "(?<!" WORD ")(?=" WORD ")", RIFFLE_UCP},
};

static void write_body(FILE *out, const struct riffle_rule *rule, size_t at)
{
    while (at < rule->length) {
        const struct old_meaning *old = NULL;
        for (size_t i = 0; pcre_is_after_10_42() && i < ARRAY_LEN(old_meanings); i++) {
            size_t len = strlen(old_meanings[i].atom);
            if (!(old_meanings[i].flags & ~rule->flags) && len <= rule->length - at &&
                memcmp(rule->pattern + at, old_meanings[i].atom, len) == 0)
                old = &old_meanings[i];
        }
        if (old)
            fputs(old->meaning, out);
        else
            fputc(rule->pattern[at], out);
        at += old ? strlen(old->atom) : 1;
    }
}

pcre2_code *oracle_new(const struct riffle_rule *rule, bool jit)
{
    uint8_t *text = NULL;
    size_t settings = settings_of(rule), len = 0;
    FILE *out = open_memstream((char **)&text, &len);
    if (!out)
        return NULL;
    fwrite(rule->pattern, 1, settings, out);
    fputs("(?:", out);
    write_body(out, rule, settings);
    fputs("\\E)(?C251)", out);
    fclose(out);
    struct pcre_fault fault;
    uint32_t options =
        PCRE2_ANCHORED | PCRE2_NO_AUTO_POSSESS | PCRE2_NO_START_OPTIMIZE | PCRE2_NO_DOTSTAR_ANCHOR;
    pcre2_code *code = compile(text, len, rule->flags, options, &fault);
    free(text);
    if (code && jit)
        (void)pcre2_jit_compile(code, PCRE2_JIT_COMPLETE);
    return code;
}

struct oracle_notes {
    uint64_t *starts;
    size_t start;
};

static void note(const struct oracle_notes *notes, size_t end)
{
    notes->starts[end] = MIN(notes->starts[end], notes->start);
}

static int note_end(pcre2_callout_block *block, void *notes)
{
    if (block->callout_number != END_CALLOUT)
        return 0;
    note(notes, block->current_position);
    return 1;
}

bool oracle_starts(const pcre2_code *code, const uint8_t *data, size_t len, bool whole,
                   uint64_t *starts)
{
    pcre2_match_data *match = pcre2_match_data_create(1, NULL);
    pcre2_match_context *context = pcre2_match_context_create(NULL);
    uint32_t options = 0;
    size_t jit_size = 0;
    pcre2_pattern_info(code, PCRE2_INFO_ALLOPTIONS, &options);
    pcre2_pattern_info(code, PCRE2_INFO_JITSIZE, &jit_size);
    struct oracle_notes notes = {starts, 0};
    bool ok = match && context;
    if (ok) {
        pcre2_set_callout(context, note_end, &notes);
        pcre2_set_match_limit(context, jit_size ? UINT32_MAX : MATCH_LIMIT);
    }
    memset(starts, 0xff, (len + 1) * sizeof *starts);
    for (size_t start = 0; ok && start <= (whole ? 0 : len); start++) {
        if (options & PCRE2_UTF && start < len && (data[start] & 0xc0) == 0x80)
            continue;
        notes.start = start;
        int rc = pcre2_match(code, data, len, start, PCRE2_NO_UTF_CHECK, match, context);
        if (rc >= 0)
            note(&notes, pcre2_get_ovector_pointer(match)[1]);
        ok = rc >= PCRE2_ERROR_NOMATCH;
    }
    if (whole)
        memset(starts, 0xff, len * sizeof *starts);
    pcre2_match_context_free(context);
    pcre2_match_data_free(match);
    return ok;
}
