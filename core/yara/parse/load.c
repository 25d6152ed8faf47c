/* Reading files of rules into a set: namespaces, imports, includes, and the rules that are skipped.
 */
#include <stdio.h>
#include <sys/stat.h>

#include "core/base/error.h"
#include "core/base/files.h"
#include "core/base/suggest.h"
#include "core/yara/parse/parser.h"

enum {
    MAX_INCLUDES = 100000,
    MAX_NESTING = 16, /* Of includes, and of files that are read early for another's sake. */
};

static enum riffle_code parse_text(struct yara_loader *loader, uint32_t space, const char *path,
                                   const struct text *text, const struct yara_parser *includer);

/* ---- Imports and includes ---- */

static bool parse_import(struct yara_parser *parser)
{
    struct span name = yara_span(parser->token.value);
    if (parser->token.kind != YARA_TOKEN_TEXT)
        return yara_unexpected(parser, "the name of a module in quotes");
    struct suggestion suggestion = {.word = arena_printable(&parser->scratch, name)};
    if (!suggestion.word)
        return yara_nomem(parser);
    for (unsigned i = 0; yara_modules[i]; i++) {
        if (yara_same_name(span_of(yara_modules[i]->name), name)) {
            parser->loader->sources[parser->space].imports |= 1U << i;
            return true;
        }
        suggest_offer(&suggestion, yara_modules[i]->name);
    }
    if (suggestion.nearest)
        return yara_fail(parser, parser->token.text.data,
                         "there is no module \"%.80s\"; did you mean \"%s\"?", suggestion.word,
                         suggestion.nearest);
    return yara_fail(parser, parser->token.text.data, "there is no module \"%.80s\"",
                     suggestion.word);
}

static bool is_being_read(const struct yara_parser *parser, const struct stat *wanted)
{
    struct stat status;
    for (; parser; parser = parser->includer)
        if (stat(parser->path, &status) == 0 && status.st_dev == wanted->st_dev &&
            status.st_ino == wanted->st_ino)
            return true;
    return false;
}

static bool include_file(struct yara_parser *parser, const uint8_t *at, const char *path)
{
    struct yara_loader *loader = parser->loader;
    struct stat status;
    struct text text;
    struct riffle_error err;
    bool exists = stat(path, &status) == 0;
    if (exists && !S_ISREG(status.st_mode))
        return yara_fail(parser, at, "cannot include %s: it is no regular file", path);
    if (exists && is_being_read(parser, &status))
        return yara_fail(parser, at, "%s would include itself", path);
    if (loader->nesting >= MAX_NESTING)
        return yara_fail(parser, at, "includes may be nested at most 16 deep");
    struct yara_set *set = parser->set;
    if (set->included_count == MAX_INCLUDES)
        return yara_fail(parser, at, "a set may include at most 100,000 files");
    if (!ARRAY_RESERVE(set->included, set->included_capacity, set->included_count + 1) ||
        !(set->included[set->included_count++] = arena_copy(&set->arena, path, strlen(path) + 1)))
        return yara_nomem(parser);
    if (text_read_file(path, &text, &err))
        return yara_fail(parser, at, "cannot include %s: %s", path, err.message);
    if (parse_text(loader, parser->space, path, &text, parser))
        parser->failure = YARA_FAILURE_FATAL;
    text_fini(&text);
    return !parser->failure;
}

static bool parse_include(struct yara_parser *parser)
{
    const struct yara_token *token = &parser->token;
    if (token->kind != YARA_TOKEN_TEXT)
        return yara_unexpected(parser, "the name of a file in quotes");
    if (!parser->loader->may_include)
        return yara_fail(parser, token->text.data,
                         "rules that come in a request cannot include files");
    const char *slash = strrchr(parser->path, '/'), *name = (const char *)token->value.bytes;
    int folder_len = slash && *name != '/' ? (int)(slash + 1 - parser->path) : 0;
    char *path;
    if (asprintf(&path, "%.*s%.*s", folder_len, parser->path, (int)token->value.len, name) < 0)
        return yara_nomem(parser);
    bool ok = include_file(parser, token->text.data, path);
    free(path);
    return ok;
}

/* ---- Skipping ---- */

/* Takes the word that the text starts with, and the blanks after it. */
static struct span take_word(struct span *text)
{
    size_t len = 0;
    while (len < text->len && ascii_is_word(text->data[len]))
        len++;
    struct span word = span_head(*text, len);
    *text = span_trim(span_from(*text, len));
    return word;
}

/* Whether a line looks like the start of a rule, whose name is then stored, or of a directive. */
static bool starts_statement(struct span line, struct span *rule)
{
    line = span_trim(line);
    struct span word = take_word(&line);
    while (span_is(word, "private") || span_is(word, "global"))
        word = take_word(&line);
    *rule = span_is(word, "rule") ? take_word(&line) : (struct span){0};
    return rule->len ||
           ((span_is(word, "import") || span_is(word, "include")) && line.len && *line.data == '"');
}

/* After an error the tokens cannot be trusted, so this goes on at the next line that looks like a
 * statement's start. */
static void find_next_statement(struct yara_parser *parser, const uint8_t *failed_statement)
{
    struct span rest = span_from(parser->text, (size_t)(failed_statement - parser->text.data)),
                unused;
    do
        rest = span_from(rest, span_find(rest, '\n') + 1);
    while (rest.len && (rest.data <= parser->name.data ||
                        !starts_statement(span_head(rest, span_find(rest, '\n')), &unused)));
    parser->at = rest.data;
}

/* Lists the statement as skipped, and moves past it. Returns false if loading must stop. */
static bool skip_statement(struct yara_parser *parser, const uint8_t *start, bool is_global)
{
    struct yara_loader *loader = parser->loader;
    struct span name = parser->name;
    if (parser->failure == YARA_FAILURE_FATAL ||
        (parser->failure == YARA_FAILURE_INVALID && !loader->options->skip_invalid))
        return false;
    if (!notices_add(&parser->set->skipped, (const char *)name.data, name.len, loader->err) ||
        (name.len && strmap_get(&loader->rules, parser->space, name) == STRMAP_ABSENT &&
         !strmap_put(&loader->rules, parser->space, name, YARA_RULE_SKIPPED)))
        return yara_nomem(parser);
    struct yara_source *source = &loader->sources[parser->space];
    if (is_global && !source->skipped_global &&
        !(source->skipped_global = arena_printable(&loader->arena, name)))
        return yara_nomem(parser);
    /* What is unsupported is met in the condition, which holds no braces but the last. */
    while (parser->failure == YARA_FAILURE_UNSUPPORTED && parser->token.kind != YARA_TOKEN_END &&
           !yara_sees(parser, "}"))
        yara_advance(parser);
    if (parser->failure == YARA_FAILURE_UNSUPPORTED && !yara_sees(parser, "}")) {
        parser->failure = YARA_FAILURE_NONE;
        yara_fail(parser, name.data, "the rule has no closing '}'");
        if (!loader->options->skip_invalid)
            return false;
    }
    if (parser->failure == YARA_FAILURE_INVALID)
        find_next_statement(parser, start);
    return parser->failure != YARA_FAILURE_FATAL;
}

/* ---- Files ---- */

/* Reads one rule or directive, up to and including its last token. False at the end of the file. */
static bool parse_statement(struct yara_parser *parser)
{
    arena_reset(&parser->scratch);
    strmap_fini(&parser->string_names);
    parser->failure = YARA_FAILURE_NONE;
    parser->name = span_head(parser->text, 0);
    parser->string_count = parser->stack_count = 0;
    parser->variable_count = parser->loop_depth = parser->chain_length = 0;
    parser->in_string_loop = parser->refers_to_rules = false;
    if (yara_advance(parser) && parser->token.kind == YARA_TOKEN_END)
        return false;
    const uint8_t *start = parser->token.text.data;
    bool is_global = false;
    if (yara_accept(parser, "import"))
        parse_import(parser);
    else if (yara_accept(parser, "include"))
        parse_include(parser);
    else
        yara_parse_rule(parser, &is_global);
    return !parser->failure || skip_statement(parser, start, is_global);
}

static enum riffle_code parse_text(struct yara_loader *loader, uint32_t space, const char *path,
                                   const struct text *text, const struct yara_parser *includer)
{
    struct yara_parser parser = {
        .loader = loader,
        .set = loader->set,
        .space = space,
        .includer = includer,
        .path = path,
        .file = arena_printable(&loader->set->arena, span_of(path)),
        .text = {text->bytes, text->len},
        .at = text->bytes,
        .counted = text->bytes,
        .line = 1,
    };
    loader->nesting++;
    while (parse_statement(&parser))
        continue;
    loader->nesting--;
    arena_fini(&parser.scratch);
    strmap_fini(&parser.string_names);
    free(parser.strings);
    free(parser.stack);
    free(parser.members);
    return parser.failure ? loader->err->code : RIFFLE_OK;
}

static enum riffle_code read_source(struct yara_loader *loader, uint32_t space)
{
    struct yara_source *source = &loader->sources[space];
    struct text text;
    source->is_started = true;
    enum riffle_code rc = text_read_file(source->path, &text, loader->err);
    if (rc == RIFFLE_OK)
        rc = parse_text(loader, space, source->path, &text, NULL);
    text_fini(&text);
    return rc;
}

/* Notes the first file that seems to declare each name. An unreadable file fails in its turn. */
static bool note_declarations(struct yara_loader *loader)
{
    bool ok = true;
    for (size_t i = 0; ok && i < loader->source_count; i++) {
        struct text text;
        struct riffle_error ignored;
        if (text_read_file(loader->sources[i].path, &text, &ignored))
            continue;
        struct span name;
        for (struct text_line line = {0}; ok && text_next_line(&text, &line);)
            if (starts_statement((struct span){line.bytes, line.len}, &name) && name.len &&
                strmap_get(&loader->declared, 0, name) == STRMAP_ABSENT)
                ok = strmap_put(&loader->declared, 0, name, i);
        text_fini(&text);
    }
    return ok;
}

size_t yara_find_foreign_rule(struct yara_parser *parser, struct span name)
{
    struct yara_loader *loader = parser->loader;
    if (loader->source_count > 1 && !loader->declared.count && !note_declarations(loader)) {
        yara_nomem(parser);
        return STRMAP_ABSENT;
    }
    size_t space = strmap_get(&loader->declared, 0, name);
    if (space == STRMAP_ABSENT)
        return STRMAP_ABSENT;
    if (!loader->sources[space].is_started && loader->nesting < MAX_NESTING &&
        read_source(loader, (uint32_t)space))
        parser->failure = YARA_FAILURE_FATAL;
    return strmap_get(&loader->rules, space, name);
}

static bool is_rule_file(const char *path)
{
    return files_has_extension(path, ".yar") || files_has_extension(path, ".yara");
}

static enum riffle_code add_source(struct yara_loader *loader, const char *path, const char *space)
{
    struct yara_source source = {.path = arena_copy(&loader->arena, path, strlen(path) + 1),
                                 .space = arena_printable(&loader->set->arena, span_of(space))};
    if (!source.path || !source.space ||
        !ARRAY_RESERVE(loader->sources, loader->source_capacity, loader->source_count + 1))
        return error_nomem(loader->err);
    loader->sources[loader->source_count++] = source;
    return RIFFLE_OK;
}

/* A lone file has YARA's default namespace, and a file of a lone folder its name in there. */
static enum riffle_code add_path(struct yara_loader *loader, const char *path, bool is_alone)
{
    struct file_list files;
    size_t before = loader->source_count;
    enum riffle_code rc = files_list(path, &files, loader->err);
    for (size_t i = 0; rc == RIFFLE_OK && i < files.count; i++) {
        const char *file = files.paths[i];
        if (!files.folder || is_rule_file(file))
            rc = add_source(loader, file,
                            !is_alone      ? file
                            : files.folder ? file + files.prefix
                                           : "default");
    }
    file_list_fini(&files);
    if (rc == RIFFLE_OK && loader->source_count == before) {
        rc = error_set(loader->err, RIFFLE_ERR_IO, "the folder holds no .yar or .yara file");
        error_locate(loader->err, path, 0, 0);
    }
    return rc;
}

/* ---- Sets ---- */

static enum riffle_code begin(struct yara_loader *loader, const struct yara_load_options *options,
                              struct riffle_error *err)
{
    *loader = (struct yara_loader){.options = options, .err = err};
    if (!yara_keywords_init(&loader->keywords))
        return error_nomem(err);
    return yara_set_new(options, &loader->set, err);
}

static enum riffle_code finish(struct yara_loader *loader, enum riffle_code rc,
                               struct yara_set **out)
{
    if (rc == RIFFLE_OK) {
        loader->set->space_count = loader->source_count;
        if (loader->set->arena.failed || !yara_drop_unguarded_rules(loader))
            rc = error_nomem(loader->err);
    }
    for (size_t i = 0; i < loader->source_count; i++)
        free(loader->sources[i].prefixes);
    free(loader->sources);
    strmap_fini(&loader->declared);
    strmap_fini(&loader->strings);
    strmap_fini(&loader->rules);
    strmap_fini(&loader->keywords);
    arena_fini(&loader->arena);
    if (rc == RIFFLE_OK)
        rc = yara_plan(loader->set, loader->options, loader->err);
    if (rc == RIFFLE_OK)
        *out = loader->set;
    else
        yara_set_free(loader->set);
    return rc;
}

enum riffle_code yara_load_paths(const char *const *paths, size_t count,
                                 const struct yara_load_options *options, struct yara_set **out,
                                 struct riffle_error *err)
{
    struct yara_loader loader;
    enum riffle_code rc = begin(&loader, options, err);
    loader.may_include = true;
    for (size_t i = 0; rc == RIFFLE_OK && i < count; i++)
        rc = add_path(&loader, paths[i], count == 1);
    for (uint32_t i = 0; rc == RIFFLE_OK && i < loader.source_count; i++)
        if (!loader.sources[i].is_started)
            rc = read_source(&loader, i);
    return finish(&loader, rc, out);
}

enum riffle_code yara_load_buffer(const char *name, struct span bytes,
                                  const struct yara_load_options *options, struct yara_set **out,
                                  struct riffle_error *err)
{
    struct yara_loader loader;
    struct text text = {0};
    enum riffle_code rc = begin(&loader, options, err);
    if (rc == RIFFLE_OK)
        rc = add_source(&loader, name, "default");
    if (rc == RIFFLE_OK)
        rc = text_decode(name, bytes.data, bytes.len, &text, err);
    if (rc == RIFFLE_OK)
        rc = parse_text(&loader, 0, name, &text, NULL);
    text_fini(&text);
    return finish(&loader, rc, out);
}
