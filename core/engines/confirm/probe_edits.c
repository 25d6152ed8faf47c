/* Each atom gets a treatment, decided from the outside in. Between two callouts PCRE2 then has no
 * choice to make but how far one loop goes. */
#include "core/engines/confirm/probe_edits.h"

enum {
    LONGEST_FREE_RUN = 64, /* A longer x{n} counts as work. */
    LEAST_LEAP_TEXT = 4,   /* Shorter text may be so common that leaping to it is slower. */
    MAX_LEAPS = 8,
};

/* What the groups around an atom mean for it. */
struct zone {
    size_t first_inner;
    bool committed;
    bool remembers; /* What can follow depends on how it was reached. */
    bool repeated, behind;
};

static void add_edit(struct buffer *w, struct edit edit)
{
    if (ARRAY_RESERVE(w->edits, w->edit_capacity, w->edit_count + 1))
        w->edits[w->edit_count++] = edit;
    else
        w->failed = true;
}

/* Atoms are treated outer first, and an atom's additions are made from the outside in. */
static void put_before(struct buffer *w, const struct atom *atom, struct point point)
{
    add_edit(w, (struct edit){atom->from, (ptrdiff_t)w->edit_count + 1, .point = point,
                              .quoted = atom->quoted});
}

static void put_after(struct buffer *w, size_t at, struct point point)
{
    add_edit(w, (struct edit){at, -(ptrdiff_t)w->edit_count - 1, .point = point});
}

static void put_text_before(struct buffer *w, const struct atom *atom, const char *text)
{
    add_edit(w, (struct edit){atom->from, (ptrdiff_t)w->edit_count + 1, .text = text});
}

static void put_text_after(struct buffer *w, size_t at, const char *text)
{
    add_edit(w, (struct edit){at, -(ptrdiff_t)w->edit_count - 1, .text = text});
}

static struct point step(const struct buffer *w, bool committed, uint32_t need)
{
    need += w->outline->other_newline ? MAX_CHAR_BYTES : 0;
    return (struct point){.kind = POINT_STEP, .committed = committed, .need = need};
}

/* Returns its number. */
static uint32_t add_loop(struct buffer *w, const struct atom *atom, bool memoryless, bool leaps)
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
                        .memoryless = memoryless,
                        .leaps = leaps};
    if (atom->wide)
        stops.words[2] = stops.words[3] = 0;
    loop.must_stop = byte_class_from(&stops);
    probe->loops[probe->loop_count] = loop;
    return (uint32_t)probe->loop_count++;
}

/* The plain characters that directly follow an atom. */
static struct leap text_after(const struct buffer *w, const struct atom *atom)
{
    struct leap leap = {0};
    const struct atom *end = w->outline->atoms + w->outline->count;
    for (const struct atom *next = atom + 1; next < end && leap.len < LEAP_MAX_TEXT; next++) {
        if (next->kind != ATOM_CHAR || next->greed != ATOM_ONCE || next->from != next[-1].end ||
            byteset_count(&next->bytes) > 2)
            break;
        leap.text[leap.len++] = byte_class_from(&next->bytes);
    }
    return leap;
}

/* Replaces the quantifier, if the atom suits. PCRE2 passes (?s:.{0,n}+) in constant time, so a
 * leap is made of such strides, one for each binary digit of its length. */
static bool write_leap(struct buffer *w, const struct atom *atom)
{
    static const char *const strides[] = {
        ".{0,16384}+)*+", ".{0,8192}+)?+", ".{0,4096}+)?+", ".{0,2048}+)?+", ".{0,1024}+)?+",
        ".{0,512}+)?+",   ".{0,256}+)?+",  ".{0,128}+)?+",  ".{0,64}+)?+",   ".{0,32}+)?+",
        ".{0,16}+)?+",    ".{0,8}+)?+",    ".{0,4}+)?+",    ".{0,2}+)?+",    ".{0,1}+)?+"};
    struct probe *probe = w->probe;
    if (!probe->key_count || probe->utf || atom->min > 1 || byteset_count(&atom->bytes) < 256)
        return false;
    struct leap leap = text_after(w, atom);
    if (leap.len < LEAST_LEAP_TEXT || probe->leap_count == MAX_LEAPS ||
        !ARRAY_RESERVE(probe->leaps, w->leap_capacity, probe->leap_count + 1))
        return false;
    add_edit(w,
             (struct edit){atom->to, 0, atom->min ? "" : "{0}", .replaces = atom->end - atom->to});
    put_text_after(w, atom->end, ")*?");
    for (size_t i = ARRAY_LEN(strides); i-- > 0;) {
        put_text_after(w, atom->end, strides[i]);
        put_after(w, atom->end,
                  (struct point){.kind = POINT_STRIDE, .need = 1U << (ARRAY_LEN(strides) - 1 - i)});
        put_text_after(w, atom->end, "(?:");
    }
    put_after(w, atom->end, (struct point){.kind = POINT_AIM, .loop = (uint32_t)probe->leap_count});
    put_text_after(w, atom->end, "(?s:");
    probe->leaps[probe->leap_count++] = leap;
    return true;
}

static void treat_loop(struct buffer *w, const struct atom *atom, const struct zone *zone)
{
    bool memoryless = atom->max == REGEX_UNBOUNDED && !zone->remembers;
    bool leaps = memoryless && write_leap(w, atom);
    put_before(w, atom,
               (struct point){.kind = POINT_LOOP, .loop = add_loop(w, atom, memoryless, leaps)});
    /* Every end is wanted, so the order is free; a lazy loop enters the next in rising order. */
    if (memoryless && !leaps && atom->greed == ATOM_GREEDY && !atom->suffixed)
        put_text_after(w, atom->end, "?");
}

/* In a commitment the first success ends the search, so only a run that failed is known in full.
 * A second branch, which is reached when the loop has given up, reports that. */
static void treat_committed_char(struct buffer *w, const struct atom *atom, const struct zone *zone)
{
    uint32_t need = atom->min > 1 && atom->wide ? atom->min * MAX_CHAR_BYTES : atom->min;
    struct point point = step(w, true, need);
    point.opens = !zone->committed;
    if (atom->max == REGEX_UNBOUNDED && atom->greed != ATOM_POSSESSIVE && !atom->quoted &&
        !zone->remembers && !zone->repeated) {
        point.kind = POINT_COMMITTED_LOOP;
        point.loop = add_loop(w, atom, true, false);
        put_text_before(w, atom, "(?:");
        put_text_after(w, atom->end, ")");
        put_after(w, atom->end, (struct point){.kind = POINT_LOOP_FAILED, .loop = point.loop});
        put_text_after(w, atom->end, "|");
    }
    put_before(w, atom, point);
    if (atom->min != atom->max)
        put_after(w, atom->end, step(w, true, 1));
}

static void treat_char(struct buffer *w, const struct atom *atom, const struct zone *zone)
{
    bool varies = atom->min != atom->max;
    if (zone->committed || (varies && atom->greed == ATOM_POSSESSIVE))
        treat_committed_char(w, atom, zone);
    else if (varies || atom->min > LONGEST_FREE_RUN)
        treat_loop(w, atom, zone);
}

static void treat_assertion(struct buffer *w, const struct atom *atom, const struct zone *zone)
{
    struct point point = step(w, zone->committed, atom->kind != ATOM_TEXT_START);
    point.kind = atom->kind == ATOM_ASSERT       ? POINT_ASSERT
                 : atom->kind == ATOM_LINE_END   ? POINT_LINE_END
                 : atom->kind == ATOM_TEXT_START ? POINT_TEXT_START
                                                 : POINT_TEXT_END;
    put_before(w, atom, point);
}

/* A group or the like gets its callout in every round of its repeat. */
static void treat_unit(struct buffer *w, const struct atom *atom, const struct zone *zone)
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
    if (atom->kind == ATOM_GROUP && atom->min <= 1 && atom->max == REGEX_UNBOUNDED && !committed &&
        !zone->remembers && w->probe->key_count == 0)
        point = (struct point){.kind = POINT_ROUND, .loop = (uint32_t)w->probe->round_count++};
    put_before(w, atom, point);
    if (cluster)
        put_after(w, atom->to, step(w, true, 1));
    /* One step can be followed by a return from every level of a recursion, so returns count. */
    if (atom->kind == ATOM_CALL)
        put_after(w, atom->to, step(w, committed, 0));
}

static void treat(struct buffer *w, const struct atom *atom, const struct zone *zone)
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
        add_edit(w, (struct edit){atom->from, PTRDIFF_MAX, "\\A", .replaces = 2});
}

static struct zone zone_inside(const struct buffer *w, const struct atom *group, struct zone zone)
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

void probe_choose_edits(struct buffer *w)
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
