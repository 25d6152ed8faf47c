/* Splits a simple line in place. Strings are terminated by overwriting their closing quotes. */
#include "proto/json/member.h"

#include "proto/json/buffer.h"

enum {
    MOST_DIGITS = 18 /* Any number of this length fits in 63 bits. */
};

struct json_member member_of(const char *name, json_t *value)
{
    const char *text = json_string_value(value);
    return (struct json_member){
        .name = name,
        .type = json_typeof(value),
        .text = text && strlen(text) == json_string_length(value) ? text : NULL,
        .integer = json_integer_value(value),
        .value = value,
    };
}

/* Each of the next three returns the end of what it has read, or NULL on failure. They return NULL
 * when given NULL, so that calls can be nested with one check at the end. */
static char *expect(char *at, char c)
{
    while (at && *at == ' ')
        at++;
    return at && *at == c ? at + 1 : NULL;
}

static char *read_string(char *at, const char **text)
{
    if (!(*text = at = expect(at, '"')))
        return NULL;
    while (json_is_plain((uint8_t)*at))
        at++;
    if (*at != '"')
        return NULL;
    *at = '\0';
    return at + 1;
}

static char *read_value(char *at, struct json_member *member)
{
    if (!at)
        return NULL;
    while (*at == ' ')
        at++;
    if (*at == '"') {
        member->type = JSON_STRING;
        return read_string(at, &member->text);
    }
    if (*at == 't' || *at == 'f') {
        const char *word = *at == 't' ? "true" : "false";
        member->type = *at == 't' ? JSON_TRUE : JSON_FALSE;
        return strncmp(at, word, strlen(word)) == 0 ? at + strlen(word) : NULL;
    }
    size_t digits = 0;
    member->type = JSON_INTEGER;
    for (; digits < MOST_DIGITS && ascii_is_digit((uint8_t)at[digits]); digits++)
        member->integer = member->integer * 10 + (at[digits] - '0');
    return digits == 1 || (digits && *at != '0') ? at + digits : NULL;
}

size_t members_split(char *line, struct json_member members[MEMBERS_MAX])
{
    char *at = expect(line, '{');
    for (size_t count = 0; at && count < MEMBERS_MAX;) {
        struct json_member *member = &members[count++];
        *member = (struct json_member){0};
        at = read_value(expect(read_string(at, &member->name), ':'), member);
        char *end = expect(at, '}');
        if (end)
            return end[strspn(end, " \r")] ? 0 : count;
        at = expect(at, ',');
    }
    return 0;
}
