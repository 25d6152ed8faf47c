/* Recognising a rule file by its content. Any text reads as a list of literals, so a file of
 * another format under a list's name would load without an error and never match. */
#ifndef RIFFLE_RULES_SNIFF_H
#define RIFFLE_RULES_SNIFF_H
#include "core/base/text.h"
#include "core/rules/indicators/parser.h"

enum sniff_format {
    SNIFF_LIST, /* Nothing else. */
    SNIFF_PAT,
    SNIFF_JSON,
    SNIFF_REGEX,
    SNIFF_INDICATORS,
    SNIFF_IDS,
    SNIFF_YARA,
};

struct sniff_result {
    enum sniff_format format;
    enum indicator_syntax syntax; /* The commonest among the lines. */
    bool mostly_indicators;       /* Also when they are plain, and so make a list. */
    bool adblock, zone;           /* It is a filter list; it has the head of a zone file. */
    bool delimited;               /* Most lines are /regex/flags. */
    bool starts_as_pat;           /* The first line is NUMBER:/... */
    unsigned regex_line;          /* In a list with several regexes, the first of them, or 0. */
    unsigned pat_line;            /* The same for lines of a pat file, */
    unsigned indicator_line;      /* and for indicators among phrases. */
};

/* Reads the head of the text and samples of the rest, so its cost does not grow with the size. */
struct sniff_result sniff_text(const struct text *text);

/* The same for a regular file, from its head. Any other file is a list: a pipe is read once. */
struct sniff_result sniff_file(const char *path);

/* What a download leaves in place of a list. */
enum page_kind {
    PAGE_NONE,
    PAGE_LIKELY, /* A short error message, which a list of phrases could also be. */
    PAGE_CERTAIN,
};

/* *what gets a description such as "an HTML page". */
enum page_kind page_recognise(const struct text *text, const char **what);
#endif
