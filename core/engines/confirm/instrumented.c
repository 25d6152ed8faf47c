/* Writes a rule's text out with the edits that instrument.c has chosen, and compiles it. If the
 * callouts make the pattern too large for PCRE2, it is compiled again with the last one alone. */
#include "core/engines/confirm/instrumented.h"

#include "core/base/error.h"
#include "core/base/search.h"
#include "core/base/utf8.h"
#include "core/engines/confirm/instrument.h"

enum {
    EDGE_BYTES = 16,            /* More than any assertion, newline or \R reads on either side. */
    MAX_BEHIND_BYTES = 1 << 20, /* Lookbehinds that add up to more count as unbounded. */
};

static int compare_edits(const void *a, const void *b)
{
    const struct instrument_edit *x = a, *y = b;
    if (x->at != y->at)
        return x->at < y->at ? -1 : 1;
    return SEARCH_ORDER(x->order, y->order);
}

static void write_bytes(struct instrumenter *w, const void *bytes, size_t len)
{
    assert(w->len + len < w->pattern->text_len);
    if (len)
        memcpy(w->text + w->len, bytes, len);
    w->len += len;
}

static void write_text(struct instrumenter *w, const char *text)
{
    write_bytes(w, text, strlen(text));
}

/* PCRE2 has only 256 callout numbers, so a callout is known by its offset in the text. */
static void write_callout(struct instrumenter *w, struct callout_site site)
{
    write_text(w, "(?C)");
    w->pattern->site_at[w->len] = (uint16_t)w->pattern->site_count;
    w->pattern->sites[w->pattern->site_count++] = site;
}

/* Writes the leading settings, then the edited body in a group, then the last callout. */
static void write_pattern(struct instrumenter *w)
{
    const uint8_t *source = w->rule->pattern;
    size_t at = w->outline->body;
    write_bytes(w, source, at);
    /* The empty group keeps PCRE2 from anchoring the pattern by itself. */
    write_text(w, w->pattern->anchored ? "(?:" : "(?:)(?:");
    for (size_t i = 0; i < w->edit_count; i++) {
        const struct instrument_edit *edit = &w->edits[i];
        assert(edit->at >= at);
        write_bytes(w, source + at, edit->at - at);
        at = edit->at + edit->replaces;
        write_text(w, edit->quoted ? "\\E" : "");
        if (edit->text)
            write_text(w, edit->text);
        else
            write_callout(w, edit->site);
        write_text(w, edit->quoted ? "\\Q" : "");
    }
    write_bytes(w, source + at, w->outline->body_end - at);
    /* A recursion of the whole pattern passes its end without ending a match. */
    write_text(w, w->has_call ? "\\E)(?(R0)|" : "\\E)");
    write_callout(w, (struct callout_site){.kind = SITE_END});
    write_text(w, w->has_call ? ")" : "");
}

static void drop_sites(struct instrumented *pattern)
{
    free(pattern->sites);
    free(pattern->loops);
    free(pattern->skips);
    free(pattern->site_at);
    pattern->sites = NULL;
    pattern->loops = NULL;
    pattern->skips = NULL;
    pattern->site_at = NULL;
    pattern->site_count = pattern->loop_count = pattern->group_loop_count = pattern->skip_count = 0;
}

/* Sets pattern->code, or else *fault. It works on a copy of `w`, so that it can be called again. */
static void compile(struct instrumenter w, struct pcre_fault *fault)
{
    struct instrumented *pattern = w.pattern;
    drop_sites(pattern);
    instrument_choose_edits(&w);
    pattern->text_len =
        w.rule->length + w.outline->rewrites.text.len + MAX_EDIT_BYTES * w.edit_count + 32;
    w.text = malloc(pattern->text_len);
    pattern->site_at = calloc(pattern->text_len, sizeof *pattern->site_at);
    pattern->sites = calloc(w.edit_count + 2, sizeof *pattern->sites);
    pattern->site_count = 1; /* Site 0 is SITE_FOREIGN. */
    fault->code = PCRE2_ERROR_HEAP_FAILED;
    if (!w.failed && w.text && pattern->site_at && pattern->sites) {
        if (w.edit_count)
            qsort(w.edits, w.edit_count, sizeof *w.edits, compare_edits);
        write_pattern(&w);
        /* PCRE2's shortcuts assume that one match is all that is wanted. */
        uint32_t options = (pattern->anchored ? PCRE2_ANCHORED : PCRE2_USE_OFFSET_LIMIT) |
                           PCRE2_NO_AUTO_POSSESS | PCRE2_NO_START_OPTIMIZE |
                           PCRE2_NO_DOTSTAR_ANCHOR;
        fault->code = PCRE2_ERROR_PATTERN_TOO_LARGE;
        if (pattern->site_count <= UINT16_MAX)
            pattern->code = pcre_compile_rule(w.text, w.len, w.rule->flags, options, fault);
    }
    free(w.text);
    free(w.edits);
}

/* Works out how far outside a match the pattern can read. */
static void measure(struct instrumenter *w)
{
    const struct regex_outline *outline = w->outline;
    struct instrumented *pattern = w->pattern;
    bool looks_behind = false;
    for (size_t i = 0; i < outline->count; i++) {
        w->has_call |= outline->atoms[i].kind == ATOM_CALL;
        looks_behind |= outline->atoms[i].kind == ATOM_BEHIND;
    }
    bool far_behind = outline->behind > MAX_BEHIND_BYTES || (looks_behind && outline->ordered);
    bool far_ahead = outline->ahead >= REGEX_UNBOUNDED || outline->ordered ||
                     outline->other_newline || w->has_call;
    /* PCRE2 steps back by characters, over bytes that the tree need not match. */
    uint64_t scale = outline->utf ? UTF8_MAX_BYTES : 1;
    pattern->behind = far_behind ? INSTRUMENTED_UNBOUNDED : outline->behind * scale + EDGE_BYTES;
    pattern->ahead = far_ahead ? INSTRUMENTED_UNBOUNDED : outline->ahead * scale + EDGE_BYTES;
    pattern->reach = far_ahead || outline->max_len == REGEX_UNBOUNDED
                         ? INSTRUMENTED_UNBOUNDED
                         : outline->max_len + pattern->ahead;
}

/* The JIT and the interpreter differ on (*SKIP) in an anchored pattern, on the cases of a
 * backreference under flag W without flag 8, and up to 10.44 on those of a reference to a name that
 * several groups have. Matches must not depend on which of them a host has. */
static bool suits_jit(const struct instrumented *pattern, const struct regex_outline *outline)
{
    uint32_t options = 0, duplicate_names = 0;
    pcre2_pattern_info(pattern->code, PCRE2_INFO_ALLOPTIONS, &options);
    pcre2_pattern_info(pattern->code, PCRE2_INFO_JCHANGED, &duplicate_names);
    return !outline->ordered && !(duplicate_names && pattern->key_count) &&
           (outline->utf || !(options & PCRE2_UCP));
}

enum riffle_code instrumented_build(struct instrumented *out, const struct riffle_rule *rule,
                                    const struct regex_outline *outline, struct riffle_error *err)
{
    /* PCRE2 ignores a (*SKIP:name) without a mark by matching again from the same start, which it
     * leaves out for an anchored pattern. */
    *out = (struct instrumented){.anchored = !outline->skips_to_mark,
                                 .utf = outline->utf,
                                 .rereads = outline->rereads,
                                 .not_empty = outline->not_empty,
                                 .not_empty_at_start = outline->not_empty_at_start};
    struct instrumenter writer = {.rule = rule, .outline = outline, .pattern = out};
    struct pcre_fault fault;
    measure(&writer);
    pcre2_code *plain = portable_compile(rule, &outline->rewrites, &fault);
    if (plain) {
        pcre2_pattern_info(plain, PCRE2_INFO_BACKREFMAX, &out->key_count);
        pcre2_code_free(plain);
        compile(writer, &fault);
    }
    if (plain && !out->code && fault.code != PCRE2_ERROR_HEAP_FAILED) {
        out->minimal = true;
        compile(writer, &fault);
    }
    if (out->code) {
        size_t jit_bytes = 0; /* Where the host forbids the JIT, the interpreter serves. */
        out->jit =
            suits_jit(out, outline) && pcre2_jit_compile(out->code, PCRE2_JIT_COMPLETE) == 0 &&
            pcre2_pattern_info(out->code, PCRE2_INFO_JITSIZE, &jit_bytes) == 0 && jit_bytes > 0;
        return RIFFLE_OK;
    }
    instrumented_fini(out);
    if (fault.code == PCRE2_ERROR_HEAP_FAILED)
        return error_nomem(err);
    error_set(err, RIFFLE_ERR_TOO_LARGE, "rule %s is too large for PCRE2 to confirm", rule->id);
    error_locate(err, rule->file, rule->line, rule->column);
    return RIFFLE_ERR_TOO_LARGE;
}

size_t instrumented_bytes(const struct instrumented *pattern)
{
    size_t code = 0, machine_code = 0;
    if (!pattern->code)
        return 0;
    pcre2_pattern_info(pattern->code, PCRE2_INFO_SIZE, &code);
    pcre2_pattern_info(pattern->code, PCRE2_INFO_JITSIZE, &machine_code);
    return code + machine_code + pattern->text_len * sizeof *pattern->site_at +
           pattern->site_count * sizeof *pattern->sites +
           pattern->loop_count * sizeof *pattern->loops +
           pattern->skip_count * sizeof *pattern->skips;
}

void instrumented_fini(struct instrumented *pattern)
{
    pcre2_code_free(pattern->code);
    drop_sites(pattern);
    *pattern = (struct instrumented){0};
}
