/* What the parts of the parser share. It reads PCRE2's syntax in one loop, with open groups on the
 * heap, and lowers each construct to the tree as it closes. A pattern with references to groups is
 * read twice, so that a reference can use a group that comes later.
 *
 * A function that returns bool returns false after it has set the error. */
#ifndef RIFFLE_REGEX_PARSER_H
#define RIFFLE_REGEX_PARSER_H
#include "core/regex/charset.h"
#include "core/regex/outline.h"

enum parse_flag {
    PARSE_CASELESS = 1 << 0,
    PARSE_MULTILINE = 1 << 1,
    PARSE_DOTALL = 1 << 2,
    PARSE_EXTENDED = 1 << 3,
    PARSE_EXTENDED_MORE = 1 << 4,
    PARSE_NO_CAPTURE = 1 << 5,
    PARSE_UNGREEDY = 1 << 6,
    PARSE_DUPLICATE_NAMES = 1 << 7,
};

enum newline {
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

/* A condition on what is beside a position. It becomes an assertion, or narrows a neighbour. */
struct look {
    bool pending;
    enum tree_edge edge; /* The neighbour's: TREE_FIRST looks ahead. */
    uint32_t contexts;   /* It holds in no others. */
    uint32_t bytes;      /* A REGEX_BYTE node: it holds beside no other byte. Or TREE_NONE. */
    uint32_t prefix;     /* A node that ends wherever a lookbehind holds, or TREE_NONE. */
    bool exact_contexts, exact_bytes, exact_prefix;
    bool sufficient; /* `bytes` are enough for it to hold, but it may hold beside others too. */
};

/* An atom with its quantifier: `node`, and then `look`. */
struct piece {
    uint32_t node;
    struct look look;
    size_t inexact; /* The tree's count before it. */
    bool is_run;    /* A greedy repeat of exactly one set of bytes. */
};

enum group_kind {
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
struct frame {
    enum group_kind kind;
    bool negative, is_condition;
    bool wants_condition;                  /* A conditional whose assertion has not opened yet. */
    unsigned flags;                        /* Those outside it. */
    uint32_t capture;                      /* Its number, or 0. */
    uint32_t first_capture, most_captures; /* For GROUP_RESET. */
    size_t from, first_piece, first_branch, first_atom, inexact;
};

/* All the groups with one number. */
struct capture {
    uint32_t node, earlier_node; /* From this reading and from the first. */
    uint32_t closed, total;
};

struct name {
    size_t at, len;
    uint32_t capture;
};

struct parser {
    const struct riffle_rule *rule;
    const uint8_t *text;
    size_t len, at;
    struct riffle_error *err;
    struct regex_outline *outline;
    unsigned max_nesting;
    bool whole, spans, second_reading;

    bool utf, ucp, crlf_only; /* crlf_only is for \R. */
    enum newline newline;
    unsigned flags;
    bool quoting, quantifiable;
    size_t atom_from, atom_inexact; /* p->at and the tree's count before this atom. */

    bool has_references, has_accept;
    bool ask_pcre2; /* It has constructs whose validity only PCRE2's compiler decides. */

    struct tree tree;
    struct charset set, last_set; /* The class being read, and the last large one. */
    uint32_t last_set_node;
    uint64_t encoded_size; /* Of all the large classes so far. */
    struct frame *frames;
    struct piece *pieces;
    struct capture *captures;
    struct name *names;
    size_t frame_count, piece_count, capture_count, name_count;
    size_t frame_capacity, piece_capacity, capture_capacity, name_capacity;
    uint32_t last_capture;
};

/* The byte `ahead` places on, or -1. */
static inline int syntax_peek(const struct parser *p, size_t ahead)
{
    return p->at + ahead < p->len ? p->text[p->at + ahead] : -1;
}

static inline bool syntax_sees_digit(const struct parser *p, size_t ahead)
{
    return ascii_is_digit((uint8_t)syntax_peek(p, ahead));
}

/* Passes `word` if the text goes on with it. */
static inline bool syntax_take(struct parser *p, const char *word)
{
    size_t len = strlen(word);
    if (len > p->len - p->at || memcmp(p->text + p->at, word, len) != 0)
        return false;
    p->at += len;
    return true;
}

static inline struct frame *syntax_frame(struct parser *p)
{
    return &p->frames[p->frame_count - 1];
}

/* ---- parse.c ---- */

bool syntax_fail(struct parser *p, size_t at, const char *format, ...) PRINTF_LIKE(3, 4);
bool syntax_fail_as(struct parser *p, enum riffle_code code, size_t at, const char *message);
bool syntax_nomem(struct parser *p);
uint32_t syntax_char(struct parser *p);

/* Reads digits, if any. A value past PARSE_MAX_COUNT is only sure to stay past it. */
uint32_t syntax_number(struct parser *p);
bool syntax_sees_quantifier(const struct parser *p);

/* Ends the atom that began at p->atom_from. */
bool syntax_add(struct parser *p, enum atom_kind kind, uint32_t node);
bool syntax_add_piece(struct parser *p, struct atom atom, struct piece piece);

/* Reads the text from p->at on. */
bool parse_pattern(struct parser *p, uint32_t *root);

/* ---- parse_escape.c: both start after the backslash ---- */

enum escape {
    ESCAPE_FAILED,
    ESCAPE_CHAR, /* It is *c. */
    ESCAPE_SET,  /* It was added to p->set. */
    ESCAPE_OTHER /* Only its letter was read, into *c. */
};
enum escape parse_character_escape(struct parser *p, bool in_class, uint32_t *c);
bool parse_escape(struct parser *p);

/* ---- parse_class.c ---- */

bool parse_class(struct parser *p); /* After the bracket. */

/* Adds the set of one of \d \s \w \h \v, or of their capitals, to p->set. */
void class_add_shorthand(struct parser *p, uint8_t letter);

/* These give the node for one character; class_node() empties p->set. */
uint32_t class_node(struct parser *p);
uint32_t class_literal(struct parser *p, uint32_t c);
uint32_t class_dot(struct parser *p, bool dotall);

/* ---- parse_group.c ---- */

bool group_open(struct parser *p, enum group_kind kind);
bool parse_group(struct parser *p); /* After the parenthesis. */
bool parse_bar(struct parser *p);
bool parse_group_end(struct parser *p);

/* ---- parse_reference.c ---- */

bool parse_name(struct parser *p, int terminator, struct name *name);

/* Reads a group's number, which may be relative. */
bool parse_group_number(struct parser *p, uint32_t *number);
bool syntax_sees_group_number(const struct parser *p);

/* These add an ATOM_BACKREF or an ATOM_CALL. */
bool reference_by_number(struct parser *p, enum atom_kind kind, uint32_t number);
bool parse_reference_by_name(struct parser *p, enum atom_kind kind, int terminator);
bool parse_g_reference(struct parser *p);
bool parse_k_reference(struct parser *p);

/* ---- lower.c ---- */

/* The node for ^ or $, or for the escape with this letter: A, b, B, G, z or Z. */
uint32_t lower_anchor(struct parser *p, uint8_t letter);
uint32_t lower_line_break(struct parser *p);
uint32_t lower_cluster(struct parser *p);
struct piece lower_look(struct parser *p, const struct frame *group, uint32_t body);
void lower_repeat(struct parser *p, struct piece *piece, const struct atom *atom);

/* Makes a piece keep only the first way in which it matches. */
void lower_atomic(struct parser *p, struct piece *piece);

/* Takes the pieces of the current branch off their stack. */
uint32_t lower_branch(struct parser *p);
uint32_t lower_root(struct parser *p, uint32_t root);
#endif
