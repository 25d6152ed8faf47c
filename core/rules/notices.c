/* Notices are kept in the public struct riffle_notice, so a set can hand them out as they are. */
#include "core/rules/notices.h"

#include "core/base/error.h"

/* One allocation, which starts at `id`, holds a notice's three strings. */
bool notices_add(struct notices *list, const char *id, size_t id_len,
                 const struct riffle_error *what)
{
    char printable[256];
    size_t len = error_escape(printable, sizeof printable, (const uint8_t *)id, id_len);
    if (!ARRAY_RESERVE(list->items, list->capacity, list->count + 1))
        return false;
    char *strings = malloc(len + strlen(what->file) + strlen(what->message) + 3);
    if (!strings)
        return false;
    char *file = stpcpy(strings, printable) + 1;
    char *message = stpcpy(file, what->file) + 1;
    stpcpy(message, what->message);
    list->items[list->count++] = (struct riffle_notice){.id = strings,
                                                        .file = file,
                                                        .message = message,
                                                        .line = what->line,
                                                        .column = what->column};
    return true;
}

bool notices_add_for(struct notices *list, const struct riffle_rule *rule, const char *message)
{
    struct riffle_error what;
    error_set(&what, RIFFLE_OK, "%s", message);
    error_locate(&what, rule->file, rule->line, rule->column);
    return notices_add(list, rule->id, strlen(rule->id), &what);
}

bool notices_take(struct notices *list, struct notices *from)
{
    assert(list != from);
    if (!ARRAY_RESERVE(list->items, list->capacity, list->count + from->count))
        return false;
    for (size_t i = 0; i < from->count; i++)
        list->items[list->count++] = from->items[i];
    from->count = 0;
    return true;
}

void notices_truncate(struct notices *list, size_t count)
{
    assert(count <= list->count);
    while (list->count > count)
        free((char *)list->items[--list->count].id);
}

size_t notices_bytes(const struct notices *list)
{
    size_t bytes = list->capacity * sizeof *list->items;
    for (size_t i = 0; i < list->count; i++) {
        const struct riffle_notice *notice = &list->items[i];
        bytes += (size_t)(notice->message - notice->id) + strlen(notice->message) + 1;
    }
    return bytes;
}

void notices_fini(struct notices *list)
{
    notices_truncate(list, 0);
    free(list->items);
    *list = (struct notices){0};
}
