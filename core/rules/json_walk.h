/* Walks the objects and arrays of a JSON text, so that every value has a line and a column for
 * messages. jansson, which keeps no positions, parses the values themselves. To read an array:
 *
 *     if (json_walk_take(&walk, '['))
 *         for (size_t done = 0; json_walk_more(&walk, ']', done); done++)
 *             use(json_walk_value(&walk)); */
#ifndef RIFFLE_RULES_JSON_WALK_H
#define RIFFLE_RULES_JSON_WALK_H
#include <jansson.h>

#include "core/base/text.h"

struct json_place {
    size_t at, line_start; /* Offsets in the text. */
    unsigned line, column; /* From 1. A column counts characters. */
};

/* The first failure fills *err and sets `broken`. Every later call does nothing, so the caller
 * need only check at the end. */
struct json_walk {
    const char *name;
    const struct text *text;
    struct json_place place; /* Of the next token. */
    bool broken;
    struct riffle_error *err;
};

/* Starts at the first token. The walk borrows its arguments and holds nothing to free. */
void json_walk_init(struct json_walk *walk, const char *name, const struct text *text,
                    struct riffle_error *err);

/* If this byte is next, steps over it and the white space after it, and returns true. */
bool json_walk_take(struct json_walk *walk, char byte);

/* Whether the object or array has another element after the `done` that were read. Steps over
 * the comma before that element, or else over the closing byte. */
bool json_walk_more(struct json_walk *walk, char close, size_t done);

/* These return a new reference, or NULL when the walk is broken. A key is a string, and its
 * colon is read with it. */
json_t *json_walk_key(struct json_walk *walk);
json_t *json_walk_value(struct json_walk *walk);

/* Breaks the walk with "expected ..." at the next token. */
void json_walk_expected(struct json_walk *walk, const char *what);

/* Adds the place and an excerpt to an error that is already set, and returns its code. */
enum riffle_code json_walk_locate(const struct json_walk *walk, struct json_place place,
                                  struct riffle_error *err);
#endif
