/* Copies a rule's text with its edits, and compiles it. */
#include "core/engines/confirm/probe.h"

#include "core/base/error.h"
#include "core/engines/confirm/probe_edits.h"

enum {
    EDGE_BYTES = 16, /* More than any assertion, newline or \R reads on either side. */
    MAX_BEHIND_BYTES = 1 << 20,
};

static int compare_edits(const void *a, const void *b)
{
    const struct edit *x = a, *y = b;
    if (x->at != y->at)
        return x->at < y->at ? -1 : 1;
    return (x->order > y->order) - (x->order < y->order);
}

static void write_bytes(struct buffer *w, const void *bytes, size_t len)
{
    if (len)
        memcpy(w->text + w->len, bytes, len);
    w->len += len;
}

static void write_text(struct buffer *w, const char *text)
{
    write_bytes(w, text, strlen(text));
}

static void write_callout(struct buffer *w, struct point point)
{
    write_text(w, "(?C)");
    w->probe->point_at[w->len] = (uint16_t)w->probe->point_count;
    w->probe->points[w->probe->point_count++] = point;
}

static void write_pattern(struct buffer *w)
{
    const uint8_t *source = w->rule->pattern;
    size_t at = w->outline->body;
    write_bytes(w, source, at);
    write_text(w, "(?:");
    for (size_t i = 0; i < w->edit_count; i++) {
        const struct edit *edit = &w->edits[i];
        write_bytes(w, source + at, edit->at - at);
        at = edit->at + edit->replaces;
        write_text(w, edit->quoted ? "\\E" : "");
        if (edit->text)
            write_text(w, edit->text);
        else
            write_callout(w, edit->point);
        write_text(w, edit->quoted ? "\\Q" : "");
    }
    write_bytes(w, source + at, w->outline->body_end - at);
    /* A recursion of the whole pattern passes its end without ending a match. */
    write_text(w, w->has_call ? "\\E)(?(R0)|" : "\\E)");
    write_callout(w, (struct point){.kind = POINT_END});
    write_text(w, w->has_call ? ")" : "");
}

static void drop_points(struct probe *probe)
{
    free(probe->points);
    free(probe->loops);
    free(probe->leaps);
    free(probe->point_at);
    probe->points = NULL;
    probe->loops = NULL;
    probe->leaps = NULL;
    probe->point_at = NULL;
    probe->point_count = probe->loop_count = probe->round_count = probe->leap_count = 0;
}

/* Sets probe->code, or else *fault. */
static void compile(struct buffer w, struct pcre_fault *fault)
{
    struct probe *probe = w.probe;
    drop_points(probe);
    probe_choose_edits(&w);
    probe->text_len = w.rule->length + MAX_EDIT_BYTES * w.edit_count + 32;
    w.text = malloc(probe->text_len);
    probe->point_at = calloc(probe->text_len, sizeof *probe->point_at);
    probe->points = calloc(w.edit_count + 2, sizeof *probe->points);
    probe->point_count = 1;
    fault->code = PCRE2_ERROR_HEAP_FAILED;
    if (!w.failed && w.text && probe->point_at && probe->points) {
        if (w.edit_count)
            qsort(w.edits, w.edit_count, sizeof *w.edits, compare_edits);
        write_pattern(&w);
        /* PCRE2's shortcuts assume that one match is all that is wanted. */
        uint32_t options = PCRE2_ANCHORED | PCRE2_NO_AUTO_POSSESS | PCRE2_NO_START_OPTIMIZE |
                           PCRE2_NO_DOTSTAR_ANCHOR;
        fault->code = PCRE2_ERROR_PATTERN_TOO_LARGE;
        if (probe->point_count <= UINT16_MAX)
            probe->code = pcre_compile_rule(w.text, w.len, w.rule->flags, options, fault);
    }
    free(w.text);
    free(w.edits);
}

static void measure(struct buffer *w)
{
    const struct regex_outline *outline = w->outline;
    struct probe *probe = w->probe;
    bool looks_behind = false;
    for (size_t i = 0; i < outline->count; i++) {
        w->has_call |= outline->atoms[i].kind == ATOM_CALL;
        looks_behind |= outline->atoms[i].kind == ATOM_BEHIND;
    }
    bool far_behind = outline->behind > MAX_BEHIND_BYTES || (looks_behind && outline->ordered);
    bool far_ahead = outline->ahead >= REGEX_UNBOUNDED || outline->ordered ||
                     outline->other_newline || w->has_call;
    /* PCRE2 steps back by characters, over bytes that the tree need not match. */
    uint64_t scale = outline->utf ? MAX_CHAR_BYTES : 1;
    probe->behind = far_behind ? PROBE_UNBOUNDED : outline->behind * scale + EDGE_BYTES;
    probe->ahead = far_ahead ? PROBE_UNBOUNDED : outline->ahead * scale + EDGE_BYTES;
}

/* The JIT and the interpreter differ on (*SKIP) in an anchored pattern, and on the cases of a
 * backreference under flag W without flag 8. Matches must not depend on which of them a host has.
 */
static bool suits_jit(const struct probe *probe, const struct regex_outline *outline)
{
    uint32_t options = 0;
    pcre2_pattern_info(probe->code, PCRE2_INFO_ALLOPTIONS, &options);
    return !outline->ordered && (outline->utf || !(options & PCRE2_UCP));
}

enum riffle_code probe_build(struct probe *out, const struct riffle_rule *rule,
                             const struct regex_outline *outline, struct riffle_error *err)
{
    *out = (struct probe){.utf = outline->utf,
                          .rereads = outline->rereads,
                          .not_empty = outline->not_empty,
                          .not_empty_at_start = outline->not_empty_at_start};
    struct buffer writer = {.rule = rule, .outline = outline, .probe = out};
    struct pcre_fault fault;
    measure(&writer);
    pcre2_code *plain = pcre_compile_rule(rule->pattern, rule->length, rule->flags, 0, &fault);
    if (plain) {
        pcre2_pattern_info(plain, PCRE2_INFO_BACKREFMAX, &out->key_count);
        pcre2_code_free(plain);
        compile(writer, &fault);
    }
    if (plain && !out->code && fault.code != PCRE2_ERROR_HEAP_FAILED) {
        out->bare = true;
        compile(writer, &fault);
    }
    if (out->code) {
        size_t jit_bytes = 0; /* Where the host forbids the JIT, the interpreter serves. */
        out->jit =
            suits_jit(out, outline) && pcre2_jit_compile(out->code, PCRE2_JIT_COMPLETE) == 0 &&
            pcre2_pattern_info(out->code, PCRE2_INFO_JITSIZE, &jit_bytes) == 0 && jit_bytes > 0;
        return RIFFLE_OK;
    }
    probe_fini(out);
    if (fault.code == PCRE2_ERROR_HEAP_FAILED)
        return error_nomem(err);
    error_set(err, RIFFLE_ERR_TOO_LARGE, "rule %s is too large for PCRE2 to confirm", rule->id);
    error_locate(err, rule->file, rule->line, rule->column);
    return RIFFLE_ERR_TOO_LARGE;
}

size_t probe_bytes(const struct probe *probe)
{
    size_t code = 0, machine_code = 0;
    if (!probe->code)
        return 0;
    pcre2_pattern_info(probe->code, PCRE2_INFO_SIZE, &code);
    pcre2_pattern_info(probe->code, PCRE2_INFO_JITSIZE, &machine_code);
    return code + machine_code + probe->text_len * sizeof *probe->point_at +
           probe->point_count * sizeof *probe->points + probe->loop_count * sizeof *probe->loops +
           probe->leap_count * sizeof *probe->leaps;
}

void probe_fini(struct probe *probe)
{
    pcre2_code_free(probe->code);
    drop_points(probe);
    *probe = (struct probe){0};
}
