/* Each atom gets a treatment, decided from the outside in; then the text is copied with the
 * additions. Between two callouts PCRE2 has no choice to make but how far a counted loop goes. */
#include "core/confirm/probe.h"

#include "core/base/error.h"

enum {
    MAX_CHAR_BYTES = 4,
    EDGE_BYTES = 16, /* More than any assertion, newline or \R reads on either side. */
    MAX_BEHIND_BYTES = 1 << 20,
    LONGEST_FREE_RUN = 64, /* A longer x{n} counts as work. */
};

/* What the groups around an atom mean for it. */
struct zone {
    size_t first_inner;
    bool committed;
    bool remembers; /* What can follow depends on how it was reached. */
    bool repeated, behind;
};

/* Text to put at an offset. Where several meet, those that close come first, inner before outer,
 * and then those that open, outer before inner. */
struct edit {
    size_t at;
    ptrdiff_t order;
    const char *text; /* NULL for a callout. */
    struct point point;
    bool quoted;
    bool replaces; /* The text stands for two bytes of the original. */
};

struct writer {
    const struct riffle_rule *rule;
    const struct regex_outline *outline;
    struct probe *probe;
    struct edit *edits;
    size_t edit_count, edit_capacity, loop_capacity;
    uint8_t *text;
    size_t len;
    bool has_call, failed;
};

/* ---- Deciding ---- */

static void add_edit(struct writer *w, struct edit edit)
{
    if (ARRAY_RESERVE(w->edits, w->edit_capacity, w->edit_count + 1))
        w->edits[w->edit_count++] = edit;
    else
        w->failed = true;
}

/* Atoms are treated outer first, and an atom's additions are made from the outside in. */
static void put_before(struct writer *w, const struct atom *atom, struct point point)
{
    add_edit(w, (struct edit){atom->from, (ptrdiff_t)w->edit_count + 1, .point = point,
                              .quoted = atom->quoted});
}

static void put_after(struct writer *w, size_t at, struct point point)
{
    add_edit(w, (struct edit){at, -(ptrdiff_t)w->edit_count - 1, .point = point});
}

static void put_text_before(struct writer *w, const struct atom *atom, const char *text)
{
    add_edit(w, (struct edit){atom->from, (ptrdiff_t)w->edit_count + 1, .text = text});
}

static void put_text_after(struct writer *w, size_t at, const char *text)
{
    add_edit(w, (struct edit){at, -(ptrdiff_t)w->edit_count - 1, .text = text});
}

static struct point step(const struct writer *w, bool committed, uint32_t need)
{
    need += w->outline->other_newline ? MAX_CHAR_BYTES : 0;
    return (struct point){.kind = POINT_STEP, .committed = committed, .need = need};
}

/* Returns its number. */
static uint32_t add_loop(struct writer *w, const struct atom *atom, bool memoryless)
{
    struct probe *probe = w->probe;
    if (!ARRAY_RESERVE(probe->loops, w->loop_capacity, probe->loop_count + 1)) {
        w->failed = true;
        return 0;
    }
    struct byteset stops = atom->bytes;
    byteset_invert(&stops);
    struct loop loop = {.may_stop = byte_class_from(&stops),
                        .max = atom->max,
                        .wide = atom->wide,
                        .memoryless = memoryless};
    if (atom->wide)
        stops.words[2] = stops.words[3] = 0;
    loop.must_stop = byte_class_from(&stops);
    probe->loops[probe->loop_count] = loop;
    return (uint32_t)probe->loop_count++;
}

static void treat_loop(struct writer *w, const struct atom *atom, const struct zone *zone)
{
    bool memoryless = atom->max == REGEX_UNBOUNDED && !zone->remembers;
    put_before(w, atom, (struct point){.kind = POINT_LOOP, .loop = add_loop(w, atom, memoryless)});
    /* Every end is wanted, so the order is free; a lazy loop enters the next in rising order. */
    if (memoryless && atom->greed == ATOM_GREEDY && !atom->suffixed)
        put_text_after(w, atom->end, "?");
}

/* In a commitment the first success ends the search, so only a run that failed is known in full.
 * A second branch, which is reached when the loop has given up, reports that. */
static void treat_committed_char(struct writer *w, const struct atom *atom, const struct zone *zone)
{
    uint32_t need = atom->min > 1 && atom->wide ? atom->min * MAX_CHAR_BYTES : atom->min;
    struct point point = step(w, true, need);
    point.opens = !zone->committed;
    if (atom->max == REGEX_UNBOUNDED && atom->greed != ATOM_POSSESSIVE && !atom->quoted &&
        !zone->remembers && !zone->repeated) {
        point.kind = POINT_COMMITTED_LOOP;
        point.loop = add_loop(w, atom, true);
        put_text_before(w, atom, "(?:");
        put_text_after(w, atom->end, ")");
        put_after(w, atom->end, (struct point){.kind = POINT_LOOP_FAILED, .loop = point.loop});
        put_text_after(w, atom->end, "|");
    }
    put_before(w, atom, point);
    if (atom->min != atom->max)
        put_after(w, atom->end, step(w, true, 1));
}

static void treat_char(struct writer *w, const struct atom *atom, const struct zone *zone)
{
    bool varies = atom->min != atom->max;
    if (zone->committed || (varies && atom->greed == ATOM_POSSESSIVE))
        treat_committed_char(w, atom, zone);
    else if (varies || atom->min > LONGEST_FREE_RUN)
        treat_loop(w, atom, zone);
}

static void treat_assertion(struct writer *w, const struct atom *atom, const struct zone *zone)
{
    struct point point = step(w, zone->committed, atom->kind != ATOM_TEXT_START);
    point.kind = atom->kind == ATOM_ASSERT       ? POINT_ASSERT
                 : atom->kind == ATOM_LINE_END   ? POINT_LINE_END
                 : atom->kind == ATOM_TEXT_START ? POINT_TEXT_START
                                                 : POINT_TEXT_END;
    put_before(w, atom, point);
}

/* A group or the like gets its callout in every round of its repeat. */
static void treat_unit(struct writer *w, const struct atom *atom, const struct zone *zone)
{
    bool committed = zone->committed;
    if (atom->greed == ATOM_POSSESSIVE && !committed) {
        put_before(w, atom, (struct point){.kind = POINT_STEP, .opens = true});
        committed = true;
    }
    if (atom->greed != ATOM_ONCE) {
        put_text_before(w, atom, "(?:");
        put_text_after(w, atom->to, ")");
    }
    bool cluster = atom->kind == ATOM_CLUSTER;
    struct point point = step(w, committed, cluster);
    point.opens = !committed && (cluster || atom->kind > ATOM_GROUP);
    if (atom->kind == ATOM_BACKREF)
        point.kind = POINT_BACKREF;
    put_before(w, atom, point);
    if (cluster)
        put_after(w, atom->to, step(w, true, 1));
}

static void treat(struct writer *w, const struct atom *atom, const struct zone *zone)
{
    if (atom->kind == ATOM_CALL && zone->behind)
        w->probe->behind = PROBE_UNBOUNDED;
    if (w->probe->bare || atom->is_condition || atom->kind == ATOM_VERB)
        ;
    else if (atom->kind == ATOM_CHAR)
        treat_char(w, atom, zone);
    else if (atom->kind >= ATOM_ASSERT && atom->kind <= ATOM_TEXT_END)
        treat_assertion(w, atom, zone);
    else
        treat_unit(w, atom, zone);
    /* \G would hold wherever an attempt starts. */
    if (atom->kind == ATOM_TEXT_START)
        add_edit(w, (struct edit){atom->from, PTRDIFF_MAX, "\\A", .replaces = true});
}

static struct zone zone_inside(const struct writer *w, const struct atom *group, struct zone zone)
{
    bool counted = group->min > 1 || (group->max > 1 && group->max != REGEX_UNBOUNDED);
    zone.first_inner = group->first_inner;
    zone.committed |= group->greed == ATOM_POSSESSIVE ||
                      (group->kind != ATOM_GROUP && group->kind != ATOM_CONDITIONAL);
    zone.remembers |= counted || (group->capture && group->capture <= w->probe->key_count);
    zone.repeated |= group->max > 1;
    zone.behind |= group->kind == ATOM_BEHIND;
    return zone;
}

static void treat_all(struct writer *w)
{
    const struct regex_outline *outline = w->outline;
    struct zone *zones = malloc((outline->count + 1) * sizeof *zones);
    if (!zones) {
        w->failed = true;
        return;
    }
    size_t depth = 0;
    bool tangled = outline->ordered || outline->other_newline || w->has_call;
    zones[0] = (struct zone){
        .committed = tangled,
        .remembers = tangled || w->probe->key_count > PROBE_MAX_KEYS || outline->not_empty ||
                     outline->not_empty_at_start,
    };
    for (size_t i = outline->count; i-- > 0;) {
        const struct atom *atom = &outline->atoms[i];
        while (i < zones[depth].first_inner)
            depth--;
        treat(w, atom, &zones[depth]);
        if (atom->kind >= ATOM_GROUP) {
            zones[depth + 1] = zone_inside(w, atom, zones[depth]);
            depth++;
        }
    }
    free(zones);
}

/* ---- Writing ---- */

static int compare_edits(const void *a, const void *b)
{
    const struct edit *x = a, *y = b;
    if (x->at != y->at)
        return x->at < y->at ? -1 : 1;
    return (x->order > y->order) - (x->order < y->order);
}

static void write_bytes(struct writer *w, const void *bytes, size_t len)
{
    if (len)
        memcpy(w->text + w->len, bytes, len);
    w->len += len;
}

static void write_text(struct writer *w, const char *text)
{
    write_bytes(w, text, strlen(text));
}

static void write_callout(struct writer *w, struct point point)
{
    write_text(w, "(?C)");
    w->probe->point_at[w->len] = (uint16_t)w->probe->point_count;
    w->probe->points[w->probe->point_count++] = point;
}

static void write_pattern(struct writer *w)
{
    const uint8_t *source = w->rule->pattern;
    size_t at = w->outline->body;
    write_bytes(w, source, at);
    write_text(w, "(?:");
    for (const struct edit *edit = w->edits; edit < w->edits + w->edit_count; edit++) {
        write_bytes(w, source + at, edit->at - at);
        at = edit->at + (edit->replaces ? 2 : 0);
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
    free(probe->point_at);
    probe->points = NULL;
    probe->loops = NULL;
    probe->point_at = NULL;
    probe->point_count = probe->loop_count = 0;
}

/* Sets probe->code, or else *fault. */
static void compile(struct writer w, struct pcre_fault *fault)
{
    struct probe *probe = w.probe;
    drop_points(probe);
    treat_all(&w);
    probe->text_len = w.rule->length + 8 * w.edit_count + 32;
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

static void measure(struct writer *w)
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
 * backreference under flag W without flag 8. Matches must not depend on which of them a host has. */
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
                          .not_empty = outline->not_empty,
                          .not_empty_at_start = outline->not_empty_at_start};
    struct writer writer = {.rule = rule, .outline = outline, .probe = out};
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
        if (suits_jit(out, outline)) /* If that fails, the interpreter serves too. */
(void)pcre2_jit_compile(out->code, PCRE2_JIT_COMPLETE);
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
           probe->point_count * sizeof *probe->points + probe->loop_count * sizeof *probe->loops;
}

void probe_fini(struct probe *probe)
{
    pcre2_code_free(probe->code);
    drop_points(probe);
    *probe = (struct probe){0};
}
