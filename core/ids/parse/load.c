/* Reading rule files into a set, and saying what became of each rule that is not in it. */
#include <stdio.h>

#include "core/base/error.h"
#include "core/base/files.h"
#include "core/ids/parse/loader.h"

/* The sid of a rule that may not have been read to its end. */
static unsigned long guess_sid(const struct ids_loader *load)
{
    uint64_t sid = 0;
    for (size_t i = 0; i < load->parser.option_count; i++)
        if (span_is(load->parser.options[i].name, "sid") &&
            span_number(load->parser.options[i].value, &sid))
            return (unsigned long)sid;
    struct span rule = load->reader.rule;
    const uint8_t *at = memmem(rule.data, rule.len, "sid:", 4);
    if (at)
        span_scan_number(span_from(rule, (size_t)(at + 4 - rule.data)), 10, &sid);
    return (unsigned long)sid;
}

/* Adds a notice about the current rule, at the byte of its text that `at` points to. */
static enum riffle_code note(struct ids_loader *load, struct ids_notices *list, const char *message,
                             const uint8_t *at)
{
    size_t offset;
    const struct text_line *line = ids_reader_locate(&load->reader, at, &offset);
    char id[24] = "";
    unsigned long sid = guess_sid(load);
    if (sid)
        snprintf(id, sizeof id, "%lu", sid);
    struct riffle_notice notice = {id, load->file, message, line->number,
                                   text_column(line->bytes, offset)};
    return loader_notice(load, list, notice) ? RIFFLE_OK : error_nomem(load->err);
}

/* Web pages and word processors put in characters that look like the right ones. If the rule
 * holds one, this adds that to the parser's message. */
static void name_lookalike(struct ids_loader *load)
{
    static const char *const lookalikes[][2] = {
        {"\xc2\xa0", "a no-break space, U+00A0"},
        {"\xe2\x80\x9c", "a curly quote, U+201C"},
        {"\xe2\x80\x9d", "a curly quote, U+201D"},
        {"\xe2\x80\x93", "an en dash, U+2013"},
    };
    struct ids_parser *p = &load->parser;
    struct span rule = load->reader.rule;
    size_t len = strlen(p->message);
    for (size_t i = 0; i < ARRAY_LEN(lookalikes); i++) {
        if (memmem(rule.data, rule.len, lookalikes[i][0], strlen(lookalikes[i][0]))) {
            snprintf(p->message + len, sizeof p->message - len, " (the rule holds %s)",
                     lookalikes[i][1]);
            return;
        }
    }
}

/* Deals with a rule that did not compile: it is listed as skipped, or it fails the load. */
static enum riffle_code refuse(struct ids_loader *load)
{
    struct ids_parser *p = &load->parser;
    if (p->fault == FAULT_NOMEM)
        return error_nomem(load->err);
    if (p->fault == FAULT_INVALID)
        name_lookalike(load);
    if (p->fault == FAULT_SKIP || load->options.skip_invalid)
        return note(load, &p->set->skipped, p->message, p->fault_at);
    size_t offset;
    const struct text_line *line = ids_reader_locate(&load->reader, p->fault_at, &offset);
    error_set(load->err, RIFFLE_ERR_SYNTAX, "%s", p->message);
    error_locate(load->err, load->file, line->number, text_column(line->bytes, offset));
    error_excerpt(load->err, line->bytes, line->len, offset);
    return RIFFLE_ERR_SYNTAX;
}

/* Adds the compiled rule to the set. Of two rules with one gid and sid, that with the higher rev
 * is kept, or else the first. */
static enum riffle_code keep(struct ids_loader *load)
{
    struct ids_parser *p = &load->parser;
    struct ids_set *set = p->set;
    struct ids_rule rule = p->draft.rule;
    rule.signature.file = load->file;
    rule.signature.line = load->reader.pieces[0].line.number;
    uint64_t id = ids_rule_id(&rule);
    struct span key = {(const uint8_t *)&id, sizeof id};
    size_t duplicate = strmap_get(&p->names, KEY_SID, key);
    if (duplicate == STRMAP_ABSENT) {
        if (!ARRAY_RESERVE(set->rules, set->rule_capacity, set->rule_count + 1) ||
            !strmap_put(&p->names, KEY_SID, key, set->rule_count))
            return error_nomem(load->err);
        set->rules[set->rule_count++] = rule;
        return RIFFLE_OK;
    }
    struct ids_signature dropped = rule.signature;
    if (rule.signature.rev > set->rules[duplicate].signature.rev) {
        dropped = set->rules[duplicate].signature;
        set->rules[duplicate] = rule;
    }
    char sid[16];
    snprintf(sid, sizeof sid, "%u", (unsigned)dropped.sid);
    struct riffle_notice notice = {sid, dropped.file,
                                   "another rule has this sid, and the same rev or a later one",
                                   dropped.line, 1};
    return loader_notice(load, &set->skipped, notice) ? RIFFLE_OK : error_nomem(load->err);
}

/* `content:"a"; http_uri; content:"b";` puts "a" in the URI for Snort 2 and Suricata, and "b" for
 * Snort 3. Where a rule shows nothing else, the other rules of its file decide. */
static bool is_snort3(struct ids_loader *load)
{
    struct ids_parser *p = &load->parser;
    int dialect = parse_dialect(p);
    bool matters = false;
    for (size_t i = 0; !dialect && i < p->option_count; i++)
        matters |=
            p->options[i].keyword && (p->options[i].keyword->traits & KEYWORD_BUFFER_MODIFIER);
    if (!matters)
        return dialect > 0;
    if (!load->dialect) {
        struct ids_reader second_reader = {.text = load->reader.text};
        long votes = 0;
        while (ids_reader_next(&second_reader))
            votes += parse_split(p, second_reader.rule) ? parse_dialect(p) : 0;
        load->reader.failed |= second_reader.failed || !parse_split(p, load->reader.rule);
        ids_reader_fini(&second_reader);
        load->dialect = votes > 0 ? 1 : -1;
    }
    return load->dialect > 0;
}

static enum riffle_code read_rule(struct ids_loader *load)
{
    struct ids_parser *p = &load->parser;
    if (!parse_split(p, load->reader.rule))
        return refuse(load);
    bool snort3 = is_snort3(load);
    if (load->reader.failed)
        return error_nomem(load->err);
    if (!parse_rule(p, snort3))
        return refuse(load);
    if (p->warning[0] && note(load, &p->set->warnings, p->warning, NULL) != RIFFLE_OK)
        return load->err->code;
    struct span rest = span_from(load->reader.rule,
                                 text_utf8_prefix(load->reader.rule.data, load->reader.rule.len));
    if (rest.len &&
        note(
            load, &p->set->warnings,
            "a byte is not UTF-8, and is taken as it is; was the file saved in a legacy code page?",
            rest.data))
        return load->err->code;
    return keep(load);
}

/* Reads all the rules of a text, and releases the text. */
static enum riffle_code read_text(struct ids_loader *load, const char *name, struct text *text)
{
    load->file = arena_printable(&load->parser.set->arena, span_of(name));
    load->reader = (struct ids_reader){.text = text};
    load->dialect = 0;
    enum riffle_code rc = load->file ? RIFFLE_OK : error_nomem(load->err);
    while (rc == RIFFLE_OK && ids_reader_next(&load->reader))
        rc = read_rule(load);
    if (load->reader.failed)
        rc = error_nomem(load->err);
    ids_reader_fini(&load->reader);
    text_fini(text);
    return rc;
}

static enum riffle_code read_file(struct ids_loader *load, const char *path)
{
    const char *folder = parser_folder_of(&load->parser, path);
    struct text text;
    enum riffle_code rc = folder ? loader_read_beside(load, folder) : error_nomem(load->err);
    if (rc == RIFFLE_OK)
        rc = text_read_file(path, &text, load->err);
    return rc == RIFFLE_OK ? read_text(load, path, &text) : rc;
}

/* Warns of a file in a folder that might hold rules of another kind. It may as well be a licence
 * or a data set, so it does not fail the load. */
static enum riffle_code note_unread_file(struct ids_loader *load, const char *path)
{
    static const char *const extensions[] = {".pat", ".json", ".txt", ".list", ".data"};
    struct ids_set *set = load->parser.set;
    bool may_hold_rules = false;
    for (size_t i = 0; i < ARRAY_LEN(extensions); i++)
        may_hold_rules |= files_has_extension(path, extensions[i]);
    if (!may_hold_rules || loader_has_path(&load->lists, path) ||
        strmap_get(&load->parser.names, KEY_DATASET_FILE, span_of(path)) != STRMAP_ABSENT)
        return RIFFLE_OK;
    struct riffle_notice notice = {
        .id = "", .file = path, .message = "not read: a set of IDS rules takes only *.rules files"};
    return loader_notice(load, &set->warnings, notice) ? RIFFLE_OK : error_nomem(load->err);
}

static enum riffle_code read_path(struct ids_loader *load, const char *path)
{
    struct file_list list;
    enum riffle_code rc = files_list(path, &list, load->err);
    if (rc != RIFFLE_OK)
        return rc;
    size_t files = 0;
    if (list.folder && list.count) {
        const char *folder =
            parser_path(&load->parser, "", span_head(span_of(list.paths[0]), list.prefix));
        rc = folder ? loader_read_beside(load, folder) : error_nomem(load->err);
    }
    for (size_t i = 0; rc == RIFFLE_OK && i < list.count; i++) {
        bool wanted = !list.folder || files_has_extension(list.paths[i], ".rules");
        rc = wanted ? read_file(load, list.paths[i]) : RIFFLE_OK;
        files += wanted;
    }
    /* Only now is it known which of the others are data sets. */
    for (size_t i = 0; rc == RIFFLE_OK && list.folder && i < list.count; i++)
        rc = note_unread_file(load, list.paths[i]);
    if (rc == RIFFLE_OK && !files) {
        rc = error_set(load->err, RIFFLE_ERR_IO, "the folder holds no file named *.rules");
        error_locate(load->err, path, 0, 0);
    }
    file_list_fini(&list);
    return rc;
}

/* Hands the set to *out if all went well. */
static enum riffle_code load_end(struct ids_loader *load, enum riffle_code rc, struct ids_set **out)
{
    *out = NULL;
    if (!load)
        return rc;
    struct ids_parser *p = &load->parser;
    if (rc == RIFFLE_OK)
        rc = loader_apply_thresholds(load);
    free(load->thresholds.items);
    free(load->lists.items);
    strmap_fini(&p->names);
    arena_fini(&p->scratch);
    arena_fini(&p->arena);
    free(p->interned);
    free(p->options);
    if (rc == RIFFLE_OK)
        rc = ids_set_finish(p->set, &load->options, load->err);
    if (rc == RIFFLE_OK)
        *out = p->set;
    else
        ids_set_unref(p->set);
    free(load);
    return rc;
}

/* Whatever the result, the caller goes on to load_end(). */
static enum riffle_code load_begin(const struct ids_load_options *options, struct ids_loader **out,
                                   struct riffle_error *err)
{
    struct ids_loader *load = *out = calloc(1, sizeof *load);
    if (!load)
        return error_nomem(err);
    if (options)
        load->options = *options;
    load->err = err;
    struct ids_parser *p = &load->parser;
    p->set = ids_set_new(&load->options);
    p->caseless = load->options.caseless;
    if (!p->set || !parser_define_standard_variables(p) || !parser_define_standard_classes(p))
        return error_nomem(err);
    if (load->options.suricata_yaml && loader_read_yaml(load, load->options.suricata_yaml))
        return err->code;
    if (!parser_define_variables(p, load->options.variables, load->options.variable_count))
        return error_nomem(err);
    const char *classification = load->options.classification;
    return classification ? loader_read_lines(load, classification, true, parser_read_class)
                          : RIFFLE_OK;
}

enum riffle_code ids_load_paths(const char *const *paths, size_t count,
                                const struct ids_load_options *options, struct ids_set **out,
                                struct riffle_error *err)
{
    struct ids_loader *load;
    enum riffle_code rc = load_begin(options, &load, err);
    for (size_t i = 0; rc == RIFFLE_OK && i < count; i++)
        rc = read_path(load, paths[i]);
    return load_end(load, rc, out);
}

enum riffle_code ids_load_buffer(const char *name, const uint8_t *text, size_t len,
                                 const struct ids_load_options *options, struct ids_set **out,
                                 struct riffle_error *err)
{
    struct ids_loader *load;
    struct text decoded;
    enum riffle_code rc = load_begin(options, &load, err);
    if (rc == RIFFLE_OK)
        rc = text_decode(name, text, len, &decoded, err);
    if (rc == RIFFLE_OK)
        rc = read_text(load, name ? name : "", &decoded);
    return load_end(load, rc, out);
}

bool ids_path_has_rules(const char *path)
{
    struct file_list list;
    struct riffle_error err;
    if (files_list(path, &list, &err) != RIFFLE_OK)
        return files_has_extension(path, ".rules");
    bool found = false;
    for (size_t i = 0; i < list.count; i++)
        found |= files_has_extension(list.paths[i], ".rules");
    file_list_fini(&list);
    return found;
}
