/* Chooses a file's format. It is the one that the user named, or else the one that the extension
 * stands for. The extensions of lists, such as .txt, say too little, so under those and under
 * unknown ones the content decides (sniff.h). */
#include <stdio.h>

#include "core/base/error.h"
#include "core/base/files.h"
#include "core/rules/reader.h"

enum {
    SAMPLE_BYTES = 64 << 10,
    LEAST_SUSPECT_BYTES = 48, /* A shorter file of bytes is hardly a packed list. */
};

enum riffle_format format_by_name(const char *name)
{
    static const struct {
        const char *ending;
        enum riffle_format format;
    } endings[] = {
        {".txt", RIFFLE_FORMAT_LIST},       {".list", RIFFLE_FORMAT_LIST},
        {".data", RIFFLE_FORMAT_LIST},      {".pat", RIFFLE_FORMAT_PAT},
        {".json", RIFFLE_FORMAT_JSON},      {".hosts", RIFFLE_FORMAT_HOSTS},
        {"/hosts", RIFFLE_FORMAT_HOSTS},    {".regex", RIFFLE_FORMAT_REGEX},
        {".csv", RIFFLE_FORMAT_INDICATORS}, {".tsv", RIFFLE_FORMAT_INDICATORS},
    };
    for (size_t i = 0; i < ARRAY_LEN(endings); i++)
        if (files_has_extension(name, endings[i].ending))
            return endings[i].format;
    return RIFFLE_FORMAT_AUTO;
}

static enum riffle_code refuse(const struct rule_file *file, const char *message,
                               struct riffle_error *err)
{
    error_set(err, RIFFLE_ERR_SYNTAX, "%s", message);
    error_locate(err, file->name, 0, 0);
    return RIFFLE_ERR_SYNTAX;
}

static enum riffle_code warn(struct riffle_rules *rules, const struct rule_file *file,
                             unsigned line, const char *message, struct riffle_error *err)
{
    const struct riffle_rule place = {.id = "", .file = file->name, .line = line};
    return notices_add_for(&rules->warnings, &place, message) ? RIFFLE_OK : error_nomem(err);
}

/* No editor puts control bytes in text, so a list that has them was written as bytes. */
static bool is_binary(const struct text *text)
{
    for (size_t i = 0; i < MIN(text->len, (size_t)SAMPLE_BYTES); i++)
        if (text->bytes[i] < '\t' || (text->bytes[i] > '\r' && text->bytes[i] < ' '))
            return true;
    return false;
}

/* A page is refused where it cannot be meant. Where it can, as when the user has said that the
 * file is a list, it loads with a warning, but does not replace rules that the file held before. */
static enum riffle_code check_for_page(struct riffle_rules *rules, struct rule_file *file,
                                       struct riffle_error *err)
{
    const char *what;
    enum page_kind page = page_recognise(&file->text, &what);
    if (page == PAGE_NONE)
        return RIFFLE_OK;
    enum riffle_format format = file->options.format;
    bool takes_any_text = format == RIFFLE_FORMAT_LIST || format == RIFFLE_FORMAT_REGEX;
    char message[sizeof err->message];
    if (page == PAGE_CERTAIN && !takes_any_text) {
        snprintf(message, sizeof message,
                 "the file is %s, not a list of rules; a download may have failed (to match its "
                 "lines, use --format list)",
                 what);
        return refuse(file, message, err);
    }
    const struct rule_origin *before = rules_find_origin(file->previous, file->name);
    bool replaces = before && before->count && !before->is_page;
    snprintf(message, sizeof message,
             "the file %s %s; a download may have failed (if these are the rules, start the file "
             "with a # comment)",
             replaces ? "held rules and now seems to be" : "seems to be", what);
    file->is_page = true;
    return replaces ? refuse(file, message, err) : warn(rules, file, 0, message, err);
}

static bool starts_as_json(const struct text *text)
{
    struct span all = span_trim((struct span){text->bytes, text->len});
    return span_eat(&all, "{") && memmem(all.data, all.len, "\"rules\"", 7);
}

static enum riffle_code refuse_other_kind(const struct rule_file *file, bool yara,
                                          struct riffle_error *err)
{
    return refuse(file,
                  yara ? "YARA rules make a set of their own, which cannot be mixed with other "
                         "formats; load them alone, with --format yara"
                       : "Suricata and Snort rules make a set of their own, which cannot be mixed "
                         "with other formats; load them alone, with --format ids",
                  err);
}

/* Whether a file that may hold indicators is a table of them. Fills file->table if so. */
static bool find_table(struct rule_file *file)
{
    struct riffle_error ignored;
    const struct sniff_result *content = &file->content;
    if ((content->format == SNIFF_INDICATORS && content->syntax > SYNTAX_HOSTS) ||
        csv_find_layout(&file->text, file->column, &file->table, &ignored) != RIFFLE_OK ||
        !file->table.separator)
        return false;
    if (content->format == SNIFF_INDICATORS && !file->column)
        return file->table.convincing && file->table.titled;
    return file->column || file->table.convincing ||
           (file->options.format == RIFFLE_FORMAT_INDICATORS && !content->mostly_indicators);
}

/* Plain names are literals under a list's name, and otherwise indicators. */
static enum riffle_format choose_among_lists(struct rule_file *file, bool unknown_name)
{
    const struct sniff_result *content = &file->content;
    file->is_table = find_table(file);
    if (!file->is_table && content->format == SNIFF_INDICATORS && content->syntax == SYNTAX_HOSTS)
        return RIFFLE_FORMAT_HOSTS;
    return file->is_table || content->format == SNIFF_INDICATORS ||
                   (unknown_name && content->mostly_indicators)
               ? RIFFLE_FORMAT_INDICATORS
               : RIFFLE_FORMAT_LIST;
}

/* An unknown extension is an error and not a list, because any text reads as a list, and would
 * load as rules that never match. */
static enum riffle_code choose_by_content(struct rule_file *file, bool list_name,
                                          struct riffle_error *err)
{
    const struct sniff_result *content = &file->content;
    enum riffle_format *format = &file->options.format;
    bool unknown_name =
        !list_name && file->name && !file->unnamed && strchr(basename(file->name), '.');
    if (content->format == SNIFF_IDS || content->format == SNIFF_YARA)
        return refuse_other_kind(file, content->format == SNIFF_YARA, err);
    if (content->format == SNIFF_JSON || (!list_name && starts_as_json(&file->text)))
        *format = RIFFLE_FORMAT_JSON;
    else if (content->format == SNIFF_PAT || (!list_name && content->starts_as_pat))
        *format = RIFFLE_FORMAT_PAT;
    else if (content->format == SNIFF_REGEX)
        *format = RIFFLE_FORMAT_REGEX;
    else
        *format = choose_among_lists(file, unknown_name);
    if (*format != RIFFLE_FORMAT_LIST || !unknown_name)
        return RIFFLE_OK;
    return refuse(file,
                  "the extension names no rule format, and the content shows none; "
                  "expected " FORMAT_EXTENSIONS ", or --format list for a literal on each line",
                  err);
}

/* Says what a list holds that its reading as literals gets wrong. */
static enum riffle_code warn_of_content(struct riffle_rules *rules, const struct rule_file *file,
                                        struct riffle_error *err)
{
    const struct sniff_result *content = &file->content;
    if (file->named)
        return content->format == SNIFF_INDICATORS && content->syntax == SYNTAX_HOSTS
                   ? warn(rules, file, 0,
                          "the file looks like a hosts file, but with format list each whole line "
                          "is a literal; use format hosts to match its names",
                          err)
                   : RIFFLE_OK;
    /* Signatures are written as bytes too, but a format that is not known is likelier. */
    if (file->binary && file->text.len >= LEAST_SUSPECT_BYTES &&
        text_utf8_prefix(file->text.bytes, file->text.len) < file->text.len)
        return warn(rules, file, 0,
                    "the file is not text, and its bytes are read as literals; unpack it, or say "
                    "--format list if that is meant",
                    err);
    if (content->indicator_line)
        return warn(rules, file, content->indicator_line,
                    "some lines look like indicators, and are read as literals; choose with "
                    "--format indicators or --format list",
                    err);
    if (content->pat_line)
        return warn(rules, file, content->pat_line,
                    "some lines look like ID:/regex/, and are read as literals; choose with "
                    "--format pat or --format list",
                    err);
    if (content->regex_line)
        return warn(rules, file, content->regex_line,
                    "some lines look like regexes, and are read as literals; choose with "
                    "--format regex or --format list",
                    err);
    return RIFFLE_OK;
}

static enum riffle_code prepare_table(struct riffle_rules *rules, struct rule_file *file,
                                      bool table_name, struct riffle_error *err)
{
    if (!file->is_table && (table_name || (file->column && !file->in_folder))) {
        file->lacks_column = csv_find_layout(&file->text, file->column, &file->table, err);
        if (file->lacks_column) {
            error_locate(err, file->name, 0, 0);
            return err->code;
        }
        file->is_table = true;
    }
    file->is_table = file->is_table || (file->named && find_table(file));
    if (!file->is_table || !file->table.unread[0])
        return RIFFLE_OK;
    char message[2 * sizeof file->table.columns + 128];
    snprintf(message, sizeof message,
             "only the column %s is read, though indicators are also in %s; choose with --column",
             file->table.columns, file->table.unread);
    return warn(rules, file, 0, message, err);
}

enum riffle_code format_choose(struct riffle_rules *rules, struct rule_file *file,
                               struct riffle_error *err)
{
    const char *name = file->name && !file->unnamed ? file->name : "";
    enum riffle_format *format = &file->options.format, by_name = format_by_name(name);
    if (*format > RIFFLE_FORMAT_INDICATORS)
        return error_set(err, RIFFLE_ERR_ARGUMENT, "there is no format %d", (int)*format);
    file->named = *format != RIFFLE_FORMAT_AUTO;
    bool yara_name = files_has_extension(name, ".yar") || files_has_extension(name, ".yara");
    if (!file->named && (yara_name || files_has_extension(name, ".rules")))
        return refuse_other_kind(file, yara_name, err);
    if ((file->named ? *format : by_name) == RIFFLE_FORMAT_JSON) {
        *format = RIFFLE_FORMAT_JSON;
        return RIFFLE_OK;
    }

    bool open = !file->named && (by_name == RIFFLE_FORMAT_AUTO || by_name == RIFFLE_FORMAT_LIST);
    if (!file->options.iupac && (file->named ? *format : by_name) != RIFFLE_FORMAT_PAT)
        file->content = sniff_text(&file->text);
    /* Any line is a regex too, so .regex yields to the formats that give their rules ids. */
    open |= !file->named && by_name == RIFFLE_FORMAT_REGEX && file->content.format != SNIFF_LIST &&
            file->content.format != SNIFF_INDICATORS;
    enum riffle_code rc = RIFFLE_OK;
    if (!open || (file->content.format != SNIFF_JSON &&
                  (by_name == RIFFLE_FORMAT_LIST || !starts_as_json(&file->text))))
        rc = check_for_page(rules, file, err);
    if (rc == RIFFLE_OK && open)
        rc = choose_by_content(file, by_name == RIFFLE_FORMAT_LIST, err);
    else if (!file->named)
        *format = by_name;
    if (rc != RIFFLE_OK)
        return rc;

    if (*format == RIFFLE_FORMAT_INDICATORS)
        return prepare_table(rules, file, by_name == RIFFLE_FORMAT_INDICATORS, err);
    if (file->column && !file->in_folder)
        rc = warn(rules, file, 0, "a column was named, but the file is not a table that has it",
                  err);
    if (rc != RIFFLE_OK || *format != RIFFLE_FORMAT_LIST)
        return rc;
    file->binary = is_binary(&file->text);
    return warn_of_content(rules, file, err);
}

void format_describe(const struct rule_file *file, char *out, size_t size)
{
    static const char *const formats[] = {
        [RIFFLE_FORMAT_LIST] = "list",   [RIFFLE_FORMAT_PAT] = "pat",
        [RIFFLE_FORMAT_JSON] = "json",   [RIFFLE_FORMAT_HOSTS] = "hosts",
        [RIFFLE_FORMAT_REGEX] = "regex", [RIFFLE_FORMAT_INDICATORS] = "indicators",
    };
    static const char *const syntaxes[SYNTAX_COUNT] = {
        [SYNTAX_HOSTS] = " (hosts file)", [SYNTAX_ADBLOCK] = " (Adblock)",
        [SYNTAX_DNSMASQ] = " (dnsmasq)",  [SYNTAX_UNBOUND] = " (unbound or BIND)",
        [SYNTAX_RPZ] = " (RPZ)",
    };
    enum riffle_format format = file->options.format;
    const char *detail = format == RIFFLE_FORMAT_INDICATORS ? syntaxes[file->content.syntax] : NULL;
    if (format == RIFFLE_FORMAT_LIST && !file->named && file->content.mostly_indicators)
        detail = " (its lines match as plain text; with --format indicators, names would match "
                 "only whole and in either case)";
    if (file->is_table && file->table.columns[0])
        snprintf(out, size, "indicators (CSV, column %s)", file->table.columns);
    else
        snprintf(out, size, "%s%s", formats[format], detail ? detail : "");
}
