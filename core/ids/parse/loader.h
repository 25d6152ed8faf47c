/* What the files that load one set share: load.c reads the rules, and the others what lies beside
 * them. A file that the user named must be sound. One that was only found beside the rules, or
 * named by suricata.yaml, gives warnings, since it may have been written for another engine. */
#ifndef RIFFLE_IDS_PARSE_LOADER_H
#define RIFFLE_IDS_PARSE_LOADER_H
#include "core/ids/parse/parser.h"
#include "core/ids/parse/reader.h"

/* Paths in the parser's arena, each at most once. */
struct ids_paths {
    const char **items;
    size_t count, capacity;
};

struct ids_loader {
    struct ids_parser parser;
    struct ids_load_options options;
    struct riffle_error *err;
    struct ids_paths thresholds; /* They are applied once all rules are read. */
    struct ids_paths lists;      /* The files of iprep that have been read. */
    bool yaml_has_classes;

    /* The current file. */
    const char *file; /* In the set's arena. */
    struct ids_reader reader;
    int dialect; /* That of most of its rules: above 0 for Snort 3, and 0 until it is needed. */
};

/* ---- beside.c ---- */

/* Adds a notice with printable copies of its strings. False when out of memory. */
bool loader_notice(struct ids_loader *load, struct ids_notices *list, struct riffle_notice notice);

bool loader_has_path(const struct ids_paths *paths, const char *path);
RIFFLE_MUST_USE enum riffle_code loader_add_path(struct ids_loader *load, struct ids_paths *paths,
                                                 const char *path);

/* Gives `read` each line of a file that is neither blank nor a comment. It fails as the functions
 * of parser.h do. With `strict`, a file that cannot be read and a malformed line are errors. All
 * else is a warning. */
RIFFLE_MUST_USE enum riffle_code
loader_read_lines(struct ids_loader *load, const char *path, bool strict,
                  bool (*read)(struct ids_parser *p, struct span line));

/* Reads what lies in a folder, whose path is empty or ends in a slash, unless that has been done.
 */
RIFFLE_MUST_USE enum riffle_code loader_read_beside(struct ids_loader *load, const char *folder);

/* Read a file of iprep's categories, and one of its addresses. */
RIFFLE_MUST_USE enum riffle_code loader_read_categories(struct ids_loader *load, const char *path);
RIFFLE_MUST_USE enum riffle_code loader_read_reputation(struct ids_loader *load, const char *path);

/* ---- thresholds.c, suricata_yaml.c ---- */

RIFFLE_MUST_USE enum riffle_code loader_apply_thresholds(struct ids_loader *load);
RIFFLE_MUST_USE enum riffle_code loader_read_yaml(struct ids_loader *load, const char *path);
#endif
