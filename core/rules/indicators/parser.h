/* Reads one line of a list of indicators, in whichever syntax it has. Each line is judged by
 * itself, so lists of several syntaxes may be joined, and an odd line harms no other. The same
 * parser serves the reader, which makes rules of the entries, and the recognition of a file by
 * its content, which only counts the syntaxes.
 *
 *     line.c      chooses the syntax, and reads bare entries and hosts files
 *     adblock.c   Adblock filters
 *     dns.c       dnsmasq, unbound, BIND and RPZ
 *     value.c     one name, address, URL or hash, for all of the above and for csv.c */
#ifndef RIFFLE_RULES_INDICATORS_PARSER_H
#define RIFFLE_RULES_INDICATORS_PARSER_H
#include "core/base/span.h"
#include "core/rules/indicators/flags.h"

enum {
    INDICATOR_MAX_BYTES = 8192, /* The longest entry. */
    INDICATOR_MAX_NAME = 1024,  /* Generous, since lists hold names that the DNS would refuse. */
};

/* What a line turned out to be. */
enum indicator_syntax {
    SYNTAX_NONE,     /* A comment or a directive. */
    SYNTAX_UNKNOWN,  /* Anything that may as well be a phrase. */
    SYNTAX_PLAIN,    /* A bare name, URL or hash, which also works as a literal. */
    SYNTAX_ADDRESS,  /* A bare address. */
    SYNTAX_NOTATION, /* A wildcard, a network, a defanged entry, or one with a comment after it. */
    SYNTAX_HOSTS,
    SYNTAX_ADBLOCK,
    SYNTAX_DNSMASQ,
    SYNTAX_UNBOUND,
    SYNTAX_RPZ,
    SYNTAX_COUNT
};

/* What is true of a whole file. All zero suits any. */
struct indicator_dialect {
    bool hosts;   /* Whatever follows an address is a name, and so is a word without a dot. */
    bool adblock; /* A line of no other syntax is a filter. */
    bool caseless_paths;
};

/* What the earlier lines of a zone file have set. The names have no final dot. */
struct indicator_zone {
    char origin[256], apex[256];
    bool has_apex, in_parentheses;
};

struct indicator_parser {
    struct indicator_dialect dialect;
    struct indicator_zone zone;
    /* Takes an entry with the flags for its rule. The text is valid only during the call. NULL
     * drops the entries. */
    void (*emit)(struct indicator_parser *parser, struct span text, uint32_t flags);

    /* Of the last line: */
    enum indicator_syntax syntax;
    const char *problem;  /* Why an entry was left out, or NULL. A static string. */
    const uint8_t *place; /* Where the current entry starts, if it lies in the caller's line. */
    uint32_t flags;       /* The union of its entries' flags. */
};

void indicator_parse_line(struct indicator_parser *parser, struct span line);

/* Reads a cell of a table, which holds one entry. */
void indicator_parse_cell(struct indicator_parser *parser, struct span cell);

/* Whether the text is one or more letters, digits, dots, hyphens and underscores. */
bool indicator_is_plain_name(struct span text);

/* ---- Between the files of this folder ---- */

/* Flags for indicator_parse_value(), beside those that it passes on to the rule. */
enum {
    VALUE_SINGLE_LABEL = 1 << 0, /* A name needs no dot. */
    VALUE_TOP_LEVEL = 1 << 1,    /* A name without a dot stands for the names below it. */
    VALUE_ANY_CASE = 1 << 2,     /* A path matches in either case. */
};

/* Emits the entry and returns its syntax, which is plain, an address or a notation. Otherwise it
 * sets parser->problem and returns SYNTAX_UNKNOWN. */
enum indicator_syntax indicator_parse_value(struct indicator_parser *parser, struct span text,
                                            uint32_t flags);

/* Each returns false, having done nothing, when the line is not in its syntax. */
bool adblock_parse_line(struct indicator_parser *parser, struct span line);
bool dnsmasq_parse_line(struct indicator_parser *parser, struct span line);
bool unbound_parse_line(struct indicator_parser *parser, struct span line);
bool zone_parse_line(struct indicator_parser *parser, struct span line);

/* Whether the word is an address to which a block list sends its names. */
bool indicator_is_sinkhole(struct span word);

/* Writes the ASCII form (RFC 3492) of a valid UTF-8 name. Returns its length, or 0 when it does
 * not fit. */
size_t punycode_name(struct span name, uint8_t *out, size_t size);
#endif
