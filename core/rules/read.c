/* Takes a path or a buffer to the reader of its format. The format is the one that was asked
 * for, or else the one that the name's extension stands for, or else a guess from the first
 * lines. A failed read leaves the list of rules as it was. */
#include "core/rules/read.h"

#include <stdio.h>

#include "core/base/error.h"
#include "core/base/files.h"
#include "core/rules/reader.h"

enum {
    SAMPLE_BYTES = 64 << 10
};

/* The lengths of a list's arrays before a call, to go back to after a failure. */
struct rules_checkpoint {
    size_t parts, skipped, warnings;
};

static struct rules_checkpoint checkpoint_of(const struct riffle_rules *rules)
{
    return (struct rules_checkpoint){rules->part_count, rules->skipped.count,
                                     rules->warnings.count};
}

static enum riffle_code roll_back_on_error(struct riffle_rules *rules,
                                           struct rules_checkpoint checkpoint, enum riffle_code rc)
{
    if (rc != RIFFLE_OK) {
        rules_truncate(rules, checkpoint.parts);
        notices_truncate(&rules->skipped, checkpoint.skipped);
        notices_truncate(&rules->warnings, checkpoint.warnings);
    }
    return rc;
}

static enum riffle_code refuse(const char *name, const char *message, struct riffle_error *err)
{
    error_set(err, RIFFLE_ERR_SYNTAX, "%s", message);
    error_locate(err, name, 0, 0);
    return RIFFLE_ERR_SYNTAX;
}

static enum riffle_format format_by_name(const char *name)
{
    static const struct {
        const char *ending;
        enum riffle_format format;
    } endings[] = {
        {".txt", RIFFLE_FORMAT_LIST},    {".list", RIFFLE_FORMAT_LIST},
        {".data", RIFFLE_FORMAT_LIST},   {".pat", RIFFLE_FORMAT_PAT},
        {".json", RIFFLE_FORMAT_JSON},   {".hosts", RIFFLE_FORMAT_HOSTS},
        {"/hosts", RIFFLE_FORMAT_HOSTS},
    };
    for (size_t i = 0; i < ARRAY_LEN(endings); i++)
        if (files_has_extension(name, endings[i].ending))
            return endings[i].format;
    return RIFFLE_FORMAT_AUTO;
}

/* Recognises JSON and pattern files by their first line that is no comment, for text whose name
 * says nothing, as from a pipe. Returns RIFFLE_FORMAT_AUTO for anything else. */
static enum riffle_format format_by_content(const struct text *text)
{
    struct text_line line = {0};
    while (text_next_line(text, &line)) {
        size_t at = 0, digits = 0;
        while (at < line.len && text_is_blank(line.bytes[at]))
            at++;
        if (at == line.len || line.bytes[at] == '#')
            continue;
        if (line.bytes[at] == '{' && memmem(text->bytes, text->len, "\"rules\"", 7))
            return RIFFLE_FORMAT_JSON;
        for (; at < line.len && ascii_is_digit(line.bytes[at]); at++)
            digits++;
        bool pat = digits && line.len - at > 2 && memcmp(line.bytes + at, ":/", 2) == 0;
        return pat ? RIFFLE_FORMAT_PAT : RIFFLE_FORMAT_AUTO;
    }
    return RIFFLE_FORMAT_AUTO;
}

/* Decides file->options.format. An unknown extension is an error and not a list, because any
 * text reads as a list, and would load as rules that never match. */
static enum riffle_code choose_format(struct rule_file *file, struct riffle_error *err)
{
    const char *name = file->name ? file->name : "";
    enum riffle_format *format = &file->options.format;
    if (*format == RIFFLE_FORMAT_AUTO && files_has_extension(name, ".rules"))
        return refuse(name,
                      "Suricata and Snort rules make a set of their own, which cannot be scanned "
                      "with or mixed with other formats",
                      err);
    if (*format == RIFFLE_FORMAT_AUTO)
        *format = format_by_name(name);
    if (*format == RIFFLE_FORMAT_AUTO)
        *format = format_by_content(&file->text);
    if (*format == RIFFLE_FORMAT_AUTO && strchr(basename(name), '.'))
        return refuse(name,
                      "the extension names no rule format; expected .txt, .list, .data, .hosts, "
                      ".pat or .json",
                      err);
    if (*format == RIFFLE_FORMAT_AUTO || *format == RIFFLE_FORMAT_LIST)
        *format = hosts_detect(&file->text) ? RIFFLE_FORMAT_HOSTS : RIFFLE_FORMAT_LIST;
    return RIFFLE_OK;
}

/* No editor puts control bytes in text, so a list that has them was written as bytes. */
static bool is_binary(const struct text *text)
{
    for (size_t i = 0; i < MIN(text->len, (size_t)SAMPLE_BYTES); i++)
        if (text->bytes[i] < '\t' || (text->bytes[i] > '\r' && text->bytes[i] < ' '))
            return true;
    return false;
}

/* Reads the rules from file->text, and releases that text. */
static enum riffle_code read_text(struct riffle_rules *rules, struct rule_file *file,
                                  struct riffle_error *err)
{
    enum riffle_code rc = choose_format(file, err);
    file->binary = file->options.format == RIFFLE_FORMAT_LIST && is_binary(&file->text);
    if (rc == RIFFLE_OK)
        rc = file->options.format == RIFFLE_FORMAT_JSON ? json_rules_read(rules, file, err)
                                                        : lines_read(rules, file, err);
    text_fini(&file->text);
    return rc;
}

static struct rule_file file_named(const char *name, const struct riffle_read_options *options,
                                   const struct riffle_rules *previous)
{
    struct rule_file file = {.name = name, .previous = previous, .id_prefix = ""};
    if (options)
        file.options = *options;
    return file;
}

enum riffle_code rules_read_buffer(struct riffle_rules *rules, const char *name,
                                   const uint8_t *text, size_t len,
                                   const struct riffle_read_options *options,
                                   const struct riffle_rules *previous, struct riffle_error *err)
{
    struct rules_checkpoint checkpoint = checkpoint_of(rules);
    struct rule_file file = file_named(name, options, previous);
    enum riffle_code rc = text_decode(name, text, len, &file.text, err);
    return roll_back_on_error(rules, checkpoint,
                              rc == RIFFLE_OK ? read_text(rules, &file, err) : rc);
}

static enum riffle_code read_file(struct riffle_rules *rules, struct rule_file *file,
                                  struct riffle_error *err)
{
    enum riffle_code rc = text_read_file(file->name, &file->text, err);
    return rc == RIFFLE_OK ? read_text(rules, file, err) : rc;
}

/* In a folder, an extension such as .pat or .json overrides the format that was asked for. The
 * extensions of lists, such as .txt, say too little for that. */
static enum riffle_format format_in_folder(const char *path, enum riffle_format asked)
{
    enum riffle_format named = format_by_name(path);
    bool open = named == RIFFLE_FORMAT_AUTO || named == RIFFLE_FORMAT_LIST;
    return open && asked != RIFFLE_FORMAT_AUTO ? asked : named;
}

static enum riffle_code warn_of_unread_file(struct riffle_rules *rules, const char *path,
                                            struct riffle_error *err)
{
    const struct riffle_rule place = {.id = "", .file = path};
    return notices_add_for(&rules->warnings, &place,
                           "the file is not read: its extension names no rule format")
               ? RIFFLE_OK
               : error_nomem(err);
}

/* Reads each file that has a rule format. With more than one list, line numbers alone would not
 * be unique, so the ids become "name:line". */
static enum riffle_code read_folder(struct riffle_rules *rules, const struct file_list *files,
                                    const struct rule_file *folder, struct riffle_error *err)
{
    size_t lists = 0, read = 0;
    for (size_t i = 0; i < files->count; i++) {
        enum riffle_format format = format_in_folder(files->paths[i], folder->options.format);
        lists += format == RIFFLE_FORMAT_LIST || format == RIFFLE_FORMAT_HOSTS;
    }
    enum riffle_code rc = RIFFLE_OK;
    for (size_t i = 0; i < files->count && rc == RIFFLE_OK; i++) {
        struct rule_file file = file_named(files->paths[i], &folder->options, folder->previous);
        file.options.format = format_in_folder(file.name, folder->options.format);
        if (file.options.format == RIFFLE_FORMAT_AUTO &&
            !files_has_extension(file.name, ".rules")) {
            rc = warn_of_unread_file(rules, file.name, err);
            continue;
        }
        char prefix[sizeof err->file + 1];
        const char *inner = file.name + files->prefix;
        size_t len = error_escape(prefix, sizeof prefix - 1, (const uint8_t *)inner, strlen(inner));
        memcpy(prefix + len, ":", 2);
        file.id_prefix = lists > 1 ? prefix : "";
        rc = read_file(rules, &file, err);
        read++;
    }
    if (rc == RIFFLE_OK && !read)
        return refuse(folder->name,
                      "the folder has no rule files (.txt, .list, .data, .hosts, .pat or .json)",
                      err);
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
