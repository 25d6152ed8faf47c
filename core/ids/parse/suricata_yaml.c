/* What a suricata.yaml says about rules: its variables, its data sets, and where its classes,
 * thresholds and reputation lists are. Everything else in it is passed over. Relative paths start
 * at the file's folder. */
#include <yaml.h>

#include "core/base/error.h"
#include "core/ids/parse/loader.h"

enum {
    MAX_INCLUDES = 64
};

/* The keys that name files. */
enum file_key {
    INCLUDE,
    CLASSIFICATION_FILE,
    THRESHOLD_FILE,
    CATEGORIES_FILE,
    REPUTATION_FILES,
};

struct yaml_file {
    struct ids_loader *load;
    const char *path, *folder;
    yaml_document_t document;
    unsigned *includes; /* How many files have been read in all. */
};

typedef enum riffle_code yaml_visitor(struct yaml_file *file, struct span key, yaml_node_t *value);

static enum riffle_code read_file(struct ids_loader *load, const char *path, unsigned *includes,
                                  yaml_visitor *visit);

static struct span text_of(const yaml_node_t *node)
{
    return node && node->type == YAML_SCALAR_NODE
               ? (struct span){node->data.scalar.value, node->data.scalar.length}
               : span_of("");
}

static enum riffle_code refuse(const struct yaml_file *file, const yaml_node_t *node,
                               const char *message)
{
    error_set(file->load->err, RIFFLE_ERR_SYNTAX, "%s", message);
    error_locate(file->load->err, file->path, (unsigned)node->start_mark.line + 1,
                 (unsigned)node->start_mark.column + 1);
    return RIFFLE_ERR_SYNTAX;
}

/* A sequence's element, or a scalar as if it were the only one. NULL past the last. */
static yaml_node_t *element_of(struct yaml_file *file, yaml_node_t *node, size_t index)
{
    if (node->type != YAML_SEQUENCE_NODE)
        return !index && text_of(node).len ? node : NULL;
    yaml_node_item_t *items = node->data.sequence.items.start;
    return index < (size_t)(node->data.sequence.items.top - items)
               ? yaml_document_get_node(&file->document, items[index])
               : NULL;
}

/* The value of a mapping's key, or NULL. */
static yaml_node_t *member_of(struct yaml_file *file, const yaml_node_t *node, const char *key)
{
    for (yaml_node_pair_t *pair = node->data.mapping.pairs.start;
         pair < node->data.mapping.pairs.top; pair++)
        if (span_is(text_of(yaml_document_get_node(&file->document, pair->key)), key))
            return yaml_document_get_node(&file->document, pair->value);
    return NULL;
}

/* Visits each member of a mapping, which may be in another file: `vars: !include vars.yaml`. */
static enum riffle_code visit_members(struct yaml_file *file, yaml_node_t *node,
                                      yaml_visitor *visit)
{
    if (node->tag && strcmp((const char *)node->tag, "!include") == 0)
        return read_file(file->load, parser_path(&file->load->parser, file->folder, text_of(node)),
                         file->includes, visit);
    if (node->type != YAML_MAPPING_NODE)
        return RIFFLE_OK;
    enum riffle_code rc = RIFFLE_OK;
    for (yaml_node_pair_t *pair = node->data.mapping.pairs.start;
         !rc && pair < node->data.mapping.pairs.top; pair++)
        rc = visit(file, text_of(yaml_document_get_node(&file->document, pair->key)),
                   yaml_document_get_node(&file->document, pair->value));
    return rc;
}

static enum riffle_code read_variable(struct yaml_file *file, struct span name, yaml_node_t *value)
{
    struct ids_parser *p = &file->load->parser;
    if (!text_of(value).len)
        return refuse(file, value,
                      "a variable must be a string; quote a value that starts with [ or !");
    return parser_remember(p, KEY_VARIABLE, name, parser_path(p, "", text_of(value)))
               ? RIFFLE_OK
               : error_nomem(file->load->err);
}

static enum riffle_code read_group(struct yaml_file *file, struct span key, yaml_node_t *value)
{
    return span_is(key, "address-groups") || span_is(key, "port-groups")
               ? visit_members(file, value, read_variable)
               : RIFFLE_OK;
}

/* The section also holds settings, which have no type. */
static enum riffle_code read_dataset(struct yaml_file *file, struct span name, yaml_node_t *value)
{
    static const char *const keys[] = {"type", "load", "state", "save"};
    struct ids_parser *p = &file->load->parser;
    struct ids_dataset_source source = {.type = -1};
    if (value->type != YAML_MAPPING_NODE || !member_of(file, value, "type"))
        return RIFFLE_OK;
    for (size_t i = 0; i < ARRAY_LEN(keys); i++) {
        yaml_node_t *member = member_of(file, value, keys[i]);
        if (member &&
            !parser_describe_dataset(p, span_of(keys[i]), text_of(member), file->folder, &source))
            return p->fault == FAULT_NOMEM ? error_nomem(file->load->err)
                                           : refuse(file, member, p->message);
    }
    return parser_remember(p, KEY_DATASET_SOURCE, name,
                           arena_copy(&p->arena, &source, sizeof source))
               ? RIFFLE_OK
               : error_nomem(file->load->err);
}

static enum riffle_code read_setting(struct yaml_file *file, struct span key, yaml_node_t *value);

/* Acts on one of the paths that a key names. */
static enum riffle_code read_named_file(struct yaml_file *file, enum file_key key, struct span name)
{
    struct ids_loader *load = file->load;
    struct ids_parser *p = &load->parser;
    const char *folder = file->folder;
    yaml_node_t *lists =
        member_of(file, yaml_document_get_root_node(&file->document), "default-reputation-path");
    if (key == REPUTATION_FILES && lists)
        folder = parser_path(p, folder, text_of(lists));
    const char *path = folder ? parser_path(p, folder, name) : NULL;
    if (!path)
        return error_nomem(load->err);
    switch (key) {
    case INCLUDE:
        return read_file(load, path, file->includes, read_setting);
    case CLASSIFICATION_FILE:
        load->yaml_has_classes = true;
        return load->options.classification
                   ? RIFFLE_OK
                   : loader_read_lines(load, path, false, parser_read_class);
    case THRESHOLD_FILE:
        return loader_add_path(load, &load->thresholds, path);
    default:
        return key == CATEGORIES_FILE ? loader_read_categories(load, path)
                                      : loader_read_reputation(load, path);
    }
}

static enum riffle_code read_setting(struct yaml_file *file, struct span key, yaml_node_t *value)
{
    static const char *const files[] = {"include",          "classification-file",
                                        "threshold-file",   "reputation-categories-file",
                                        "reputation-files", NULL};
    if (span_is(key, "vars"))
        return visit_members(file, value, read_group);
    if (span_is(key, "datasets"))
        return visit_members(file, value, read_dataset);
    int choice = span_choice(key, files);
    enum riffle_code rc = RIFFLE_OK;
    for (size_t i = 0; !rc && choice >= 0 && element_of(file, value, i); i++)
        rc = read_named_file(file, (enum file_key)choice, text_of(element_of(file, value, i)));
    return rc;
}

static enum riffle_code parse(struct yaml_file *file, const struct text *text, yaml_visitor *visit)
{
    struct riffle_error *err = file->load->err;
    yaml_parser_t parser;
    if (!yaml_parser_initialize(&parser))
        return error_nomem(err);
    yaml_parser_set_input_string(&parser, text->len ? text->bytes : (const uint8_t *)"", text->len);
    enum riffle_code rc = RIFFLE_ERR_SYNTAX;
    if (yaml_parser_load(&parser, &file->document)) {
        yaml_node_t *root = yaml_document_get_root_node(&file->document);
        if (root && root->type == YAML_MAPPING_NODE) {
            rc = visit_members(file, root, visit);
        } else {
            error_set(err, rc, "expected the keys of a suricata.yaml, such as 'vars:'");
            error_locate(err, file->path, 0, 0);
        }
        yaml_document_delete(&file->document);
    } else {
        error_set(err, rc, "invalid YAML: %s", parser.problem ? parser.problem : "out of memory");
        error_locate(err, file->path, (unsigned)parser.problem_mark.line + 1,
                     (unsigned)parser.problem_mark.column + 1);
    }
    yaml_parser_delete(&parser);
    return rc;
}

/* `path` is NULL after a lack of memory. */
static enum riffle_code read_file(struct ids_loader *load, const char *path, unsigned *includes,
                                  yaml_visitor *visit)
{
    struct yaml_file file = {.load = load, .path = path, .includes = includes};
    if (!path || !(file.folder = parser_folder_of(&load->parser, path)))
        return error_nomem(load->err);
    if (++*includes > MAX_INCLUDES) {
        error_set(load->err, RIFFLE_ERR_SYNTAX,
                  "more than %d files are included; does one include itself?", MAX_INCLUDES);
        error_locate(load->err, path, 0, 0);
        return RIFFLE_ERR_SYNTAX;
    }
    struct text text;
    enum riffle_code rc = text_read_file(path, &text, load->err);
    if (rc != RIFFLE_OK)
        return rc;
    rc = parse(&file, &text, visit);
    text_fini(&text);
    return rc;
}

enum riffle_code loader_read_yaml(struct ids_loader *load, const char *path)
{
    unsigned includes = 0;
    return read_file(load, path, &includes, read_setting);
}
