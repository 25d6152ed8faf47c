/* Lowers the constructs that are not plainly regular to the tree: exactly where that is cheap, and
 * otherwise to something that matches a little more. Each step that matches more adds one to the
 * tree's `inexact`, which makes the tree approximate.
 *
 * A lookaround can be made exact in three ways:
 *
 *   - It may ask only what an assertion can: (?!\w) becomes a set of contexts.
 *   - It may be one byte long, and narrow its neighbour: (?!")[^\n] becomes [^"\n].
 *   - It may be a lookbehind at the pattern's start. Since only ends are reported, it can be
 *     matched as text: (?<=key=)\w+ becomes key=\w+. */
#include "core/regex/parser.h"

enum {
    MAX_NEIGHBOURS = 8 /* Pieces that are searched for one that cannot be empty. */
};

/* ---- Contexts ---- */

/* All the contexts with this before the position; and, below, all with that after it. */
static uint32_t behind(enum regex_before before)
{
    return ((UINT32_C(1) << AFTER_COUNT) - 1) << before * AFTER_COUNT;
}

static uint32_t ahead(enum regex_after after)
{
    uint32_t contexts = 0;
    for (unsigned before = 0; before < BEFORE_COUNT; before++)
        contexts |= REGEX_CONTEXT(before, after);
    return contexts;
}

static uint32_t ahead_newline(void)
{
    return ahead(AFTER_NEWLINE) | ahead(AFTER_LAST_NEWLINE);
}

/* The contexts in which the byte on that side can be one of `set`. */
static uint32_t beside_bytes(const struct byteset *set, enum tree_edge edge)
{
    bool first = edge == TREE_FIRST, word = false, other = false;
    for (unsigned c = byteset_next(set, 0); c < 256; c = byteset_next(set, c + 1)) {
        word |= ascii_is_word((uint8_t)c);
        other |= !ascii_is_word((uint8_t)c) && c != '\n';
    }
    uint32_t contexts = 0;
    if (byteset_has(set, '\n'))
        contexts |= first ? ahead_newline() : behind(BEFORE_NEWLINE);
    if (word)
        contexts |= first ? ahead(AFTER_WORD) : behind(BEFORE_WORD);
    if (other)
        contexts |= first ? ahead(AFTER_OTHER) : behind(BEFORE_OTHER);
    return contexts;
}

/* \b, or \B if not `wanted`. Under flag W a byte beyond ASCII may or may not be part of a word, so
 * any position beside a non-word byte is allowed. */
static uint32_t lower_boundary(struct regex_parser *p, bool wanted)
{
    uint32_t contexts = behind(BEFORE_WORD) ^ ahead(AFTER_WORD);
    if (!wanted)
        contexts ^= REGEX_ANY_CONTEXT;
    if (p->ucp) {
        p->tree.inexact++;
        contexts |= behind(BEFORE_OTHER) | ahead(AFTER_OTHER);
    }
    return tree_assert(&p->tree, contexts);
}

uint32_t lower_anchor(struct regex_parser *p, uint8_t letter)
{
    struct tree *tree = &p->tree;
    bool multiline = p->flags & PARSE_MULTILINE;
    if (letter == 'b' || letter == 'B')
        return lower_boundary(p, letter == 'b');
    if (letter == 'z')
        return tree_assert(tree, ahead(AFTER_END));
    if (letter == 'A' || letter == 'G' || (letter == '^' && !multiline))
        return tree_assert(tree, behind(BEFORE_START));
    if (p->newline != NEWLINE_LF) {
        tree->inexact++;
        return tree_assert(tree, REGEX_ANY_CONTEXT ^
                                     (letter == '^' ? behind(BEFORE_WORD) : ahead(AFTER_WORD)));
    }
    if (letter == '^') /* No line starts after the last newline. */
        return tree_assert(tree,
                           behind(BEFORE_START) | (behind(BEFORE_NEWLINE) & ~ahead(AFTER_END)));
    bool any_newline = letter == '$' && multiline;
    return tree_assert(tree, ahead(AFTER_END) |
                                 (any_newline ? ahead_newline() : ahead(AFTER_LAST_NEWLINE)));
}

/* ---- Escapes of several characters ---- */

/* \R takes CR LF as one, so a CR alone must not be followed by LF. */
uint32_t lower_line_break(struct regex_parser *p)
{
    struct tree *tree = &p->tree;
    charset_add(&p->set, '\n', p->crlf_only ? '\n' : '\f');
    if (!p->crlf_only) {
        charset_add(&p->set, 0x85, 0x85);
        charset_add(&p->set, 0x2028, 0x2029);
    }
    uint32_t after_cr = tree_either(tree, tree_byte(tree, '\n', false),
                                    tree_assert(tree, REGEX_ANY_CONTEXT ^ ahead_newline()));
    return tree_either(tree, class_node(p),
                       tree_then(tree, tree_byte(tree, '\r', false), after_cr));
}

/* In a grapheme cluster, CR LF are the only two ASCII characters that stand side by side. */
uint32_t lower_cluster(struct regex_parser *p)
{
    struct tree *tree = &p->tree;
    uint32_t ascii = tree_range(tree, 0, 0x7f);
    uint32_t wide = tree_then(tree, tree_range(tree, 0x80, 0xff), tree_repeat(tree, ascii, 0, 1));
    uint32_t cluster = tree_then(tree, tree_either(tree, ascii, wide),
                                 tree_repeat(tree, wide, 0, REGEX_UNBOUNDED));
    tree->inexact++;
    p->outline->ahead += REGEX_UNBOUNDED;
    return tree_either(tree, cluster,
                       tree_then(tree, tree_byte(tree, '\r', false), tree_byte(tree, '\n', false)));
}

/* ---- Lookaround ---- */

/* The contexts in which a branch surely matches on that side, by being empty or one byte. */
static uint32_t branch_certain_contexts(const struct tree *tree, uint32_t id, enum tree_edge edge)
{
    struct regex_node node = tree_node(tree, id);
    if (node.kind != REGEX_BYTE)
        return tree->facts[id].empty;
    struct byteset others = tree->regex.sets[node.set];
    byteset_invert(&others);
    return beside_bytes(&tree->regex.sets[node.set], edge) & ~beside_bytes(&others, edge);
}

/* The same for a lookaround's whole body. */
static uint32_t certain_contexts(const struct tree *tree, uint32_t id, enum tree_edge edge)
{
    struct regex_node node = tree_node(tree, id);
    uint32_t contexts = branch_certain_contexts(tree, id, edge);
    for (uint32_t i = 0; node.kind == REGEX_ALT && i < node.count; i++)
        contexts |= branch_certain_contexts(tree, tree_kid(tree, node, i), edge);
    return contexts;
}

/* Works out the three forms of a lookaround with this body. `may` holds the contexts in which the
 * body can match and `must` those in which it surely does; the assertion is exact when they
 * agree. */
static struct parser_look look_for(struct tree *tree, uint32_t body, enum tree_edge edge,
                                   bool negative, bool exact)
{
    struct byteset bytes = tree_edge_bytes(tree, body, edge);
    uint32_t may = tree->facts[body].empty | beside_bytes(&bytes, edge);
    uint32_t must = exact ? certain_contexts(tree, body, edge) : 0;
    bool one_byte = exact && tree_node(tree, body).kind == REGEX_BYTE;
    struct parser_look look = {
        .pending = true,
        .edge = edge,
        .contexts = negative ? REGEX_ANY_CONTEXT ^ must : may,
        .bytes = TREE_NONE,
        .prefix = TREE_NONE,
        .exact_contexts = may == must,
        .exact_bytes = one_byte,
        .exact_prefix = exact,
    };
    if (negative)
        byteset_invert(&bytes);
    if (negative ? one_byte : !tree->facts[body].empty)
        look.bytes = tree_set(tree, &bytes);
    if (edge == TREE_LAST && !negative)
        look.prefix = body;
    else if (edge == TREE_LAST && one_byte)
        look.prefix = tree_either(tree, tree_assert(tree, behind(BEFORE_START)), look.bytes);
    return look;
}

struct parser_piece lower_look(struct regex_parser *p, const struct parser_group *group,
                               uint32_t body)
{
    enum tree_edge edge = group->kind == GROUP_AHEAD ? TREE_FIRST : TREE_LAST;
    bool exact = p->tree.inexact == group->inexact;
    return (struct parser_piece){.node = TREE_EMPTY,
                                 .look = look_for(&p->tree, body, edge, group->negative, exact),
                                 .inexact = group->inexact};
}

/* Turns the piece's pending look into an assertion, which is the form that always exists. */
static void resolve_as_assertion(struct tree *tree, struct parser_piece *piece)
{
    if (!piece->look.pending)
        return;
    piece->node = tree_then(tree, piece->node, tree_assert(tree, piece->look.contexts));
    tree->inexact += !piece->look.exact_contexts;
    piece->look.pending = false;
}

/* ---- Repeats and atomic groups ---- */

/* A repeat of one set that gives nothing back stops at its maximum, or else before a byte that is
 * not in the set: a++ is a+(?!a). Anything else of varying length is left as it is, and is
 * inexact. */
void lower_atomic(struct regex_parser *p, struct parser_piece *piece)
{
    struct tree *tree = &p->tree;
    struct regex_node run = tree_node(tree, piece->node);
    p->outline->ahead += tree->facts[piece->node].max_len;
    if (tree->facts[piece->node].min_len == tree->facts[piece->node].max_len)
        return;
    if (!piece->is_run) {
        tree->inexact++;
        return;
    }
    piece->is_run = false;
    piece->look = look_for(tree, run.child, TREE_FIRST, true, true);
    if (run.max != REGEX_UNBOUNDED) {
        piece->look.sufficient = true;
        piece->look.contexts = REGEX_ANY_CONTEXT;
        piece->look.exact_contexts = false;
    }
}

void lower_repeat(struct regex_parser *p, struct parser_piece *piece, const struct regex_atom *atom)
{
    struct tree *tree = &p->tree;
    resolve_as_assertion(tree, piece);
    bool one_byte = tree_node(tree, piece->node).kind == REGEX_BYTE;
    piece->node = tree_repeat(tree, piece->node, atom->min, atom->max);
    piece->is_run = one_byte && tree->inexact == piece->inexact && atom->greed != ATOM_LAZY &&
                    tree_node(tree, piece->node).kind == REGEX_REPEAT;
    if (atom->greed == ATOM_POSSESSIVE)
        lower_atomic(p, piece);
}

/* ---- Branches ---- */

/* Merges the look of pieces[at] into the bytes of its neighbours among the `count` pieces, if it
 * can. It joins neighbours until they cannot be empty, and restricts the byte at their near
 * edge. */
static void narrow_neighbours(struct tree *tree, struct parser_piece *pieces, size_t count,
                              size_t at)
{
    assert(at < count && pieces[at].look.pending && pieces[at].look.bytes != TREE_NONE);
    struct parser_look *look = &pieces[at].look;
    bool forward = look->edge == TREE_FIRST;
    size_t room = MIN(forward ? count - 1 - at : at, MAX_NEIGHBOURS), taken = 0;
    uint32_t neighbours = TREE_EMPTY;
    while (tree->facts[neighbours].empty) {
        if (taken++ == room)
            return;
        const struct parser_piece *next = &pieces[forward ? at + taken : at - taken];
        if (next->look.pending)
            return;
        neighbours = forward ? tree_then(tree, neighbours, next->node)
                             : tree_then(tree, next->node, neighbours);
    }
    struct byteset bytes = tree->regex.sets[tree_node(tree, look->bytes).set];
    uint32_t narrowed = tree_restrict(tree, neighbours, look->edge, &bytes);
    if (narrowed == TREE_NONE || (look->sufficient && narrowed != neighbours))
        return;
    for (size_t i = 1; i <= taken; i++)
        pieces[forward ? at + i : at - i].node = TREE_EMPTY;
    pieces[at].node = tree_then(tree, pieces[at].node, narrowed);
    tree->inexact += !look->exact_bytes;
    look->pending = false;
}

static bool may_narrow(const struct parser_look *look, enum tree_edge edge)
{
    return look->pending && look->edge == edge && !look->exact_contexts && look->bytes != TREE_NONE;
}

/* Takes out a lookbehind that nothing but assertions precede, and returns it as text. */
static uint32_t take_prefix(struct regex_parser *p, struct parser_piece *pieces, size_t count)
{
    struct tree *tree = &p->tree;
    /* An empty match after a prefix of bytes could lie inside a character. */
    bool takes_bytes = false;
    for (size_t i = 0; i < count; i++)
        takes_bytes |= !tree->facts[pieces[i].node].empty;
    if (p->utf && !takes_bytes)
        return TREE_EMPTY;
    for (size_t i = 0; i < count && tree->facts[pieces[i].node].max_len == 0; i++) {
        struct parser_look *look = &pieces[i].look;
        if (look->pending && !look->exact_contexts && look->prefix != TREE_NONE) {
            look->pending = false;
            tree->inexact += !look->exact_prefix;
            return look->prefix;
        }
    }
    return TREE_EMPTY;
}

/* Whether the pieces beside pieces[at] always take a byte there, which if it is ASCII is of a word.
 * `edge` is theirs, so TREE_FIRST looks ahead. */
static bool has_word_beside(const struct tree *tree, const struct parser_piece *pieces,
                            size_t count, size_t at, enum tree_edge edge)
{
    size_t room = MIN(edge == TREE_FIRST ? count - 1 - at : at, MAX_NEIGHBOURS);
    for (size_t i = 1; i <= room; i++) {
        uint32_t node = pieces[edge == TREE_FIRST ? at + i : at - i].node;
        struct byteset bytes = tree_edge_bytes(tree, node, edge);
        for (unsigned c = byteset_next(&bytes, 0); c < 0x80; c = byteset_next(&bytes, c + 1))
            if (!ascii_is_word((uint8_t)c))
                return false;
        if (tree->facts[node].min_len > 0)
            return true;
    }
    return false;
}

/* On ASCII, what lower_boundary() allows beyond \b has a word on neither side. So it is exact there
 * if it stands beside one. */
static void count_ascii_boundaries(struct regex_parser *p, const struct parser_piece *pieces,
                                   size_t count)
{
    for (size_t i = 0; i < count; i++)
        p->ascii_boundaries +=
            pieces[i].is_wide_boundary && (has_word_beside(&p->tree, pieces, count, i, TREE_LAST) ||
                                           has_word_beside(&p->tree, pieces, count, i, TREE_FIRST));
}

uint32_t lower_branch(struct regex_parser *p)
{
    struct tree *tree = &p->tree;
    size_t count = p->piece_count - syntax_frame(p)->first_piece;
    if (count == 0)
        return TREE_EMPTY;
    p->piece_count -= count;
    struct parser_piece *pieces = p->pieces + p->piece_count;
    count_ascii_boundaries(p, pieces, count);
    bool ends_only = p->frame_count == 1 && !p->spans && !p->whole;
    uint32_t prefix = ends_only ? take_prefix(p, pieces, count) : TREE_EMPTY;
    for (size_t i = 0; i < count; i++) {
        if (may_narrow(&pieces[i].look, TREE_LAST))
            narrow_neighbours(tree, pieces, count, i);
        if (pieces[i].look.edge == TREE_LAST)
            resolve_as_assertion(tree, &pieces[i]);
    }
    for (size_t i = count; i-- > 0;) {
        if (may_narrow(&pieces[i].look, TREE_FIRST))
            narrow_neighbours(tree, pieces, count, i);
        resolve_as_assertion(tree, &pieces[i]);
    }
    size_t mark = tree->top;
    if (prefix != TREE_EMPTY)
        tree_push(tree, prefix);
    for (size_t i = 0; i < count; i++)
        tree_push(tree, pieces[i].node);
    return tree_concat(tree, mark);
}

/* ---- The whole pattern ---- */

/* A node like `root` whose empty matches are limited to these contexts, or TREE_NONE. */
static uint32_t limit_empty(struct tree *tree, uint32_t root, uint32_t contexts)
{
    struct byteset all = {0};
    byteset_invert(&all);
    uint32_t rest = tree_restrict(tree, root, TREE_FIRST, &all);
    if (rest == TREE_NONE)
        return TREE_NONE;
    return tree_either(tree, rest, tree_assert(tree, tree->facts[root].empty & contexts));
}

/* Assertions cannot tell the inside of a character from the place between two, so an empty match
 * there is found as the end of the character before it. */
static uint32_t keep_out_of_characters(struct regex_parser *p, uint32_t root)
{
    struct tree *tree = &p->tree;
    uint32_t unclear = REGEX_CONTEXT(BEFORE_OTHER, AFTER_OTHER);
    uint32_t clear = limit_empty(tree, root, ~unclear);
    if (clear == TREE_NONE) {
        tree->inexact++;
        return root;
    }
    return tree_either(tree, clear,
                       tree_then(tree, class_dot(p, true), tree_assert(tree, unclear)));
}

uint32_t lower_root(struct regex_parser *p, uint32_t root)
{
    struct tree *tree = &p->tree;
    if (p->has_accept)
        root = tree_anything(tree);
    if (p->outline->not_empty || p->outline->not_empty_at_start)
        tree->inexact++;
    if (p->whole)
        return tree_then(tree, tree_then(tree, lower_anchor(p, 'A'), root), lower_anchor(p, 'z'));
    if (p->utf && !p->spans && tree->facts[root].empty & REGEX_CONTEXT(BEFORE_OTHER, AFTER_OTHER))
        return keep_out_of_characters(p, root);
    return root;
}
