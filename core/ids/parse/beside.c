/* Finding and reading the files that lie beside the rules under Suricata's usual names. */
#include <unistd.h>

#include "core/base/error.h"
#include "core/base/files.h"
#include "core/ids/parse/loader.h"

enum {
    MAX_CATEGORY = 59, /* These are Suricata's. */
    MAX_SCORE = 127,
    MAX_WARNINGS = 20, /* For one file. */
};

bool loader_notice(struct ids_loader *load, struct ids_notices *list, struct riffle_notice notice)
{
    struct arena *arena = &load->parser.set->arena;
    notice.id = arena_printable(arena, span_of(notice.id));
    notice.message = arena_printable(arena, span_of(notice.message));
    if (notice.file != load->file)
        notice.file = arena_printable(arena, span_of(notice.file));
    if (arena->failed || !ARRAY_RESERVE(list->items, list->capacity, list->count + 1))
        return false;
    list->items[list->count++] = notice;
    return true;
}

bool loader_has_path(const struct ids_paths *paths, const char *path)
{
    for (size_t i = 0; i < paths->count; i++)
        if (strcmp(paths->items[i], path) == 0)
            return true;
    return false;
}

enum riffle_code loader_add_path(struct ids_loader *load, struct ids_paths *paths, const char *path)
{
    if (loader_has_path(paths, path))
        return RIFFLE_OK;
    path = parser_path(&load->parser, "", span_of(path));
    if (!path || !ARRAY_RESERVE(paths->items, paths->capacity, paths->count + 1))
        return error_nomem(load->err);
    paths->items[paths->count++] = path;
    return RIFFLE_OK;
}

static enum riffle_code warn(struct ids_loader *load, const char *path, unsigned line,
                             const char *message)
{
    struct riffle_notice notice = {"", path, message, line, line > 0};
    return loader_notice(load, &load->parser.set->warnings, notice) ? RIFFLE_OK
                                                                    : error_nomem(load->err);
}

/* Gathers a line and those that backslashes join to it. */
static struct span join_lines(struct ids_parser *p, const struct text *text, struct text_line *line)
{
    const uint8_t *start = line->bytes;
    while (line->len && line->bytes[line->len - 1] == '\\' && text_next_line(text, line))
        continue;
    struct span whole = {start, (size_t)(line->bytes + line->len - start)};
    uint8_t *copy = start != line->bytes ? arena_copy(&p->scratch, start, whole.len) : NULL;
    for (size_t i = 0; copy && i < whole.len; i++)
        copy[i] = copy[i] == '\\' || span_is_space(copy[i]) ? ' ' : copy[i];
    return span_trim(copy ? (struct span){copy, whole.len} : whole);
}

enum riffle_code loader_read_lines(struct ids_loader *load, const char *path, bool strict,
                                   bool (*read)(struct ids_parser *p, struct span line))
{
    struct ids_parser *p = &load->parser;
    struct text text;
    enum riffle_code rc = text_read_file(path, &text, load->err);
    if (rc != RIFFLE_OK)
        return strict || rc == RIFFLE_ERR_NOMEM ? rc : warn(load, path, 0, load->err->message);
    unsigned warnings = 0;
    for (struct text_line line = {0}; rc == RIFFLE_OK && text_next_line(&text, &line);) {
        struct text_line first = line;
        struct span content = span_trim((struct span){line.bytes, line.len});
        if (!content.len || content.data[0] == '#')
            continue;
        arena_reset(&p->scratch);
        bool ok = read(p, join_lines(p, &text, &line));
        p->option = NULL;
        if (ok)
            continue;
        if (p->fault == FAULT_NOMEM) {
            rc = error_nomem(load->err);
        } else if (p->fault == FAULT_INVALID && strict) {
            rc = error_set(load->err, RIFFLE_ERR_SYNTAX, "%s", p->message);
            error_locate(load->err, path, first.number, 1);
            error_excerpt(load->err, first.bytes, first.len, 0);
        } else if (warnings++ <= MAX_WARNINGS) {
            rc = warn(load, path, first.number,
                      warnings > MAX_WARNINGS ? "more lines are left out, and not listed"
                                              : p->message);
        }
    }
    text_fini(&text);
    return rc;
}

static bool read_category(struct ids_parser *p, struct span line)
{
    uint64_t number;
    bool numbered = span_number(span_cut(&line, ','), &number) && number <= MAX_CATEGORY;
    struct span name = span_cut(&line, ',');
    if (!numbered || !name.len)
        return parser_invalid(p, line, "expected 'NUMBER,NAME,DESCRIPTION', with a number up to %d",
                              MAX_CATEGORY);
    return strmap_put(&p->names, KEY_CATEGORY, name, (size_t)number) || parser_nomem(p);
}

static bool read_reputation(struct ids_parser *p, struct span line)
{
    struct span bits = span_cut(&line, ','), address = span_cut(&bits, '/');
    /* Suricata allows a line of headings. */
    if (span_is(address, "ip"))
        return true;
    uint64_t width = span_find(address, ':') < address.len ? 128 : 32, prefix = width, category,
             score;
    struct ids_point network;
    if (!ids_address_parse(address, &network) || (bits.len && !span_number(bits, &prefix)) ||
        prefix > width || !span_number(span_cut(&line, ','), &category) ||
        category > MAX_CATEGORY || !span_number(span_cut(&line, ','), &score) || score > MAX_SCORE)
        return parser_invalid(p, line, "expected 'ADDRESS,CATEGORY,SCORE', with a score up to %d",
                              MAX_SCORE);
    return ids_reputation_add(&p->set->reputation, (unsigned)category, network,
                              (unsigned)(128 - width + prefix), (unsigned)score) ||
           parser_nomem(p);
}

enum riffle_code loader_read_categories(struct ids_loader *load, const char *path)
{
    enum riffle_code rc = loader_add_path(load, &load->lists, path);
    return rc ? rc : loader_read_lines(load, path, false, read_category);
}

enum riffle_code loader_read_reputation(struct ids_loader *load, const char *path)
{
    enum riffle_code rc = loader_add_path(load, &load->lists, path);
    return rc ? rc : loader_read_lines(load, path, false, read_reputation);
}

/* The path of a file in the folder, or NULL if there is none. */
static const char *find_in(struct ids_loader *load, const char *folder, const char *name)
{
    const char *path = parser_path(&load->parser, folder, span_of(name));
    return path && access(path, F_OK) == 0 ? path : NULL;
}

/* Where there are categories, each *.list is a list of addresses. */
static enum riffle_code read_iprep_in(struct ids_loader *load, const char *folder)
{
    const char *path = find_in(load, folder, "categories.txt");
    path = path ? path : find_in(load, folder, "iprep-categories.txt");
    if (!path || loader_has_path(&load->lists, path))
        return RIFFLE_OK;
    struct file_list files;
    enum riffle_code rc = loader_read_categories(load, path);
    if (rc != RIFFLE_OK || (rc = files_list(folder[0] ? folder : ".", &files, load->err)))
        return rc;
    for (size_t i = 0; rc == RIFFLE_OK && i < files.count; i++) {
        const char *name = files.paths[i] + files.prefix;
        if (!strchr(name, '/') && files_has_extension(name, ".list"))
            rc = loader_read_reputation(load, files.paths[i]);
    }
    file_list_fini(&files);
    return rc;
}

enum riffle_code loader_read_beside(struct ids_loader *load, const char *folder)
{
    struct ids_parser *p = &load->parser;
    if (p->folder && strcmp(p->folder, folder) == 0)
        return RIFFLE_OK;
    p->folder = parser_path(p, folder, span_of(""));
    const char *classes = load->options.classification || load->yaml_has_classes
                              ? NULL
                              : find_in(load, folder, "classification.config");
    const char *thresholds =
        load->options.thresholds ? NULL : find_in(load, folder, "threshold.config");
    const char *iprep = find_in(load, folder, "iprep/");
    enum riffle_code rc = p->arena.failed ? error_nomem(load->err) : RIFFLE_OK;
    if (rc == RIFFLE_OK && classes)
        rc = loader_read_lines(load, classes, true, parser_read_class);
    if (rc == RIFFLE_OK && thresholds)
        rc = loader_add_path(load, &load->thresholds, thresholds);
    if (rc == RIFFLE_OK && iprep)
        rc = read_iprep_in(load, iprep);
    return rc == RIFFLE_OK ? read_iprep_in(load, folder) : rc;
}
