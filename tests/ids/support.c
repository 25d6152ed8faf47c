#include "tests/ids/support.h"

#include <stdio.h>

static _Thread_local char description[4096];

struct ids_set *load_rules(const char *text)
{
    struct ids_set *set;
    struct riffle_error err;
    enum riffle_code rc =
        ids_load_buffer("test.rules", (const uint8_t *)text, strlen(text), NULL, &set, &err);
    ck_assert_msg(rc == RIFFLE_OK, "%.600s\n%u:%u: %s", text, err.line, err.column, err.message);
    size_t count;
    const struct riffle_notice *skipped = ids_set_skipped(set, &count);
    ck_assert_msg(count == 0, "%.600s\nline %u: %s", text, skipped->line, skipped->message);
    return set;
}

json_t *parse_json(const char *text)
{
    char *copy = strdup(text);
    ck_assert_ptr_nonnull(copy);
    for (char *at = copy; (at = strchr(at, '\''));)
        *at = '"';
    json_error_t error;
    json_t *value = json_loads(copy, JSON_ALLOW_NUL, &error);
    free(copy);
    ck_assert_msg(value, "%.600s: %s", text, error.text);
    return value;
}

const char *describe_verdict(const struct ids_set *set, const struct ids_verdict *verdict)
{
    size_t len = 0, count = verdict->alert_count + verdict->incomplete_count;
    description[0] = '\0';
    for (size_t i = 0; i < count && len < sizeof description - 16; i++) {
        bool alert = i < verdict->alert_count;
        uint32_t rule =
            alert ? verdict->alerts[i] : verdict->incomplete[i - verdict->alert_count].rule;
        len += (size_t)sprintf(description + len, "%s%u%s", i ? " " : "",
                               (unsigned)ids_set_signature(set, rule)->sid, alert ? "" : "?");
    }
    return description;
}

static void describe_reply(json_t *reply)
{
    size_t len = 0, i;
    json_t *entry;
    description[0] = '\0';
    json_array_foreach (json_object_get(reply, "alerts"), i, entry)
        if (len < sizeof description - 16)
            len += (size_t)sprintf(description + len, "%s%lld", len ? " " : "",
                                   json_integer_value(json_object_get(entry, "sid")));
    json_array_foreach (json_object_get(reply, "incomplete"), i, entry)
        if (len < sizeof description - 16)
            len += (size_t)sprintf(description + len, "%s%s?", len ? " " : "",
                                   json_string_value(json_object_get(entry, "rule")));
}

const char *inspect_json(struct ids_set *set, struct ids_state *state, const char *request)
{
    json_t *root = parse_json(request), *reply = json_object();
    struct riffle_error err;
    if (inspect_run(&(struct inspect_job){.set = set, .state = state}, root, NULL, 0, reply,
                    &err) == RIFFLE_OK)
        describe_reply(reply);
    else
        snprintf(description, sizeof description, "error: %s", err.message);
    json_decref(reply);
    json_decref(root);
    return description;
}
