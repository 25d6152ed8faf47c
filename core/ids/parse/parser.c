/* Recording why a rule was refused, and remembering what has already been compiled. */
#include "core/ids/parse/parser.h"

#include <stdarg.h>
#include <stdio.h>

bool parser_invalid(struct ids_parser *p, struct span at, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    vsnprintf(p->message, sizeof p->message, format, args);
    va_end(args);
    p->fault = FAULT_INVALID;
    p->fault_at = at.data;
    return false;
}

bool parser_skip(struct ids_parser *p, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    vsnprintf(p->message, sizeof p->message, format, args);
    va_end(args);
    p->fault = FAULT_SKIP;
    p->fault_at = p->option ? p->option->name.data : NULL;
    return false;
}

bool parser_nomem(struct ids_parser *p)
{
    p->fault = FAULT_NOMEM;
    return false;
}

bool parser_expected(struct ids_parser *p, const char *what, struct span found)
{
    struct span subject = p->option ? p->option->name : span_of("header");
    if (!found.len)
        return parser_invalid(p, found, "%.*s: expected %s, found nothing", SPAN_ARGS(subject),
                              what);
    return parser_invalid(p, found, "%.*s: expected %s, found '%.*s'", SPAN_ARGS(subject), what,
                          SPAN_ARGS(found));
}

const void *parser_recall(const struct ids_parser *p, uint64_t kind, struct span key)
{
    size_t index = strmap_get(&p->names, kind, key);
    return index == STRMAP_ABSENT ? NULL : p->interned[index];
}

bool parser_remember(struct ids_parser *p, uint64_t kind, struct span key, const void *value)
{
    if (!value || !ARRAY_RESERVE(p->interned, p->interned_capacity, p->interned_count + 1) ||
        !strmap_put(&p->names, kind, key, p->interned_count))
        return parser_nomem(p);
    p->interned[p->interned_count++] = value;
    return true;
}

const char *parser_path(struct ids_parser *p, const char *folder, struct span name)
{
    size_t len = name.len && name.data[0] == '/' ? 0 : strlen(folder);
    size_t slash = len && folder[len - 1] != '/';
    char *path = arena_alloc(&p->arena, len + slash + name.len + 1);
    if (path)
        sprintf(path, "%.*s%s%.*s", (int)len, folder, slash ? "/" : "", (int)name.len,
                (const char *)name.data);
    return path;
}

const char *parser_folder_of(struct ids_parser *p, const char *path)
{
    const char *slash = strrchr(path, '/');
    return parser_path(p, "", span_head(span_of(path), slash ? (size_t)(slash + 1 - path) : 0));
}
