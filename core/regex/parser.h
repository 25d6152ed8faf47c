/* What the files of the parser share; private to this folder.
 *
 * The parser reads PCRE2's syntax in one loop. Open groups lie on a stack in the heap, so nesting
 * needs no recursion. Each atom becomes a piece, and the pieces of a branch are joined when the
 * branch ends, at which point a lookaround can be merged into its neighbours (lower.c). A pattern
 * with references to groups is read twice, so that a reference can use a group that comes later.
 *
 * A function that returns bool returns false after it has set the error, unless its name asks a
 * question or begins with "take". A uint32_t called a node is a number in the parser's tree. */
#ifndef RIFFLE_REGEX_PARSER_H
#define RIFFLE_REGEX_PARSER_H
#include "core/regex/charset.h"
#include "core/regex/outline.h"

/* The flags that (?i) and the like change within a pattern. */
enum parser_flag {
    PARSE_CASELESS = 1 << 0,
    PARSE_MULTILINE = 1 << 1,
    PARSE_DOTALL = 1 << 2,
    PARSE_EXTENDED = 1 << 3,
    PARSE_EXTENDED_MORE = 1 << 4,
    PARSE_NO_CAPTURE = 1 << 5,
    PARSE_UNGREEDY = 1 << 6,
    PARSE_DUPLICATE_NAMES = 1 << 7,
};

enum parser_newline {
    NEWLINE_LF,
    NEWLINE_CR,
    NEWLINE_CRLF,
    NEWLINE_NUL,
    NEWLINE_ANYCRLF,
    NEWLINE_ANY
};

enum {
    PARSE_MAX_COUNT = 65535 /* Of a repeat, and of groups. */
};

/* A condition on what lies beside a position, from a lookaround or a possessive repeat. The three
 * fields below are three ways to express it, and each `exact_` flag says whether that way loses
 * nothing. lower_branch() chooses one. */
struct parser_look {
    bool pending;        /* There is a condition, and it is not in the tree yet. */
    enum tree_edge edge; /* The neighbour's: TREE_FIRST looks ahead. */
    uint32_t contexts;   /* It holds in no others. */
    uint32_t bytes;      /* A REGEX_BYTE node: it holds beside no other byte. Or TREE_NONE. */
    uint32_t prefix;     /* A node that ends wherever a lookbehind holds, or TREE_NONE. */
    bool exact_contexts, exact_bytes, exact_prefix;
    bool sufficient; /* `bytes` are enough for it to hold, but it may hold beside others too. */
};

/* An atom with its quantifier: `node`, and then `look`. */
struct parser_piece {
    uint32_t node;
    struct parser_look look;
    size_t inexact;        /* tree.inexact before it; it is exact if that has not grown. */
    bool is_wide_boundary; /* It is \b under flag W. */
    bool is_run;           /* A greedy repeat of exactly one set of bytes. */
};

enum parser_group_kind {
    GROUP_PLAIN,
    GROUP_RESET, /* (?|...) */
    GROUP_ATOMIC,
    GROUP_SCRIPT_RUN,
    GROUP_AHEAD,
    GROUP_BEHIND,
    GROUP_CONDITIONAL,
    GROUP_DEFINE,
};

/* An open group. The whole pattern is the first. */
struct parser_group {
    enum parser_group_kind kind;
    bool negative, is_condition;
    bool wants_condition;                  /* A conditional whose assertion has not opened yet. */
    unsigned flags;                        /* Those outside it. */
    uint32_t capture;                      /* Its number, or 0. */
    uint32_t first_capture, most_captures; /* For GROUP_RESET. */
    /* As it opened: the offset, the tops of the stacks of pieces, branches and atoms, and
     * tree.inexact. */
    size_t from, first_piece, first_branch, first_atom, inexact;
};

/* All the groups with one number, of which (?|...) can make several. */
struct parser_capture {
    uint32_t node, earlier_node; /* Their alternation, from this pass and from the first. */
    uint32_t closed, total;      /* How many have closed in this pass, and in the first. */
};

/* A group's name, as a place in the text. */
struct parser_name {
    size_t at, len;
    uint32_t capture;
};

struct regex_parser {
    const struct riffle_rule *rule;
    const uint8_t *text;
    size_t len, at;
    struct riffle_error *err;
    struct regex_outline *outline;
    unsigned max_nesting;
    bool whole, spans, second_pass; /* `spans`: starts must be right, and the outline is wanted. */

    bool for_pcre2; /* For regex_portable_text(): {,n} is a repeat, and there are no callouts. */
    bool utf, ucp, crlf_only; /* crlf_only is for \R. */
    enum parser_newline newline;
    unsigned flags;
    bool quoting, quantifiable;     /* Within \Q...\E; a quantifier may come next. */
    size_t atom_end;                /* Where the latest atom ended, without its quantifier. */
    size_t atom_from, atom_inexact; /* p->at and the tree's count before this atom. */

    size_t ascii_boundaries; /* How much of tree.inexact is from a \b that is exact on ASCII. */
    bool has_references, has_accept;
    bool ask_pcre2; /* It has constructs whose validity only PCRE2's compiler decides. */

    struct tree tree;
    struct charset set, last_set; /* The class being read, and the last large one. */
    uint32_t last_set_node;
    /* The class's members that are Unicode properties lie apart, with their portable spelling. */
    struct charset properties;
    struct portable_text property_text;
    bool unportable; /* Versions of PCRE2 differ on the atom being read, so it needs a rewrite. */
    bool has_posix, has_complement; /* The class has a POSIX name; it has a member such as \D. */
    uint64_t encoded_size;          /* Of all the large classes so far. */
    struct parser_group *frames;
    struct parser_piece *pieces;
    struct parser_capture *captures;
    struct parser_name *names;
    size_t frame_count, piece_count, capture_count, name_count;
    size_t frame_capacity, piece_capacity, capture_capacity, name_capacity;
    uint32_t last_capture;
};

/* The byte `ahead` places on, or -1. */
static inline int syntax_peek(const struct regex_parser *p, size_t ahead)
{
    return p->at + ahead < p->len ? p->text[p->at + ahead] : -1;
}

static inline bool syntax_sees_digit(const struct regex_parser *p, size_t ahead)
{
    return ascii_is_digit((uint8_t)syntax_peek(p, ahead));
}

/* Passes `word` if the text goes on with it. */
static inline bool syntax_take(struct regex_parser *p, const char *word)
{
    size_t len = strlen(word);
    if (len > p->len - p->at || memcmp(p->text + p->at, word, len) != 0)
        return false;
    p->at += len;
    return true;
}

/* The innermost open group. */
static inline struct parser_group *syntax_frame(struct regex_parser *p)
{
    assert(p->frame_count > 0);
    return &p->frames[p->frame_count - 1];
}

/* ---- parse.c ---- */

/* These three set the error and return false. `at` is an offset in the pattern. */
bool syntax_fail(struct regex_parser *p, size_t at, const char *format, ...) PRINTF_LIKE(3, 4);
bool syntax_fail_as(struct regex_parser *p, enum riffle_code code, size_t at, const char *message);
bool syntax_nomem(struct regex_parser *p);

/* Reads one character, which in UTF-8 may have several bytes. There must be one. */
uint32_t syntax_char(struct regex_parser *p);

/* Reads digits, if any. A value past PARSE_MAX_COUNT is only sure to stay past it. */
uint32_t syntax_number(struct regex_parser *p);
bool syntax_sees_quantifier(const struct regex_parser *p);

/* These add the atom that began at p->atom_from, and ends at p->at, to the current branch. */
bool syntax_add(struct regex_parser *p, enum regex_atom_kind kind, uint32_t node);
bool syntax_add_piece(struct regex_parser *p, struct regex_atom atom, struct parser_piece piece);

/* The same for a literal character, with a rewrite if it is unportable. */
bool syntax_add_char(struct regex_parser *p, uint32_t c);

/* The same for \b or \B, by its letter. */
bool syntax_add_boundary(struct regex_parser *p, uint8_t letter);

/* Reads the text from p->at on. */
bool parse_pattern(struct regex_parser *p, uint32_t *root);

/* ---- parse_escape.c: both start after the backslash ---- */

enum parser_escape {
    ESCAPE_FAILED,
    ESCAPE_CHAR, /* It is *c. */
    ESCAPE_SET,  /* It was added to the class. */
    ESCAPE_OTHER /* Only its letter was read, into *c. */
};
enum parser_escape parse_character_escape(struct regex_parser *p, bool in_class, uint32_t *c);
bool parse_escape(struct regex_parser *p);

/* ---- parse_class.c ---- */

bool parse_class(struct regex_parser *p); /* After the bracket. */

/* ---- class.c ---- */

/* Adds a range, with its other cases if the pattern is caseless here. */
void class_add_range(struct regex_parser *p, uint32_t low, uint32_t high);

/* Adds a POSIX class. False when none has this name. */
bool class_add_posix(struct regex_parser *p, const uint8_t *name, size_t len, bool invert);

/* Adds the set of one of \d \s \w \h \v, or of their capitals, to the class. */
void class_add_shorthand(struct regex_parser *p, uint8_t letter);

/* Adds a property, given by its name in lower case. False when there is no such property. */
bool class_add_property(struct regex_parser *p, const char *name, bool invert);

/* These give the node for one character. The first two empty the class, and class_finish() is for
 * one that is the whole of the current atom. */
uint32_t class_finish(struct regex_parser *p, bool invert);
uint32_t class_node(struct regex_parser *p);
uint32_t class_word_edge(struct regex_parser *p, enum parser_group_kind side); /* Its \w. */
uint32_t class_literal(struct regex_parser *p, uint32_t c);
uint32_t class_dot(struct regex_parser *p, bool dotall);

/* ---- parse_group.c ---- */

bool group_open(struct regex_parser *p, enum parser_group_kind kind);
bool parse_group(struct regex_parser *p); /* After the parenthesis. */
bool parse_bar(struct regex_parser *p);
bool parse_group_end(struct regex_parser *p);

/* ---- parse_reference.c ---- */

bool parse_name(struct regex_parser *p, int terminator, struct parser_name *name);

/* Reads a group's number, which may be relative. */
bool parse_group_number(struct regex_parser *p, uint32_t *number);
bool syntax_sees_group_number(const struct regex_parser *p);

/* These add an ATOM_BACKREF or an ATOM_CALL. */
bool reference_by_number(struct regex_parser *p, enum regex_atom_kind kind, uint32_t number);
bool parse_reference_by_name(struct regex_parser *p, enum regex_atom_kind kind, int terminator);
bool parse_g_reference(struct regex_parser *p);
bool parse_k_reference(struct regex_parser *p);

/* ---- lower.c ---- */

/* The node for ^ or $, or for the escape with this letter: A, b, B, G, z or Z. */
uint32_t lower_anchor(struct regex_parser *p, uint8_t letter);

/* The nodes for \R and for \X. */
uint32_t lower_line_break(struct regex_parser *p);
uint32_t lower_cluster(struct regex_parser *p);

/* The piece for a lookaround that has just closed. */
struct parser_piece lower_look(struct regex_parser *p, const struct parser_group *group,
                               uint32_t body);

/* Applies the atom's quantifier to its piece. */
void lower_repeat(struct regex_parser *p, struct parser_piece *piece,
                  const struct regex_atom *atom);

/* Makes a piece keep only the first way in which it matches. */
void lower_atomic(struct regex_parser *p, struct parser_piece *piece);

/* Takes the pieces of the current branch off their stack, and returns their concatenation. */
uint32_t lower_branch(struct regex_parser *p);

/* Applies what holds for the pattern as a whole, such as `whole` and (*ACCEPT). */
uint32_t lower_root(struct regex_parser *p, uint32_t root);
#endif
