/* One member of a request's object, from jansson's tree or straight from the line. */
#ifndef RIFFLE_PROTO_JSON_MEMBER_H
#define RIFFLE_PROTO_JSON_MEMBER_H
#include <jansson.h>
#include <stdint.h>

struct json_member {
    const char *name;
    json_type type;
    const char *text; /* A string, unless it holds a NUL; otherwise NULL. */
    int64_t integer;
    json_t *value; /* Borrowed. NULL for a member that was read from the line. */
};

struct json_member member_of(const char *name, json_t *value);

#define MEMBERS_MAX 12

/* The usual request is a few short scalars, and building a tree of them takes as long as scanning a
 * packet. This reads such a line, in place: an object of whole numbers, true, false and strings of
 * ASCII without escapes. It returns the number of members, or 0 for any other text. */
size_t members_split(char *line, struct json_member members[MEMBERS_MAX]);
#endif
