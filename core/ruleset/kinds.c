/* The table of formats and their kinds, and the choice of a kind for a source. */
#include "core/base/error.h"
#include "core/base/files.h"
#include "core/rules/sniff.h"
#include "core/ruleset/kind.h"
#include "core/set/set.h"

/* When a folder holds files of several kinds, the earlier row wins. */
const struct ruleset_format ruleset_formats[] = {
    {"list", &pattern_kind, RIFFLE_FORMAT_LIST, {".txt", ".list", ".data"}},
    {"pat", &pattern_kind, RIFFLE_FORMAT_PAT, {".pat"}},
    {"json", &pattern_kind, RIFFLE_FORMAT_JSON, {".json"}},
    {"hosts", &pattern_kind, RIFFLE_FORMAT_HOSTS, {".hosts"}},
    {"regex", &pattern_kind, RIFFLE_FORMAT_REGEX, {".regex"}},
    {"indicators", &pattern_kind, RIFFLE_FORMAT_INDICATORS, {".csv", ".tsv"}},
    {"ids", &ids_kind, RIFFLE_FORMAT_AUTO, {".rules"}},
    {"yara", &yara_kind, RIFFLE_FORMAT_AUTO, {".yar", ".yara"}},
    {0},
};

const struct ruleset_format *ruleset_format_named(const char *name)
{
    for (const struct ruleset_format *format = ruleset_formats; format->name; format++)
        if (strcmp(format->name, name) == 0)
            return format;
    return NULL;
}

const struct ruleset_format *ruleset_format_of_path(const char *path)
{
    for (const struct ruleset_format *format = ruleset_formats; format->name; format++)
        for (const char *const *extension = format->extensions; *extension; extension++)
            if (files_has_extension(path, *extension))
                return format;
    return NULL;
}

/* The readers of literals and regexes choose among their own formats. */
static const struct ruleset_kind *kind_of_content(struct sniff_result content)
{
    const struct ruleset_format *format =
        ruleset_format_named(content.format == SNIFF_IDS    ? "ids"
                             : content.format == SNIFF_YARA ? "yara"
                                                            : "list");
    return format ? format->kind : &pattern_kind;
}

static const struct ruleset_kind *kind_of_text(const struct ruleset_source *source)
{
    struct text text;
    struct riffle_error ignored; /* The load meets the same fault, and reports it. */
    if (text_decode(source->name, source->text, source->text_len, &text, &ignored) != RIFFLE_OK)
        return &pattern_kind;
    const struct ruleset_kind *kind = kind_of_content(sniff_text(&text));
    text_fini(&text);
    return kind;
}

static const struct ruleset_kind *kind_of_path(const char *path)
{
    for (const struct ruleset_format *format = ruleset_formats; format->name; format++) {
        const struct ruleset_ops *ops = format->kind->ops;
        if (ops->claims_path && ops->claims_path(path))
            return format->kind;
    }
    const struct ruleset_format *named = ruleset_format_of_path(path);
    return named && named->reader != RIFFLE_FORMAT_LIST ? named->kind
                                                        : kind_of_content(sniff_file(path));
}

const struct ruleset_kind *ruleset_kind_of(const struct ruleset_source *source,
                                           const struct ruleset_options *options)
{
    if (source->edit) {
        assert(options->previous && ruleset_can(options->previous, RULESET_EDIT));
        return options->previous->kind;
    }
    if (options->settings.format)
        return options->settings.format->kind;
    if (source->text)
        return kind_of_text(source);
    /* The built-in rules are regexes, so whatever joins them must be of that kind too. */
    if (source->builtin || source->regex_count || !source->path_count)
        return &pattern_kind;
    return kind_of_path(source->paths[0]);
}

enum riffle_code ruleset_check_one_kind(const struct ruleset_source *source,
                                        struct riffle_error *err)
{
    if (source->path_count < 2)
        return RIFFLE_OK;
    const struct ruleset_kind *first = kind_of_path(source->paths[0]);
    for (size_t i = 1; i < source->path_count; i++) {
        const struct ruleset_kind *kind = kind_of_path(source->paths[i]);
        if (kind == first)
            continue;
        /* The message names the kind that claimed its path, which the default kind never does. */
        bool first_claimed = first != &pattern_kind;
        return error_set(
            err, RIFFLE_ERR_ARGUMENT, "%s rules (%s) and other rules (%s) cannot form one set",
            (first_claimed ? first : kind)->title, source->paths[first_claimed ? 0 : i],
            source->paths[first_claimed ? i : 0]);
    }
    return RIFFLE_OK;
}

bool ruleset_origin(const struct ruleset *set, size_t index, struct ruleset_origin *out)
{
    const struct riffle_set *patterns = ruleset_patterns(set);
    if (index >= (patterns ? patterns->rules->origin_count : 1))
        return false;
    if (patterns) {
        const struct rule_origin *origin = &patterns->rules->origins[index];
        *out = (struct ruleset_origin){origin->name, origin->format, origin->count};
        return true;
    }
    const struct ruleset_format *format = ruleset_formats;
    while (format->kind != set->kind)
        format++;
    *out = (struct ruleset_origin){.format = format->name, .count = set->count};
    return true;
}
