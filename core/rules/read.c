/* Takes a path or a buffer to the reader of its format, which format.c chooses. A failed read
 * leaves the list of rules as it was. */
#include "core/rules/read.h"

#include <stdio.h>

#include "core/base/error.h"
#include "core/base/files.h"
#include "core/rules/reader.h"

enum {
    MAX_WARNINGS = 100 /* For one file. A slip that a tool has made is on every line. */
};

/* The lengths of a list's arrays before a call, to go back to after a failure. */
struct rules_checkpoint {
    size_t parts, skipped, warnings, origins;
};

static struct rules_checkpoint checkpoint_of(const struct riffle_rules *rules)
{
    return (struct rules_checkpoint){rules->part_count, rules->skipped.count, rules->warnings.count,
                                     rules->origin_count};
}

static enum riffle_code roll_back_on_error(struct riffle_rules *rules,
                                           struct rules_checkpoint checkpoint, enum riffle_code rc)
{
    if (rc != RIFFLE_OK) {
        rules_truncate(rules, checkpoint.parts);
        notices_truncate(&rules->skipped, checkpoint.skipped);
        notices_truncate(&rules->warnings, checkpoint.warnings);
        rules_truncate_origins(rules, checkpoint.origins);
    }
    return rc;
}

static enum riffle_code refuse(const char *name, const char *message, struct riffle_error *err)
{
    error_set(err, RIFFLE_ERR_SYNTAX, "%s", message);
    error_locate(err, name, 0, 0);
    return RIFFLE_ERR_SYNTAX;
}

static enum riffle_code warn_of_file(struct riffle_rules *rules, const char *path,
                                     const char *message, struct riffle_error *err)
{
    const struct riffle_rule place = {.id = "", .file = path};
    return notices_add_for(&rules->warnings, &place, message) ? RIFFLE_OK : error_nomem(err);
}

static enum riffle_code limit_warnings(struct riffle_rules *rules, const char *name, size_t first,
                                       struct riffle_error *err)
{
    size_t count = rules->warnings.count - first;
    if (count <= MAX_WARNINGS)
        return RIFFLE_OK;
    char message[64];
    snprintf(message, sizeof message, "the file has %zu more warnings", count - MAX_WARNINGS);
    notices_truncate(&rules->warnings, first + MAX_WARNINGS);
    return warn_of_file(rules, name, message, err);
}

/* Odd entries are skipped, but a file with nothing else is not a list of indicators. */
static enum riffle_code refuse_unread_entries(const struct rule_file *file,
                                              const struct riffle_notice *first,
                                              struct riffle_error *err)
{
    error_set(err, RIFFLE_ERR_SYNTAX, "no entry of the file can be used: %s", first->message);
    error_locate(err, file->name, first->line, first->column);
    return RIFFLE_ERR_SYNTAX;
}

/* Reads the rules from file->text, and releases that text. */
static enum riffle_code read_text(struct riffle_rules *rules, struct rule_file *file,
                                  struct riffle_error *err)
{
    struct rules_checkpoint before = checkpoint_of(rules);
    size_t count_before = rules->count;
    file->column = rules->column;
    enum riffle_code rc = format_choose(rules, file, err);
    if (rc == RIFFLE_OK)
        rc = file->options.format == RIFFLE_FORMAT_JSON ? json_rules_read(rules, file, err)
                                                        : lines_read(rules, file, err);
    text_fini(&file->text);
    if (rc != RIFFLE_OK)
        return rc;
    if (rules->count == count_before && rules->skipped.count > before.skipped &&
        !file->options.skip_invalid)
        return refuse_unread_entries(file, &rules->skipped.items[before.skipped], err);

    char format[256];
    format_describe(file, format, sizeof format);
    const struct rule_origin origin = {.name = (char *)(file->name ? file->name : ""),
                                       .format = format,
                                       .count = rules->count - count_before,
                                       .is_page = file->is_page};
    return rules_add_origin(rules, &origin)
               ? limit_warnings(rules, file->name, before.warnings, err)
               : error_nomem(err);
}

static struct rule_file file_named(const char *name, const struct riffle_read_options *options,
                                   const struct riffle_rules *previous)
{
    struct rule_file file = {.name = name, .previous = previous, .id_prefix = ""};
    if (options)
        file.options = *options;
    return file;
}

static enum riffle_code read_bytes(struct riffle_rules *rules, struct rule_file *file,
                                   const uint8_t *text, size_t len, struct riffle_error *err)
{
    struct rules_checkpoint checkpoint = checkpoint_of(rules);
    enum riffle_code rc = text_decode(file->name, text, len, &file->text, err);
    return roll_back_on_error(rules, checkpoint,
                              rc == RIFFLE_OK ? read_text(rules, file, err) : rc);
}

enum riffle_code rules_read_buffer(struct riffle_rules *rules, const char *name,
                                   const uint8_t *text, size_t len,
                                   const struct riffle_read_options *options,
                                   const struct riffle_rules *previous, struct riffle_error *err)
{
    struct rule_file file = file_named(name, options, previous);
    return read_bytes(rules, &file, text, len, err);
}

enum riffle_code rules_read_unnamed(struct riffle_rules *rules, const char *label,
                                    const uint8_t *text, size_t len,
                                    const struct riffle_read_options *options,
                                    const struct riffle_rules *previous, struct riffle_error *err)
{
    struct rule_file file = file_named(label, options, previous);
    file.unnamed = true;
    return read_bytes(rules, &file, text, len, err);
}

static enum riffle_code read_file(struct riffle_rules *rules, struct rule_file *file,
                                  struct riffle_error *err)
{
    enum riffle_code rc = text_read_file(file->name, &file->text, err);
    return rc == RIFFLE_OK ? read_text(rules, file, err) : rc;
}

/* Whether the name is that of a download in progress or a copy, such as hosts.txt.part. */
static bool is_copy(const char *path)
{
    static const char *const endings[] = {".tmp", ".part", ".new", ".off", ".download"};
    for (size_t i = 0; i < ARRAY_LEN(endings); i++)
        if (files_has_extension(path, endings[i]))
            return true;
    char stem[256];
    snprintf(stem, sizeof stem, "%s", basename(path));
    char *dot = strrchr(stem, '.');
    if (dot)
        *dot = '\0';
    return dot && format_by_name(stem) != RIFFLE_FORMAT_AUTO;
}

/* What a folder's file is read as. */
struct folder_entry {
    enum riffle_format format; /* To ask for. */
    bool is_read, has_line_ids;
};

/* In a folder, .pat, .json and .hosts override the format that was asked for. A file of an unknown
 * extension is read if it plainly holds indicators, or did at the last reading: what a failed
 * download has left in its place must fail the reload. */
static struct folder_entry judge_entry(const char *path, const struct rule_file *folder)
{
    enum riffle_format named = format_by_name(path), asked = folder->options.format;
    bool overrides =
        named == RIFFLE_FORMAT_PAT || named == RIFFLE_FORMAT_JSON || named == RIFFLE_FORMAT_HOSTS;
    struct folder_entry entry = {.format = overrides ? RIFFLE_FORMAT_AUTO : asked, .is_read = true};
    enum riffle_format format = entry.format != RIFFLE_FORMAT_AUTO ? entry.format : named;
    if (format == RIFFLE_FORMAT_AUTO && !files_has_extension(path, ".rules"))
        entry.is_read = rules_find_origin(folder->previous, path) ||
                        (!is_copy(path) && sniff_file(path).format == SNIFF_INDICATORS);
    entry.has_line_ids =
        entry.is_read && format != RIFFLE_FORMAT_PAT && format != RIFFLE_FORMAT_JSON;
    return entry;
}

/* A table of something else may lie among the rules, and is passed over like any other file. */
static enum riffle_code read_entry(struct riffle_rules *rules, struct rule_file *file,
                                   struct riffle_error *err)
{
    enum riffle_code rc = read_file(rules, file, err);
    if (!file->lacks_column || rules_find_origin(file->previous, file->name))
        return rc;
    char message[sizeof err->message + 32];
    snprintf(message, sizeof message, "the file is not read: %s", err->message);
    return warn_of_file(rules, file->name, message, err);
}

/* Reads each file that has a rule format. With more than one list, line numbers alone would not
 * be unique, so the ids become "name:line". */
static enum riffle_code read_folder(struct riffle_rules *rules, const struct file_list *files,
                                    const struct rule_file *folder, struct riffle_error *err)
{
    struct folder_entry *entries = calloc(files->count + 1, sizeof *entries);
    if (!entries)
        return error_nomem(err);
    size_t lists = 0, read = 0;
    for (size_t i = 0; i < files->count; i++) {
        entries[i] = judge_entry(files->paths[i], folder);
        lists += entries[i].has_line_ids;
    }
    enum riffle_code rc = RIFFLE_OK;
    for (size_t i = 0; i < files->count && rc == RIFFLE_OK; i++) {
        struct rule_file file = file_named(files->paths[i], &folder->options, folder->previous);
        if (!entries[i].is_read) {
            rc = warn_of_file(rules, file.name,
                              "the file is not read: its extension names no rule format", err);
            continue;
        }
        char prefix[sizeof err->file + 1];
        const char *inner = file.name + files->prefix;
        size_t len = error_escape(prefix, sizeof prefix - 1, (const uint8_t *)inner, strlen(inner));
        memcpy(prefix + len, ":", 2);
        file.id_prefix = lists > 1 ? prefix : "";
        file.options.format = entries[i].format;
        file.in_folder = true;
        rc = read_entry(rules, &file, err);
        read += !file.lacks_column;
    }
    free(entries);
    if (rc == RIFFLE_OK && !read)
        return refuse(folder->name, "the folder has no rule files (" FORMAT_EXTENSIONS ")", err);
    return rc;
}

enum riffle_code rules_read_path(struct riffle_rules *rules, const char *path,
                                 const struct riffle_read_options *options,
                                 const struct riffle_rules *previous, struct riffle_error *err)
{
    struct rules_checkpoint checkpoint = checkpoint_of(rules);
    struct rule_file file = file_named(path, options, previous);
    struct file_list files;
    enum riffle_code rc = files_list(path, &files, err);
    if (rc == RIFFLE_OK)
        rc = files.folder ? read_folder(rules, &files, &file, err) : read_file(rules, &file, err);
    file_list_fini(&files);
    return roll_back_on_error(rules, checkpoint, rc);
}
