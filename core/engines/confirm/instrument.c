/* Places the callouts. The atoms of the outline are visited from the outside in, and each gets the
 * callouts that its kind and its enclosing groups call for. The aim is that between two callouts
 * PCRE2 has no choice to make except how far one loop goes, so that the callouts see all its
 * work. */
#include "core/engines/confirm/instrument.h"

#include "core/base/utf8.h"
#include "core/regex/unicode.h"

enum {
    LONGEST_FREE_RUN = 64, /* A longer x{n} counts as work. */
    LEAST_SKIP_TEXT = 4,   /* Shorter text may be so common that skipping to it is slower. */
    MAX_SKIPS = 8,         /* Each adds 16 callouts, and PCRE2 limits a pattern's size. */
};

/* What the groups around an atom mean for it. */
struct enclosing_groups {
    size_t first_inner;    /* The innermost group's first atom. */
    bool atomic;           /* The atom is in an atomic region. */
    bool path_dependent;   /* What can follow depends on how it was reached. */
    bool repeated, behind; /* It is in a repeated group; it is in a lookbehind. */
};

static void add_edit(struct instrumenter *w, struct instrument_edit edit)
{
    if (ARRAY_RESERVE(w->edits, w->edit_capacity, w->edit_count + 1))
        w->edits[w->edit_count++] = edit;
    else
        w->failed = true;
}

/* Outer atoms are visited first, and an atom's additions are made from the outside in. So the
 * number of an edit gives its order among those at one offset. */
static void put_before(struct instrumenter *w, const struct regex_atom *atom,
                       struct callout_site site)
{
    add_edit(w, (struct instrument_edit){atom->from, (ptrdiff_t)w->edit_count + 1, .site = site,
                                         .quoted = atom->quoted});
}

static void put_after(struct instrumenter *w, size_t at, struct callout_site site)
{
    add_edit(w, (struct instrument_edit){at, -(ptrdiff_t)w->edit_count - 1, .site = site});
}

static void put_text_before(struct instrumenter *w, const struct regex_atom *atom, const char *text)
{
    add_edit(w, (struct instrument_edit){atom->from, (ptrdiff_t)w->edit_count + 1, .text = text});
}

static void put_text_after(struct instrumenter *w, size_t at, const char *text)
{
    add_edit(w, (struct instrument_edit){at, -(ptrdiff_t)w->edit_count - 1, .text = text});
}

/* A plain callout before something that reads `need` bytes. Under a setting such as (*CRLF), PCRE2
 * may look one character further. */
static struct callout_site step_site(const struct instrumenter *w, bool atomic, uint32_t need)
{
    need += w->outline->other_newline ? UTF8_MAX_BYTES : 0;
    return (struct callout_site){.kind = SITE_STEP, .atomic = atomic, .need = need};
}

/* Describes a repeat of one character for the callouts, and returns its number. */
static uint32_t add_loop(struct instrumenter *w, const struct regex_atom *atom, bool memoryless,
                         bool skips)
{
    assert(atom->kind == ATOM_CHAR);
    assert(memoryless || !skips);
    struct instrumented *pattern = w->pattern;
    if (!ARRAY_RESERVE(pattern->loops, w->loop_capacity, pattern->loop_count + 1)) {
        w->failed = true;
        return 0;
    }
    struct byteset stops = atom->bytes;
    byteset_invert(&stops);
    struct instrumented_loop loop = {.may_stop = byte_class_from(&stops),
                                     .max = atom->max,
                                     .wide = atom->wide,
                                     .memoryless = memoryless,
                                     .skips = skips};
    if (atom->wide)
        stops.words[2] = stops.words[3] = 0;
    loop.must_stop = byte_class_from(&stops);
    pattern->loops[pattern->loop_count] = loop;
    return (uint32_t)pattern->loop_count++;
}

/* The plain characters that directly follow an atom. */
static struct literal_skip text_after(const struct instrumenter *w, const struct regex_atom *atom)
{
    struct literal_skip skip = {0};
    const struct regex_atom *end = w->outline->atoms + w->outline->count;
    for (const struct regex_atom *next = atom + 1; next < end && skip.len < SKIP_MAX_TEXT; next++) {
        if (next->kind != ATOM_CHAR || next->greed != ATOM_ONCE || next->from != next[-1].end ||
            byteset_count(&next->bytes) > 2)
            break;
        skip.text[skip.len++] = byte_class_from(&next->bytes);
    }
    return skip;
}

/* Rewrites the loop as a literal skip if it suits one, and says whether it did. A callout cannot
 * move PCRE2's position, but PCRE2 passes (?s:.{0,n}+) in constant time. So a skip is a series of
 * such strides, one for each binary digit of the distance, and a callout allows or refuses each.
 * The edits are added last to first. */
static bool write_skip(struct instrumenter *w, const struct regex_atom *atom)
{
    static const char *const strides[] = {
        ".{0,16384}+)*+", ".{0,8192}+)?+", ".{0,4096}+)?+", ".{0,2048}+)?+", ".{0,1024}+)?+",
        ".{0,512}+)?+",   ".{0,256}+)?+",  ".{0,128}+)?+",  ".{0,64}+)?+",   ".{0,32}+)?+",
        ".{0,16}+)?+",    ".{0,8}+)?+",    ".{0,4}+)?+",    ".{0,2}+)?+",    ".{0,1}+)?+"};
    struct instrumented *pattern = w->pattern;
    if (!pattern->key_count || pattern->utf || atom->min > 1 || byteset_count(&atom->bytes) < 256)
        return false;
    struct literal_skip skip = text_after(w, atom);
    if (skip.len < LEAST_SKIP_TEXT || pattern->skip_count == MAX_SKIPS ||
        !ARRAY_RESERVE(pattern->skips, w->skip_capacity, pattern->skip_count + 1))
        return false;
    add_edit(w, (struct instrument_edit){atom->to, 0, atom->min ? "" : "{0}",
                                         .replaces = atom->end - atom->to});
    put_text_after(w, atom->end, ")*?");
    for (size_t i = ARRAY_LEN(strides); i-- > 0;) {
        put_text_after(w, atom->end, strides[i]);
        put_after(w, atom->end,
                  (struct callout_site){.kind = SITE_SKIP_STRIDE,
                                        .need = 1U << (ARRAY_LEN(strides) - 1 - i)});
        put_text_after(w, atom->end, "(?:");
    }
    put_after(
        w, atom->end,
        (struct callout_site){.kind = SITE_SKIP_TARGET, .loop = (uint32_t)pattern->skip_count});
    put_text_after(w, atom->end, "(?s:");
    pattern->skips[pattern->skip_count++] = skip;
    return true;
}

/* A repeat of one character outside any atomic region. */
static void instrument_loop(struct instrumenter *w, const struct regex_atom *atom,
                            const struct enclosing_groups *outer)
{
    bool memoryless = atom->max == REGEX_UNBOUNDED && !outer->path_dependent;
    bool skips = memoryless && write_skip(w, atom);
    put_before(
        w, atom,
        (struct callout_site){.kind = SITE_LOOP, .loop = add_loop(w, atom, memoryless, skips)});
    /* Every end is wanted, so the order is free; a lazy loop enters the next in rising order. */
    if (memoryless && !skips && atom->greed == ATOM_GREEDY && !atom->suffixed)
        put_text_after(w, atom->end, "?");
}

/* A character in an atomic region. There the first success ends the search, so only a run that
 * failed is known in full. A loop x* becomes (?:x*|(?C)), whose second branch is reached when the
 * loop has given up, and reports that. */
static void instrument_atomic_char(struct instrumenter *w, const struct regex_atom *atom,
                                   const struct enclosing_groups *outer)
{
    uint32_t need = atom->min > 1 && atom->wide ? atom->min * UTF8_MAX_BYTES : atom->min;
    struct callout_site site = step_site(w, true, need);
    site.opens = !outer->atomic;
    if (atom->max == REGEX_UNBOUNDED && atom->greed != ATOM_POSSESSIVE && !atom->quoted &&
        !outer->path_dependent && !outer->repeated) {
        site.kind = SITE_ATOMIC_LOOP;
        site.loop = add_loop(w, atom, true, false);
        put_text_before(w, atom, "(?:");
        put_text_after(w, atom->end, ")");
        put_after(w, atom->end, (struct callout_site){.kind = SITE_LOOP_FAILED, .loop = site.loop});
        put_text_after(w, atom->end, "|");
    }
    put_before(w, atom, site);
    if (atom->min != atom->max)
        put_after(w, atom->end, step_site(w, true, 1));
}

/* A character that is not repeated needs no callout, except in an atomic region. */
static void instrument_char(struct instrumenter *w, const struct regex_atom *atom,
                            const struct enclosing_groups *outer)
{
    bool varies = atom->min != atom->max;
    if (outer->atomic || (varies && atom->greed == ATOM_POSSESSIVE))
        instrument_atomic_char(w, atom, outer);
    else if (varies || atom->min > LONGEST_FREE_RUN)
        instrument_loop(w, atom, outer);
}

static void instrument_assertion(struct instrumenter *w, const struct regex_atom *atom,
                                 const struct enclosing_groups *outer)
{
    struct callout_site site = step_site(w, outer->atomic, atom->kind != ATOM_TEXT_START);
    site.kind = atom->kind == ATOM_ASSERT       ? SITE_ASSERT
                : atom->kind == ATOM_LINE_END   ? SITE_LINE_END
                : atom->kind == ATOM_TEXT_START ? SITE_TEXT_START
                                                : SITE_TEXT_END;
    put_before(w, atom, site);
}

/* Versions of PCRE2 differ on what a word is under flag W, so the callout decides \b by itself. */
static void instrument_boundary(struct instrumenter *w, const struct regex_atom *atom,
                                const struct enclosing_groups *outer)
{
    struct callout_site site = step_site(w, outer->atomic, 1);
    site.kind = atom->boundary == 'b' ? SITE_BOUNDARY : SITE_NO_BOUNDARY;
    put_before(w, atom, site);
    if (w->rule->pattern[atom->from] == '\\')
        add_edit(w, (struct instrument_edit){atom->from, PTRDIFF_MAX, "", .replaces = 2});
    if (!w->pattern->alphanumerics && !(w->pattern->alphanumerics = unicode_alphanumerics()))
        w->failed = true;
}

/* A group, a backreference, a call, \R or \X. If it is repeated, it is wrapped in a group with its
 * callout, so that the callout is made in every iteration. */
static void instrument_compound(struct instrumenter *w, const struct regex_atom *atom,
                                const struct enclosing_groups *outer)
{
    bool atomic = outer->atomic;
    if (atom->greed == ATOM_POSSESSIVE && !atomic) {
        put_before(w, atom, (struct callout_site){.kind = SITE_STEP, .opens = true});
        atomic = true;
    }
    if (atom->greed != ATOM_ONCE) {
        put_text_before(w, atom, "(?:");
        put_text_after(w, atom->to, ")");
    }
    bool cluster = atom->kind == ATOM_CLUSTER;
    struct callout_site site = step_site(w, atomic, cluster);
    site.opens = !atomic && (cluster || atom->kind > ATOM_GROUP);
    if (atom->kind == ATOM_BACKREF)
        site.kind = SITE_BACKREF;
    if (atom->kind == ATOM_GROUP && atom->min <= 1 && atom->max == REGEX_UNBOUNDED && !atomic &&
        !outer->path_dependent && w->pattern->key_count == 0)
        site = (struct callout_site){.kind = SITE_ITERATION,
                                     .loop = (uint32_t)w->pattern->group_loop_count++};
    put_before(w, atom, site);
    if (cluster)
        put_after(w, atom->to, step_site(w, true, 1));
    /* One step can be followed by a return from every level of a recursion, so returns count. */
    if (atom->kind == ATOM_CALL)
        put_after(w, atom->to, step_site(w, atomic, 0));
}

static void instrument_atom(struct instrumenter *w, const struct regex_atom *atom,
                            const struct enclosing_groups *outer)
{
    if (atom->kind == ATOM_CALL && outer->behind)
        w->pattern->behind = INSTRUMENTED_UNBOUNDED;
    if (atom->boundary && (!w->pattern->minimal || pcre_is_after_10_42()))
        instrument_boundary(w, atom, outer);
    else if (w->pattern->minimal || atom->is_condition || atom->kind == ATOM_VERB)
        ;
    else if (atom->kind == ATOM_CHAR)
        instrument_char(w, atom, outer);
    else if (atom->kind >= ATOM_ASSERT && atom->kind <= ATOM_TEXT_END)
        instrument_assertion(w, atom, outer);
    else
        instrument_compound(w, atom, outer);
    /* \G would hold wherever an attempt starts. */
    if (atom->kind == ATOM_TEXT_START)
        add_edit(w, (struct instrument_edit){atom->from, PTRDIFF_MAX, "\\A", .replaces = 2});
}

/* What holds for the atoms inside `group`. */
static struct enclosing_groups enter_group(const struct instrumenter *w,
                                           const struct regex_atom *group,
                                           struct enclosing_groups outer)
{
    assert(group->kind >= ATOM_GROUP);
    bool counted = group->min > 1 || (group->max > 1 && group->max != REGEX_UNBOUNDED);
    outer.first_inner = group->first_inner;
    outer.atomic |= group->greed == ATOM_POSSESSIVE ||
                    (group->kind != ATOM_GROUP && group->kind != ATOM_CONDITIONAL);
    outer.path_dependent |= counted || (group->capture && group->capture <= w->pattern->key_count);
    outer.repeated |= group->max > 1;
    outer.behind |= group->kind == ATOM_BEHIND;
    return outer;
}

/* A replacement comes after all that opens at its offset. An insertion comes after all that closes
 * there, and before all that opens. */
static void add_rewrites(struct instrumenter *w)
{
    const struct portable_rewrites *rewrites = &w->outline->rewrites;
    for (size_t i = 0; i < rewrites->count; i++) {
        const struct portable_rewrite *rewrite = &rewrites->items[i];
        add_edit(w, (struct instrument_edit){rewrite->from,
                                             rewrite->to > rewrite->from ? PTRDIFF_MAX : 0,
                                             rewrites->text.bytes + rewrite->text,
                                             .replaces = rewrite->to - rewrite->from});
    }
}

void instrument_choose_edits(struct instrumenter *w)
{
    const struct regex_outline *outline = w->outline;
    struct enclosing_groups *stack = malloc((outline->count + 1) * sizeof *stack);
    if (!stack) {
        w->failed = true;
        return;
    }
    size_t depth = 0;
    /* With verbs, calls or another newline, any part may depend on the order of trying or read
     * ahead. The whole pattern is then taken as one atomic region, and nothing is remembered. */
    bool opaque = outline->ordered || outline->other_newline || w->has_call;
    stack[0] = (struct enclosing_groups){
        .atomic = opaque,
        .path_dependent = opaque || w->pattern->key_count > INSTRUMENTED_MAX_KEYS ||
                          outline->not_empty || outline->not_empty_at_start,
    };
    for (size_t i = outline->count; i-- > 0;) {
        const struct regex_atom *atom = &outline->atoms[i];
        while (i < stack[depth].first_inner)
            depth--;
        instrument_atom(w, atom, &stack[depth]);
        if (atom->kind >= ATOM_GROUP) {
            stack[depth + 1] = enter_group(w, atom, stack[depth]);
            depth++;
        }
    }
    free(stack);
    add_rewrites(w);
}
