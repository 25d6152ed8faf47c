/* Reads everything in parentheses: groups, flags, conditions, verbs and callouts. Opening a group
 * pushes it on the parser's stack; closing it makes one piece of its branches. */
#include <stdio.h>

#include "core/regex/parser.h"

/* ---- Opening ---- */

bool group_open(struct regex_parser *p, enum parser_group_kind kind)
{
    if (p->frame_count > p->max_nesting) {
        char message[64];
        snprintf(message, sizeof message, "groups nest more than %u deep", p->max_nesting);
        return syntax_fail_as(p, RIFFLE_ERR_TOO_LARGE, p->atom_from, message);
    }
    if (!ARRAY_RESERVE(p->frames, p->frame_capacity, p->frame_count + 1))
        return syntax_nomem(p);
    bool is_condition = p->frame_count && syntax_frame(p)->wants_condition;
    if (is_condition)
        syntax_frame(p)->wants_condition = false;
    p->frames[p->frame_count++] = (struct parser_group){
        .kind = kind,
        .is_condition = is_condition,
        .flags = p->flags,
        .first_capture = p->last_capture,
        .from = p->atom_from,
        .first_piece = p->piece_count,
        .first_branch = p->tree.top,
        .first_atom = p->outline->count,
        .inexact = p->tree.inexact,
    };
    p->ask_pcre2 |= kind > GROUP_ATOMIC || is_condition;
    p->quantifiable = false;
    return true;
}

static bool open_capture(struct regex_parser *p)
{
    if (!group_open(p, GROUP_PLAIN))
        return false;
    syntax_frame(p)->capture = ++p->last_capture;
    if (p->last_capture <= p->capture_count)
        return true;
    if (!ARRAY_RESERVE(p->captures, p->capture_capacity, p->last_capture))
        return syntax_nomem(p);
    p->captures[p->capture_count++] = (struct parser_capture){.node = TREE_NEVER};
    return true;
}

static bool open_named(struct regex_parser *p, int terminator)
{
    struct parser_name name;
    if (!parse_name(p, terminator, &name) || !open_capture(p))
        return false;
    if (p->second_pass)
        return true;
    if (!ARRAY_RESERVE(p->names, p->name_capacity, p->name_count + 1))
        return syntax_nomem(p);
    name.capture = p->last_capture;
    p->ask_pcre2 |= p->name_count > 0; /* Names may clash. */
    p->names[p->name_count++] = name;
    return true;
}

/* The groups that a fixed text opens, after the parenthesis. */
static const struct group_opener {
    const char *text;
    enum parser_group_kind kind;
    bool negative, ordered;
} openers[] = {
    {"?:", GROUP_PLAIN, false, false},
    {"?|", GROUP_RESET, false, false},
    {"?>", GROUP_ATOMIC, false, false},
    {"?=", GROUP_AHEAD, false, false},
    {"?!", GROUP_AHEAD, true, false},
    {"?*", GROUP_AHEAD, false, true},
    {"?<=", GROUP_BEHIND, false, false},
    {"?<!", GROUP_BEHIND, true, false},
    {"?<*", GROUP_BEHIND, false, true},
    {"?(DEFINE)", GROUP_DEFINE, false, false},
    {"*atomic:", GROUP_ATOMIC, false, false},
    {"*pla:", GROUP_AHEAD, false, false},
    {"*positive_lookahead:", GROUP_AHEAD, false, false},
    {"*nla:", GROUP_AHEAD, true, false},
    {"*negative_lookahead:", GROUP_AHEAD, true, false},
    {"*napla:", GROUP_AHEAD, false, true},
    {"*non_atomic_positive_lookahead:", GROUP_AHEAD, false, true},
    {"*plb:", GROUP_BEHIND, false, false},
    {"*positive_lookbehind:", GROUP_BEHIND, false, false},
    {"*nlb:", GROUP_BEHIND, true, false},
    {"*negative_lookbehind:", GROUP_BEHIND, true, false},
    {"*naplb:", GROUP_BEHIND, false, true},
    {"*non_atomic_positive_lookbehind:", GROUP_BEHIND, false, true},
    {"*sr:", GROUP_SCRIPT_RUN, false, true},
    {"*script_run:", GROUP_SCRIPT_RUN, false, true},
    {"*asr:", GROUP_SCRIPT_RUN, false, true},
    {"*atomic_script_run:", GROUP_SCRIPT_RUN, false, true},
};

/* Answers a condition such as VERSION>=10.4 as PCRE2 10.42 does. It leaves any other alone. */
static void rewrite_version_test(struct regex_parser *p)
{
    size_t from = p->at;
    bool at_least = syntax_take(p, "VERSION>=");
    if (!(at_least || syntax_take(p, "VERSION=")) || !syntax_sees_digit(p, 0))
        return;
    uint32_t major = syntax_number(p), minor = 0;
    if (syntax_sees_digit(p, 1) && syntax_take(p, "."))
        for (uint32_t unit = 10; unit && syntax_sees_digit(p, 0); unit /= 10)
            minor += unit * (p->text[p->at++] - '0');
    if (syntax_peek(p, 0) != ')' || major > 1000)
        return;
    bool holds = at_least ? major * 100 + minor <= 1042 : major * 100 + minor == 1042;
    portable_begin_rewrite(&p->outline->rewrites, from, p->at);
    portable_append(&p->outline->rewrites.text, "VERSION%s0", holds ? ">=" : "=");
}

/* Both branches are taken as possible, so the condition itself is only passed over. */
static bool open_conditional(struct regex_parser *p)
{
    if (!group_open(p, GROUP_CONDITIONAL))
        return false;
    p->tree.inexact++;
    if (syntax_peek(p, 0) == '?' || syntax_peek(p, 0) == '*') {
        p->at--;
        syntax_frame(p)->wants_condition = true;
        return true;
    }
    const uint8_t *end = memchr(p->text + p->at, ')', p->len - p->at);
    if (!end)
        return syntax_fail(p, p->at - 1, "this condition has no closing parenthesis");
    rewrite_version_test(p);
    p->at = (size_t)(end - p->text) + 1;
    return true;
}

static unsigned take_flag(struct regex_parser *p)
{
    static const struct {
        const char *text;
        unsigned flags;
    } known[] = {
        {"i", PARSE_CASELESS}, {"m", PARSE_MULTILINE},
        {"s", PARSE_DOTALL},   {"xx", PARSE_EXTENDED | PARSE_EXTENDED_MORE},
        {"x", PARSE_EXTENDED}, {"n", PARSE_NO_CAPTURE},
        {"U", PARSE_UNGREEDY}, {"J", PARSE_DUPLICATE_NAMES},
    };
    for (size_t i = 0; i < ARRAY_LEN(known); i++)
        if (syntax_take(p, known[i].text))
            return known[i].flags;
    return 0;
}

static unsigned take_flags(struct regex_parser *p)
{
    unsigned all = 0;
    for (unsigned flag; (flag = take_flag(p));)
        all |= flag;
    return all;
}

/* (?i-s) or (?i-s:...), after the question mark. */
static bool parse_flags(struct regex_parser *p)
{
    bool reset = syntax_take(p, "^");
    unsigned flags = reset ? p->flags & (PARSE_UNGREEDY | PARSE_DUPLICATE_NAMES) : p->flags;
    unsigned on = take_flags(p), off = !reset && syntax_take(p, "-") ? take_flags(p) : 0;
    if ((on | off) & PARSE_EXTENDED)
        flags &= ~(unsigned)PARSE_EXTENDED_MORE;
    if (off & PARSE_EXTENDED)
        off |= PARSE_EXTENDED_MORE;
    if (syntax_take(p, ":")) {
        if (!group_open(p, GROUP_PLAIN))
            return false;
    } else if (!syntax_take(p, ")")) {
        return syntax_fail(p, p->at, "expected a flag out of imnsxJU, ':' or ')'");
    }
    p->flags = (flags | on) & ~off;
    p->quantifiable = false;
    return true;
}

/* riffle has no use for a rule's own callouts. */
static bool skip_callout(struct regex_parser *p)
{
    int mark = syntax_peek(p, 0);
    p->ask_pcre2 = true;
    p->quantifiable = false;
    if (mark > 0 && strchr("`'\"^%#${", mark)) {
        const char closing[] = {(char)(mark == '{' ? '}' : mark), 0};
        /* A doubled mark stands for itself. */
        for (p->at++; p->at < p->len;) {
            if (!syntax_take(p, closing))
                p->at++;
            else if (!syntax_take(p, closing))
                break;
        }
    } else {
        syntax_number(p);
    }
    return syntax_take(p, ")") ||
           syntax_fail(p, p->at, "expected a callout's number or string, and then ')'");
}

/* Reads a verb, after the asterisk. A verb can only take matches away, so the tree leaves it out.
 * The exception is ACCEPT, which lower_root() deals with. */
static bool parse_verb(struct regex_parser *p)
{
    bool accept = syntax_take(p, "ACCEPT");
    bool fail = !accept && (syntax_take(p, "FAIL") || syntax_take(p, "F"));
    bool mark = !accept && !fail && (syntax_peek(p, 0) == ':' || syntax_take(p, "MARK"));
    bool skip = !accept && !fail && !mark && syntax_take(p, "SKIP");
    bool known = accept || fail || mark || skip || syntax_take(p, "COMMIT") ||
                 syntax_take(p, "PRUNE") || syntax_take(p, "THEN");
    p->outline->skips_to_mark |= skip && syntax_peek(p, 0) == ':';
    p->outline->rereads |= p->outline->skips_to_mark;
    if (known && syntax_take(p, ":"))
        while (p->at < p->len && p->text[p->at] != ')')
            p->at++;
    if (!known || !syntax_take(p, ")"))
        return syntax_fail(p, p->atom_from,
                           "expected a verb such as (*FAIL); settings such as (*UTF) come first");
    p->ask_pcre2 = true;
    p->has_accept |= accept;
    if (!fail && !mark) {
        p->tree.inexact++;
        p->outline->ordered = true;
    }
    if (!syntax_add(p, ATOM_VERB, fail ? TREE_NEVER : TREE_EMPTY))
        return false;
    p->quantifiable = accept;
    return true;
}

/* Reads the rest of (?R), (?1) or (?-1). */
static bool parse_call(struct regex_parser *p)
{
    uint32_t number = 0;
    if (!syntax_take(p, "R") && !parse_group_number(p, &number))
        return false;
    if (!syntax_take(p, ")"))
        return syntax_fail(p, p->at, "expected ')' after the group to call");
    return reference_by_number(p, ATOM_CALL, number);
}

bool parse_group(struct regex_parser *p)
{
    if (syntax_peek(p, 0) != '?' && syntax_peek(p, 0) != '*')
        return p->flags & PARSE_NO_CAPTURE ? group_open(p, GROUP_PLAIN) : open_capture(p);
    for (size_t i = 0; i < ARRAY_LEN(openers); i++) {
        if (!syntax_take(p, openers[i].text))
            continue;
        if (!group_open(p, openers[i].kind))
            return false;
        syntax_frame(p)->negative = openers[i].negative;
        p->outline->ordered |= openers[i].ordered;
        p->outline->rereads |= openers[i].kind == GROUP_SCRIPT_RUN;
        return true;
    }
    if (p->text[p->at++] == '*')
        return parse_verb(p);
    if (syntax_take(p, "<") || syntax_take(p, "P<"))
        return open_named(p, '>');
    if (syntax_take(p, "'"))
        return open_named(p, '\'');
    if (syntax_take(p, "P="))
        return parse_reference_by_name(p, ATOM_BACKREF, ')');
    if (syntax_take(p, "P>") || syntax_take(p, "&"))
        return parse_reference_by_name(p, ATOM_CALL, ')');
    if (syntax_take(p, "("))
        return open_conditional(p);
    if (syntax_peek(p, 0) == '[')
        return syntax_fail(p, p->atom_from,
                           "extended classes, (?[...]), are not supported; write a plain class, "
                           "with a lookahead such as (?![aeiou]) to take characters out");
    if (syntax_take(p, "C"))
        return skip_callout(p);
    if (syntax_peek(p, 0) == 'R' || syntax_sees_group_number(p))
        return parse_call(p);
    return parse_flags(p);
}

/* ---- Closing ---- */

bool parse_bar(struct regex_parser *p)
{
    struct parser_group *group = syntax_frame(p);
    tree_push(&p->tree, lower_branch(p));
    if (group->kind == GROUP_RESET) {
        group->most_captures = MAX(group->most_captures, p->last_capture);
        p->last_capture = group->first_capture;
    }
    p->quantifiable = false;
    return true;
}

/* Makes the piece for a group that is closing, and adds up how far lookarounds can read. */
static struct parser_piece lower_group(struct regex_parser *p, const struct parser_group *group)
{
    assert(p->tree.top >= group->first_branch && p->piece_count >= group->first_piece);
    struct tree *tree = &p->tree;
    bool one_branch = tree->top == group->first_branch;
    struct parser_piece piece = {.inexact = group->inexact};
    piece.is_run = one_branch && p->piece_count == group->first_piece + 1 &&
                   p->pieces[group->first_piece].is_run && group->kind <= GROUP_ATOMIC;
    tree_push(tree, lower_branch(p));
    if (group->kind == GROUP_CONDITIONAL && one_branch)
        tree_push(tree, TREE_EMPTY);
    piece.node = tree_alt(tree, group->first_branch);

    if (group->kind == GROUP_AHEAD)
        p->outline->ahead += tree->facts[piece.node].max_len;
    if (group->kind == GROUP_BEHIND)
        p->outline->behind += tree->facts[piece.node].max_len;
    if (group->kind == GROUP_DEFINE || group->is_condition)
        piece.node = TREE_EMPTY;
    else if (group->kind == GROUP_AHEAD || group->kind == GROUP_BEHIND)
        piece = lower_look(p, group, piece.node);
    else if (group->kind == GROUP_ATOMIC)
        lower_atomic(p, &piece);
    tree->inexact += group->kind == GROUP_SCRIPT_RUN;
    return piece;
}

bool parse_group_end(struct regex_parser *p)
{
    static const enum regex_atom_kind kinds[] = {
        [GROUP_PLAIN] = ATOM_GROUP,
        [GROUP_RESET] = ATOM_GROUP,
        [GROUP_ATOMIC] = ATOM_ATOMIC,
        [GROUP_SCRIPT_RUN] = ATOM_ATOMIC,
        [GROUP_AHEAD] = ATOM_AHEAD,
        [GROUP_BEHIND] = ATOM_BEHIND,
        [GROUP_CONDITIONAL] = ATOM_CONDITIONAL,
        [GROUP_DEFINE] = ATOM_GROUP,
    };
    if (p->frame_count == 1)
        return syntax_fail(p, p->atom_from, "this parenthesis closes no group; write \\) for one");
    struct parser_group group = *syntax_frame(p);
    struct parser_piece piece = lower_group(p, &group);
    p->frame_count--;
    p->flags = group.flags;
    p->last_capture = MAX(p->last_capture, group.most_captures);
    if (group.capture) {
        struct parser_capture *capture = &p->captures[group.capture - 1];
        capture->node =
            capture->closed++ ? tree_either(&p->tree, capture->node, piece.node) : piece.node;
    }
    struct regex_atom atom = {.kind = kinds[group.kind],
                              .from = group.from,
                              .first_inner = group.first_atom,
                              .capture = group.capture,
                              .is_condition = group.is_condition};
    return syntax_add_piece(p, atom, piece);
}
