/* The imports and exports of a PE file, and the functions that look among them. */
#include <stdio.h>

#include "core/yara/modules/constants.h"
#include "core/yara/modules/pe.h"

enum {
    DESCRIPTOR_BYTES = 20,
    DELAYED_DESCRIPTOR_BYTES = 32,
    EXPORT_DIRECTORY_BYTES = 40,
    MAX_LIBRARY_NAME = 256,
    MAX_FUNCTION_NAME = 512,
    EXPORTS_OF_DAMAGED_FILE = 16384, /* So many are tried where the file cannot hold its count. */
    UNITS_PER_ENTRY = 32,
};

/* The first members of the structs for a library, a function and an export, as pe.c has them. */
enum {
    NAME,
    FUNCTIONS = 1,
    ORDINAL = 1,
    RVA,
};

/* ---- Imports ---- */

/* The name at an address. It has no bytes if it could be no file's name. */
static struct span library_name(const struct pe_image *pe, uint64_t rva, size_t limit)
{
    uint64_t at = pe_offset(pe, rva);
    struct span name = yara_read_string(pe->layout.input, at, limit);
    bool valid =
        yara_file_spend(pe->file, name.len) && name.len < limit && pe_fits(pe, at, name.len + 1);
    for (size_t i = 0; valid && i < name.len; i++)
        valid = name.data[i] >= ' ' && name.data[i] <= '~' && !strchr("\"*<>?|", name.data[i]);
    return span_head(name, valid ? name.len : 0);
}

static bool is_function_name(struct span name)
{
    for (size_t i = 0; i < name.len; i++)
        if (!ascii_is_word(name.data[i]) && !strchr(".?@$()<>", name.data[i]))
            return false;
    return name.len > 0;
}

/* The functions of one library, as they are added. */
struct library {
    const struct pe_image *pe;
    struct yara_object *root, *object; /* The object is made when it is first needed. */
    const char *table;
    struct span name;
    uint64_t count;
};

static void add_library(struct library *library)
{
    library->object = yara_append(library->pe->file, library->root, library->table);
    yara_set(library->object, "library_name", yara_text(library->name));
    yara_set_integer(library->object, "number_of_functions", 0);
}

/* Without a name, the function is imported by its ordinal. */
static void add_function(struct library *library, struct span name, unsigned ordinal, uint64_t rva)
{
    struct yara_file *file = library->pe->file;
    if (!library->object)
        add_library(library);
    struct yara_object *function = yara_append(file, library->object, "functions");
    yara_set_integer(library->object, "number_of_functions", ++library->count);
    yara_set(function, "name", yara_text(name));
    if (rva)
        yara_set_integer(function, "rva", rva);
    if (name.data)
        return;
    char made_up[16];
    snprintf(made_up, sizeof made_up, "ord%u", ordinal);
    const char *known = yara_pe_ordinal_name(library->name, ordinal);
    yara_set(function, "name", known ? yara_text(span_of(known)) : yara_file_copy(file, made_up));
    yara_set_integer(function, "ordinal", ordinal);
}

static unsigned pointer_size(const struct pe_image *pe)
{
    return pe->layout.is_64bit ? 8 : 4;
}

static void read_thunks(struct library *library, uint64_t descriptor)
{
    const struct pe_image *pe = library->pe;
    unsigned size = pointer_size(pe);
    uint64_t by_ordinal = UINT64_C(1) << (8 * size - 1), rva = pe_u32(pe, descriptor + 16);
    uint64_t at = pe_offset(pe, pe_u32(pe, descriptor));
    if (!at || at == PE_NOWHERE)
        at = pe_offset(pe, rva);
    for (uint64_t thunk;
         (thunk = yara_read(&pe->layout, at, size)) && yara_file_spend(pe->file, UNITS_PER_ENTRY);
         at += size, rva += size) {
        if (thunk & by_ordinal) {
            if (thunk - by_ordinal <= 0xffff)
                add_function(library, (struct span){0}, thunk & 0xffff, rva);
            continue;
        }
        uint64_t hint = pe_offset(pe, thunk); /* Two bytes, which the name follows. */
        struct span name = yara_read_string(pe->layout.input, hint + 2, MAX_FUNCTION_NAME);
        if (pe_fits(pe, hint, 3) && is_function_name(name))
            add_function(library, name, 0, rva);
    }
}

static uint64_t read_standard_imports(const struct pe_image *pe, struct yara_object *root)
{
    uint64_t size, functions = 0;
    for (uint64_t at = pe_directory(pe, PE_DIRECTORY_IMPORTS, &size);
         pe_fits(pe, at, DESCRIPTOR_BYTES) && pe_u32(pe, at + 12) && !pe->file->cut_short;
         at += DESCRIPTOR_BYTES) {
        struct library library = {.pe = pe,
                                  .root = root,
                                  .object = NULL,
                                  .table = "import_details",
                                  .name = library_name(pe, pe_u32(pe, at + 12), MAX_LIBRARY_NAME)};
        if (library.name.len)
            read_thunks(&library, at);
        functions += library.count;
    }
    return functions;
}

/* Old linkers wrote addresses in place of relative ones. `base` is 0 for the files of others. */
static uint64_t relative(uint64_t address, uint64_t base)
{
    return address > base ? address - base : address;
}

static void read_delayed_thunks(struct library *library, uint64_t names, uint64_t addresses,
                                uint64_t base)
{
    const struct pe_image *pe = library->pe;
    unsigned size = pointer_size(pe);
    add_library(library);
    for (; yara_file_spend(pe->file, UNITS_PER_ENTRY); names += size, addresses += size) {
        uint64_t thunk = yara_read(&pe->layout, pe_offset(pe, names), size);
        if (!thunk || !yara_read(&pe->layout, pe_offset(pe, addresses), size))
            return;
        uint64_t at = pe_offset(pe, relative(thunk, base) + 2);
        if (thunk >> (8 * size - 1))
            add_function(library, (struct span){0}, thunk & 0xffff, addresses);
        else if (at != PE_NOWHERE)
            add_function(library, yara_read_string(pe->layout.input, at, MAX_FUNCTION_NAME), 0,
                         addresses);
    }
}

static uint64_t read_delayed_imports(const struct pe_image *pe, struct yara_object *root)
{
    enum {
        LEAST_RVA = 64 /* Nothing lies within the DOS header. This also finds the table's end. */
    };
    uint64_t size, functions = 0, image_size = (uint64_t)yara_get(root, "size_of_image").integer;
    for (uint64_t at = pe_directory(pe, PE_DIRECTORY_DELAYED_IMPORTS, &size);
         pe_fits(pe, at, DELAYED_DESCRIPTOR_BYTES) && !pe->file->cut_short;
         at += DELAYED_DESCRIPTOR_BYTES) {
        uint64_t attributes = pe_u32(pe, at);
        uint64_t base = attributes ? 0 : (uint64_t)yara_get(root, "image_base").integer;
        uint64_t table_base = pe->layout.is_64bit ? 0 : base;
        uint64_t name = relative(pe_u32(pe, at + 4), table_base);
        uint64_t addresses = relative(pe_u32(pe, at + 12), table_base);
        uint64_t names = relative(pe_u32(pe, at + 16), table_base);
        if (attributes > 1 || MAX(names, addresses) >= image_size || MIN(name, names) < LEAST_RVA)
            break;
        struct library library = {.pe = pe,
                                  .root = root,
                                  .object = NULL,
                                  .table = "delayed_import_details",
                                  .name = library_name(pe, name, SIZE_MAX)};
        if (library.name.len)
            read_delayed_thunks(&library, names, addresses, base);
        functions += library.count;
    }
    return functions;
}

void pe_read_imports(const struct pe_image *pe, struct yara_object *root)
{
    yara_set_integer(root, "number_of_imported_functions", read_standard_imports(pe, root));
    yara_set_integer(root, "number_of_imports", yara_get(root, "import_details").len);
    yara_set_integer(root, "number_of_delayed_imported_functions", read_delayed_imports(pe, root));
    yara_set_integer(root, "number_of_delayed_imports",
                     yara_get(root, "delayed_import_details").len);
}

/* Whether a library, function or export is the one that a call's argument asks for: by name in
 * either case, by regex, or by ordinal. */
static bool is_wanted(const struct yara_call *call, size_t argument, const struct yara_object *item)
{
    struct yara_value wanted = call->args[argument], name = item->values[NAME];
    assert(strstr(item->fields[NAME].name, "name"));
    switch (call->function->takes[argument]) {
    case 's':
        return name.state == YARA_DEFINED && span_same(yara_span(name), yara_span(wanted));
    case 'i':
        assert(strcmp(item->fields[ORDINAL].name, "ordinal") == 0);
        return item->values[ORDINAL].state == YARA_DEFINED &&
               item->values[ORDINAL].integer == wanted.integer;
    default: {
        enum yara_answer answer =
            name.state == YARA_DEFINED
                ? yara_matches(call->file->matcher, wanted.regex, yara_span(name))
                : YARA_NO;
        call->file->cut_short |= answer == YARA_UNDECIDED;
        return answer == YARA_YES;
    }
    }
}

/* Counts the functions that the arguments from `first` ask for, and notes the first of them. */
static int64_t count_imports(const struct yara_call *call, size_t first, bool delayed,
                             const struct yara_object **found)
{
    struct yara_value libraries =
        yara_get(call->owner, delayed ? "delayed_import_details" : "import_details");
    int64_t count = 0;
    for (uint32_t i = 0; i < libraries.len && yara_file_spend(call->file, 2); i++) {
        struct yara_value functions = libraries.items[i]->values[FUNCTIONS];
        if (!is_wanted(call, first, libraries.items[i]) ||
            !yara_file_spend(call->file, functions.len))
            continue;
        for (uint32_t k = 0; k < functions.len; k++)
            if ((!call->function->takes[first + 1] ||
                 is_wanted(call, first + 1, functions.items[k])) &&
                !count++)
                *found = functions.items[k];
    }
    return count;
}

struct yara_value pe_imports(const struct yara_call *call)
{
    if (!yara_get(call->owner, "is_pe").integer)
        return yara_undefined();
    size_t first = (size_t)call->function->variant;
    int64_t tables = first ? call->args[0].integer : 1, count = 0;
    const struct yara_object *unused;
    for (unsigned delayed = 0; delayed < 2; delayed++)
        if (tables >> delayed & 1)
            count += count_imports(call, first, delayed, &unused);
    char function_by = call->function->takes[first + 1];
    return yara_integer(function_by == 's' || function_by == 'i' ? count > 0 : count);
}

struct yara_value pe_import_rva(const struct yara_call *call)
{
    const struct yara_object *function = NULL;
    count_imports(call, 0, call->function->variant, &function);
    return function ? function->values[RVA] : yara_undefined();
}

static struct span without_extension(struct span library)
{
    const uint8_t *dot = memrchr(library.data, '.', library.len);
    size_t stem = dot ? (size_t)(dot - library.data) : library.len;
    static const char *const extensions[] = {".dll", ".ocx", ".sys", NULL};
    bool known = span_choice(span_head(span_from(library, stem), 4), extensions) >= 0;
    return known ? span_head(library, stem) : library;
}

/* Writes "library.function," for each import, unless `out` is NULL. Returns the length. */
static size_t list_imports(struct yara_value libraries, uint8_t *out)
{
    size_t len = 0;
    for (uint32_t i = 0; i < libraries.len; i++) {
        struct span library = without_extension(yara_span(libraries.items[i]->values[NAME]));
        struct yara_value functions = libraries.items[i]->values[FUNCTIONS];
        for (uint32_t k = 0; k < functions.len; k++) {
            struct span parts[] = {library, span_of("."),
                                   yara_span(functions.items[k]->values[NAME]), span_of(",")};
            for (size_t p = 0; p < ARRAY_LEN(parts); len += parts[p++].len)
                for (size_t c = 0; out && c < parts[p].len; c++)
                    out[len + c] = ascii_lower(parts[p].data[c]);
        }
    }
    return len;
}

struct yara_value pe_imphash(const struct yara_call *call)
{
    if (!yara_get(call->owner, "is_pe").integer)
        return yara_undefined();
    struct yara_value libraries = yara_get(call->owner, "import_details");
    uint8_t *list = yara_file_alloc(call->file, list_imports(libraries, NULL));
    if (!list)
        return yara_unknown();
    size_t len = list_imports(libraries, list);
    return yara_md5(call->file, (struct span){list, len ? len - 1 : 0});
}

/* ---- Exports ---- */

static struct yara_value export_name(const struct pe_image *pe, uint64_t offset, size_t limit)
{
    if (!offset || offset == PE_NOWHERE)
        return yara_undefined();
    return yara_text(yara_read_string(pe->layout.input, offset, limit));
}

/* Each name belongs to the export whose index stands at the same place among the ordinals. */
static void read_export_names(const struct pe_image *pe, struct yara_value exports, uint64_t names,
                              uint64_t ordinals, uint64_t count)
{
    /* Going backwards leaves an export that has several names with its first. */
    while (count-- && !pe->file->cut_short) {
        uint64_t index = pe_u16(pe, ordinals + 2 * count);
        if (index < exports.len)
            exports.items[index]->values[NAME] =
                export_name(pe, pe_offset(pe, pe_u32(pe, names + 4 * count)), MAX_FUNCTION_NAME);
    }
}

void pe_read_exports(const struct pe_image *pe, struct yara_object *root)
{
    uint64_t size, at = pe_directory(pe, PE_DIRECTORY_EXPORTS, &size);
    yara_set_integer(root, "number_of_exports", 0);
    if (!pe_fits(pe, at, EXPORT_DIRECTORY_BYTES))
        return;
    uint64_t library = pe_offset(pe, pe_u32(pe, at + 12));
    uint64_t count = pe_u32(pe, at + 20), name_count = pe_u32(pe, at + 24);
    uint64_t addresses = pe_offset(pe, pe_u32(pe, at + 28));
    uint64_t names = pe_offset(pe, pe_u32(pe, at + 32)),
             ordinals = pe_offset(pe, pe_u32(pe, at + 36));
    yara_set_integer(root, "export_timestamp", pe_u32(pe, at + 4));
    yara_set(root, "dll_name", export_name(pe, library, SIZE_MAX));
    if (count > UINT16_MAX || !pe_fits(pe, addresses, 4 * count) ||
        !pe_fits(pe, ordinals, 2 * count))
        count = MIN(count, (uint64_t)EXPORTS_OF_DAMAGED_FILE);
    if (!pe_fits(pe, addresses, 4 * count) || !pe_fits(pe, ordinals, 2 * count) ||
        (name_count && !pe_fits(pe, names, 4 * name_count)) ||
        (library != PE_NOWHERE &&
         !pe_fits(pe, library, 4 * MIN(count, (uint64_t)EXPORTS_OF_DAMAGED_FILE))))
        return;
    for (uint64_t i = 0; i < count && yara_file_spend(pe->file, UNITS_PER_ENTRY); i++) {
        struct yara_object *export = yara_append(pe->file, root, "export_details");
        uint64_t rva = pe_u32(pe, addresses + 4 * i), offset = pe_offset(pe, rva);
        yara_set_integer(export, "ordinal", (uint32_t)(pe_u32(pe, at + 16) + i));
        yara_set_integer(export, "rva", rva);
        /* An address within the directory is that of the name of another library's function. */
        if (offset > at && offset < at + size)
            yara_set(export, "forward_name", export_name(pe, offset, MAX_FUNCTION_NAME));
        else
            yara_set(export, "offset", pe_offset_value(offset));
    }
    read_export_names(pe, yara_get(root, "export_details"), names, ordinals,
                      MIN(name_count, count));
    yara_set_integer(root, "number_of_exports", count);
}

struct yara_value pe_exports(const struct yara_call *call)
{
    if (!yara_get(call->owner, "is_pe").integer)
        return yara_undefined();
    struct yara_value exports = yara_get(call->owner, "export_details");
    bool wants_index = call->function->variant;
    /* YARA finds no ordinal that is above the number of exports. */
    int64_t ordinal = call->function->takes[0] == 'i' ? call->args[0].integer : 1;
    if (ordinal > 0 && ordinal <= exports.len && yara_file_spend(call->file, exports.len))
        for (uint32_t i = 0; i < exports.len; i++)
            if (is_wanted(call, 0, exports.items[i]))
                return yara_integer(wants_index ? i : 1);
    return wants_index ? yara_undefined() : yara_integer(0);
}
