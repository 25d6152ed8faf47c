/* Walks the objects and arrays of a JSON text, so that every value has a line and a column.
 * jansson, which keeps no places, parses the values themselves. */
#ifndef RIFFLE_RULES_JSON_WALK_H
#define RIFFLE_RULES_JSON_WALK_H
#include <jansson.h>

#include "core/base/text.h"

struct json_place {
    size_t at, line_start;
    unsigned line, column;
};

/* After a failure, which fills *err, `broken` is set and every call does nothing. */
struct json_walk {
    const char *name;
    const struct text *text;
    struct json_place place; /* Of the next token. */
    bool broken;
    struct riffle_error *err;
};

void json_walk_init(struct json_walk *walk, const char *name, const struct text *text,
                    struct riffle_error *err);

/* Steps over the byte when it is next. */
bool json_walk_take(struct json_walk *walk, char byte);

/* Whether the object or array that `close` ends has an element after the `done` so far. */
bool json_walk_more(struct json_walk *walk, char close, size_t done);

/* The caller owns what these return. A key is a string, and its colon is read with it. */
json_t *json_walk_key(struct json_walk *walk);
json_t *json_walk_value(struct json_walk *walk);

/* Breaks the walk with "expected ..." at the next token. */
void json_walk_expected(struct json_walk *walk, const char *what);

/* Gives the error that is set a place, and returns its code. */
enum riffle_code json_walk_locate(const struct json_walk *walk, struct json_place place,
                                  struct riffle_error *err);
#endif
