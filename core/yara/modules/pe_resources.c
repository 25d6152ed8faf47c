/* The resources of a PE file, and the version information among them.
 *
 * Resources form a tree of three levels: by type, by name and by language. An entry has a number,
 * or with its top bit set the offset of a name. Offsets count from the tree's root. */
#include "core/yara/modules/pe.h"

enum {
    LEVELS = 3,
    TABLE_BYTES = 16,
    ENTRY_BYTES = 8,
    LEAF_BYTES = 16,
    MAX_ENTRIES = 32768, /* A table that claims more of either kind is no table. */
    MAX_NAME_CHARACTERS = 1000,
    MAX_RESOURCE_BYTES = 0x3fffffff,
    TYPE_VERSION = 16,
    BLOCK_KEY_AT = 6,
    MAX_KEY = 63, /* YARA cuts keys and values to these lengths, and rules compare them so. */
    MAX_VALUE = 255,
};
#define TOP_BIT UINT64_C(0x80000000)

struct walk {
    const struct pe_image *pe;
    struct yara_object *root;
    uint64_t base;
    int32_t numbers[LEVELS]; /* Of the path to the current entry. -1 is none. */
    struct span names[LEVELS];
    struct strmap keys; /* The places of those in version_info. */
};

/* ---- Version information: blocks of a length, a key in UTF-16, and further blocks ---- */

static uint64_t aligned(uint64_t size)
{
    return (size + 3) & ~(uint64_t)3;
}

/* The bytes of the UTF-16 string at the offset with its terminator, or 0 if it has none. */
static uint64_t wide_size(const struct pe_image *pe, uint64_t offset)
{
    for (uint64_t at = offset; pe_fits(pe, at, 2) && yara_file_spend(pe->file, 1); at += 2)
        if (!pe_u16(pe, at))
            return at + 2 - offset;
    return 0;
}

static bool has_key(const struct pe_image *pe, uint64_t block, const char *key)
{
    size_t len = strlen(key);
    for (size_t i = 0; i <= len; i++)
        if (pe_u16(pe, block + BLOCK_KEY_AT + 2 * i) != (uint8_t)key[i])
            return false;
    return pe_fits(pe, block + BLOCK_KEY_AT, 2 * len + 2);
}

/* Keeps the low byte of each character, up to the first such byte that is zero. */
static struct yara_value narrow(const struct pe_image *pe, uint64_t offset, size_t limit)
{
    char text[MAX_VALUE + 1] = "";
    for (size_t i = 0; i < limit && (text[i] = (char)pe_u16(pe, offset + 2 * i)); i++)
        continue;
    return yara_file_copy(pe->file, text);
}

static void add_version_entry(struct walk *walk, struct yara_value key, struct yara_value value)
{
    struct yara_file *file = walk->pe->file;
    struct yara_object *listed = yara_append(file, walk->root, "version_info_list");
    yara_set(listed, "key", key);
    yara_set(listed, "value", value);
    if (!yara_file_spend(file, 64))
        return;
    struct yara_value entries = yara_get(walk->root, "version_info");
    size_t known = strmap_get(&walk->keys, 0, yara_span(key));
    struct yara_object *entry = known == STRMAP_ABSENT
                                    ? yara_append(file, walk->root, "version_info")
                                    : entries.items[known];
    if (known == STRMAP_ABSENT && !strmap_put(&walk->keys, 0, yara_span(key), entries.len))
        yara_meter_nomem(file->matcher->meter);
    yara_set(entry, "key", key);
    yara_set(entry, "value", value);
}

/* Reads the blocks from `block` to `end`: tables of strings, or with `are_strings` the strings. */
static void read_blocks(struct walk *walk, uint64_t block, uint64_t end, bool are_strings)
{
    const struct pe_image *pe = walk->pe;
    for (uint64_t key_size, next;
         block < end && pe_u16(pe, block) && (key_size = wide_size(pe, block + BLOCK_KEY_AT));
         block = next) {
        uint64_t contents = block + aligned(BLOCK_KEY_AT + key_size);
        next = block + aligned(pe_u16(pe, block));
        if (!are_strings)
            read_blocks(walk, contents, next, true);
        else if (wide_size(pe, contents))
            add_version_entry(walk, narrow(pe, block + BLOCK_KEY_AT, MAX_KEY),
                              narrow(pe, contents, pe_u16(pe, block + 2) ? MAX_VALUE : 0));
    }
}

static void read_version_info(struct walk *walk, uint64_t block)
{
    enum {
        FIRST_CHILD_AT = 92, /* After the key and the fixed file information. */
        FIRST_TABLE_AT = 36,
    };
    const struct pe_image *pe = walk->pe;
    if (block == PE_NOWHERE || !has_key(pe, block, "VS_VERSION_INFO"))
        return;
    block += FIRST_CHILD_AT;
    while (has_key(pe, block, "VarFileInfo") && pe_u16(pe, block) && yara_file_spend(pe->file, 8))
        block += aligned(pe_u16(pe, block));
    while (has_key(pe, block, "StringFileInfo") && pe_u16(pe, block) &&
           yara_file_spend(pe->file, 8)) {
        uint64_t next = block + aligned(pe_u16(pe, block));
        read_blocks(walk, block + FIRST_TABLE_AT, next, false);
        block = next;
    }
}

/* ---- The tree ---- */

static void read_leaf(struct walk *walk, uint64_t at)
{
    static const char *const number_fields[LEVELS] = {"type", "id", "language"};
    static const char *const name_fields[LEVELS] = {"type_string", "name_string",
                                                    "language_string"};
    const struct pe_image *pe = walk->pe;
    uint64_t size = pe_u32(pe, at + 4);
    if (!pe_fits(pe, at, LEAF_BYTES) || !size || size > MAX_RESOURCE_BYTES ||
        !yara_file_spend(pe->file, 64))
        return;
    uint64_t offset = pe_offset(pe, pe_u32(pe, at));
    struct yara_object *resource = yara_append(pe->file, walk->root, "resources");
    yara_object_read(resource, &pe->layout, at);
    yara_set(resource, "offset", pe_offset_value(offset));
    for (unsigned level = 0; level < LEVELS; level++) {
        if (walk->names[level].data)
            yara_set(resource, name_fields[level], yara_text(walk->names[level]));
        else if (walk->numbers[level] != -1)
            yara_set(resource, number_fields[level], yara_integer(walk->numbers[level]));
    }
    if (walk->numbers[0] == TYPE_VERSION)
        read_version_info(walk, offset);
}

/* The UTF-16 name of an entry, if it has one. */
static struct span entry_name(const struct walk *walk, uint64_t number)
{
    uint64_t at = walk->base + (number & ~TOP_BIT), characters = pe_u16(walk->pe, at);
    if (!(number & TOP_BIT) || characters > MAX_NAME_CHARACTERS ||
        !pe_fits(walk->pe, at, 2 + 2 * characters))
        return (struct span){0};
    return (struct span){walk->pe->layout.input.data + at + 2, 2 * characters};
}

static void read_table(struct walk *walk, uint64_t table, unsigned level)
{
    const struct pe_image *pe = walk->pe;
    uint64_t named = pe_u16(pe, table + 12), numbered = pe_u16(pe, table + 14);
    uint64_t at = table + TABLE_BYTES, end = at + (named + numbered) * ENTRY_BYTES;
    if (pe_u32(pe, table) || MAX(named, numbered) > MAX_ENTRIES || !pe_fits(pe, table, end - table))
        return;
    /* YARA reads no further than an entry that points at the root. */
    for (; at < end && pe_u32(pe, at + 4) && yara_file_spend(pe->file, 4); at += ENTRY_BYTES) {
        uint64_t target = pe_u32(pe, at + 4), place = walk->base + (target & ~TOP_BIT);
        walk->numbers[level] = (int32_t)pe_u32(pe, at);
        walk->names[level] = entry_name(walk, pe_u32(pe, at));
        if (target & TOP_BIT && level + 1 < LEVELS)
            read_table(walk, place, level + 1);
        else
            read_leaf(walk, place);
    }
    walk->names[level] = (struct span){0};
}

void pe_read_resources(const struct pe_image *pe, struct yara_object *root)
{
    uint64_t size;
    struct walk walk = {.pe = pe,
                        .root = root,
                        .base = pe_directory(pe, PE_DIRECTORY_RESOURCES, &size),
                        .numbers = {-1, -1, -1}};
    if (pe_fits(pe, walk.base, TABLE_BYTES)) {
        yara_set_integer(root, "resource_timestamp", pe_u32(pe, walk.base + 4));
        yara_object_read(yara_member(pe->file, root, "resource_version"), &pe->layout,
                         walk.base + 8);
        read_table(&walk, walk.base, 0);
    }
    strmap_fini(&walk.keys);
    yara_set_integer(root, "number_of_resources", yara_get(root, "resources").len);
    yara_set_integer(root, "number_of_version_infos", yara_get(root, "version_info_list").len);
}

struct yara_value pe_has_language(const struct yara_call *call)
{
    if (!yara_get(call->owner, "is_pe").integer)
        return yara_undefined();
    struct yara_value resources = yara_get(call->owner, "resources");
    for (uint32_t i = 0; i < resources.len && yara_file_spend(call->file, 4); i++) {
        struct yara_value language = yara_get(resources.items[i], "language");
        if (language.state == YARA_DEFINED &&
            (language.integer & call->function->variant) == call->args[0].integer)
            return yara_integer(1);
    }
    return yara_integer(0);
}
