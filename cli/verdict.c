#include "cli/verdict.h"

#include "cli/terminal.h"

const char *verdict_description(const json_t *details)
{
    const json_t *value = json_object_get(json_object_get(details, "meta"), "description");
    return json_string_value(json_is_array(value) ? json_array_get(value, 0) : value);
}

static void print_string(const json_t *string)
{
    print_text(stdout, json_is_string(string) ? json_string_value(string) : "");
}

static void print_meta(const char *key, const json_t *value)
{
    fputs("\n    ", stdout);
    print_text(stdout, key);
    fputs(": ", stdout);
    if (json_is_integer(value))
        printf("%" JSON_INTEGER_FORMAT, json_integer_value(value));
    else if (json_is_boolean(value))
        fputs(json_is_true(value) ? "true" : "false", stdout);
    else
        print_string(value);
}

static void print_match(const json_t *match)
{
    const json_t *key = json_object_get(match, "xor");
    fputs("\n    ", stdout);
    print_string(json_object_get(match, "id"));
    printf(" at 0x%llx", (unsigned long long)json_integer_value(json_object_get(match, "start")));
    if (key)
        printf(", xor 0x%02x", (unsigned)json_integer_value(key));
    fputs(": ", stdout);
    print_string(json_object_get(match, "text"));
}

void verdict_print(json_t *details)
{
    const json_t *tags = json_object_get(details, "tags");
    const json_t *strings = json_object_get(details, "strings");
    const char *description = verdict_description(details), *key;
    for (size_t i = 0; i < json_array_size(tags); i++) {
        fputs(i ? ", " : " [", stdout);
        print_string(json_array_get(tags, i));
    }
    fputs(json_array_size(tags) ? "]" : "", stdout);
    if (description) {
        fputs(": ", stdout);
        print_text(stdout, description);
    }
    json_t *value;
    json_object_foreach (json_object_get(details, "meta"), key, value) {
        for (size_t i = 0; i < (json_is_array(value) ? json_array_size(value) : 1); i++) {
            const json_t *one = json_is_array(value) ? json_array_get(value, i) : value;
            if (!description || json_string_value(one) != description)
                print_meta(key, one);
        }
    }
    for (size_t i = 0; i < json_array_size(strings); i++)
        print_match(json_array_get(strings, i));
}

void verdict_write_json(struct buffer *line, json_t *details, bool redact)
{
    static const char *const names[] = {"namespace", "tags", "meta", "strings"};
    const json_t *strings = json_object_get(details, "strings");
    for (size_t i = 0; redact && i < json_array_size(strings); i++)
        json_object_del(json_array_get(strings, i), "text");
    for (size_t i = 0; i < ARRAY_LEN(names); i++) {
        const json_t *member = json_object_get(details, names[i]);
        char *text = member ? json_dumps(member, JSON_COMPACT | JSON_ENCODE_ANY) : NULL;
        line->failed |= member && !text;
        if (text) {
            buffer_format(line, ",\"%s\":", names[i]);
            buffer_text(line, text);
        }
        free(text);
    }
}
