/* The module `elf`: the header, sections, segments, dynamic entries and symbols of ELF files of
 * either size and byte order. A table that does not fit in the file is left out whole. */
#include <elf.h>

#include "core/yara/modules/constants.h"

enum part {
    HEADER,
    TABLES,
    SYMBOLS,
};

enum {
    MAX_NAME_PER_UNIT = 64 /* Bytes, on the meter. */
};

struct table {
    uint64_t offset, count; /* The count is 0 if the table does not fit. */
    unsigned entry_size;
};

struct elf {
    struct yara_layout layout;
    unsigned word; /* The bytes of an address. */
    struct table segments, sections;
};

static struct table find_table(const struct elf *elf, uint64_t offset_at, uint64_t count_at,
                               size_t entry_size)
{
    struct table table = {yara_read(&elf->layout, offset_at, elf->word),
                          yara_read(&elf->layout, count_at, 2), (unsigned)entry_size};
    if (!yara_fits(elf->layout.input, table.offset, table.count * entry_size))
        table.count = 0;
    return table;
}

/* The keyword `entrypoint` takes every file as little-endian, whatever it says. */
static bool open_elf(struct span input, bool heeds_order, struct elf *elf)
{
    if (input.len < EI_NIDENT || memcmp(input.data, ELFMAG, SELFMAG) != 0)
        return false;
    uint8_t class = input.data[EI_CLASS], order = heeds_order ? input.data[EI_DATA] : ELFDATA2LSB;
    bool wide = class == ELFCLASS64;
    *elf = (struct elf){.layout = {input, wide, order == ELFDATA2MSB}, .word = wide ? 8 : 4};
    elf->segments = wide ? find_table(elf, 32, 56, sizeof(Elf64_Phdr))
                         : find_table(elf, 28, 44, sizeof(Elf32_Phdr));
    elf->sections = wide ? find_table(elf, 40, 60, sizeof(Elf64_Shdr))
                         : find_table(elf, 32, 48, sizeof(Elf32_Shdr));
    return (wide || class == ELFCLASS32) && (order == ELFDATA2LSB || order == ELFDATA2MSB) &&
           input.len > (wide ? sizeof(Elf64_Ehdr) : sizeof(Elf32_Ehdr));
}

struct section {
    uint64_t name, type, address, offset, size, link;
};

static struct section section_at(const struct elf *elf, uint64_t index)
{
    const struct yara_layout *in = &elf->layout;
    uint64_t at = elf->sections.offset + index * elf->sections.entry_size, word = elf->word;
    return (struct section){yara_read(in, at, 4),
                            yara_read(in, at + 4, 4),
                            yara_read(in, at + 8 + word, elf->word),
                            yara_read(in, at + 8 + 2 * word, elf->word),
                            yara_read(in, at + 8 + 3 * word, elf->word),
                            yara_read(in, at + 8 + 4 * word, 4)};
}

/* Where the entry point lies in the file: by the segments of an executable, or else by sections. */
static struct yara_value entry_offset(const struct elf *elf)
{
    const struct yara_layout *in = &elf->layout;
    uint64_t entry = yara_read(in, 24, elf->word), word = elf->word;
    bool by_segments = yara_read(in, 16, 2) == ET_EXEC;
    const struct table *table = by_segments ? &elf->segments : &elf->sections;
    for (uint64_t i = 0; table->offset && i < table->count; i++) {
        uint64_t at = table->offset + i * table->entry_size;
        struct section place =
            by_segments ? (struct section){.type = SHT_PROGBITS,
                                           .offset = yara_read(in, at + word, elf->word),
                                           .address = yara_read(in, at + 2 * word, elf->word),
                                           .size = yara_read(in, at + 5 * word, elf->word)}
                        : section_at(elf, i);
        uint64_t end = (place.address + place.size) & (UINT64_MAX >> (64 - 8 * word));
        if (place.type != SHT_NULL && place.type != SHT_NOBITS && entry >= place.address &&
            entry < end)
            return yara_integer((int64_t)(place.offset + entry - place.address));
    }
    return yara_undefined();
}

struct yara_value yara_elf_entrypoint(struct span input)
{
    struct elf elf;
    if (!open_elf(input, false, &elf))
        return yara_undefined();
    /* The keyword gives 0 where the module gives nothing. */
    return yara_integer(entry_offset(&elf).integer);
}

/* A name in a table of strings. The table must start with a NUL, and the name end with one. */
static struct yara_value name_in(struct yara_file *file, struct span table, uint64_t offset)
{
    struct span name = yara_read_string(table, offset, SIZE_MAX);
    yara_file_spend(file, 8 + name.len / MAX_NAME_PER_UNIT);
    return offset + name.len < table.len && !table.data[0] ? yara_text(name) : yara_undefined();
}

/* Returns the index of the section with the sections' names, or -1 if the sections are unusable. */
static int64_t names_section(const struct elf *elf)
{
    uint64_t index = yara_read(&elf->layout, elf->layout.is_64bit ? 62 : 50, 2);
    return elf->sections.count < SHN_LORESERVE && index < elf->sections.count ? (int64_t)index : -1;
}

static void read_sections(struct yara_file *file, const struct elf *elf, struct yara_object *root)
{
    if (names_section(elf) < 0)
        return;
    uint64_t names_at = section_at(elf, (uint64_t)names_section(elf)).offset;
    struct span names = span_from(file->input, names_at ? names_at : file->input.len);
    for (uint64_t i = 0; i < elf->sections.count && !file->cut_short; i++) {
        struct yara_object *section = yara_append(file, root, "sections");
        yara_object_read(section, &elf->layout,
                         elf->sections.offset + i * elf->sections.entry_size);
        yara_set(section, "name", name_in(file, names, section_at(elf, i).name));
    }
}

static void read_dynamic(struct yara_file *file, const struct elf *elf, struct yara_object *root,
                         uint64_t offset)
{
    uint64_t count = 0, size = 2 * (uint64_t)elf->word;
    yara_set(root, "dynamic", yara_undefined());
    for (bool ended = false; !ended && yara_fits(file->input, offset, size); offset += size) {
        yara_object_read(yara_append(file, root, "dynamic"), &elf->layout, offset);
        ended = !yara_file_spend(file, 8) || yara_read(&elf->layout, offset, elf->word) == DT_NULL;
        count++;
    }
    yara_set_integer(root, "dynamic_section_entries", count);
}

static void read_segments(struct yara_file *file, const struct elf *elf, struct yara_object *root)
{
    uint64_t count = elf->segments.count < PN_XNUM ? elf->segments.count : 0;
    for (uint64_t i = 0; i < count && yara_file_spend(file, 16); i++) {
        struct yara_object *segment = yara_append(file, root, "segments");
        yara_object_read(segment, &elf->layout,
                         elf->segments.offset + i * elf->segments.entry_size);
        if (yara_get(segment, "type").integer == PT_DYNAMIC)
            read_dynamic(file, elf, root, (uint64_t)yara_get(segment, "offset").integer);
    }
}

/* Reads the last section of the type that is linked to a table of strings. */
static void read_symbols(struct yara_file *file, const struct elf *elf, struct yara_object *root,
                         uint64_t type)
{
    struct section symbols = {0}, names = {0};
    for (uint64_t i = 0; names_section(elf) >= 0 && i < elf->sections.count; i++) {
        struct section section = section_at(elf, i);
        if (section.type == type && section.link < elf->sections.count &&
            section_at(elf, section.link).type == SHT_STRTAB) {
            symbols = section;
            names = section_at(elf, section.link);
        }
    }
    if (!symbols.type || !yara_fits(file->input, symbols.offset, symbols.size) ||
        !yara_fits(file->input, names.offset, names.size))
        return;
    const struct yara_layout *in = &elf->layout;
    uint64_t size = in->is_64bit ? sizeof(Elf64_Sym) : sizeof(Elf32_Sym),
             count = symbols.size / size;
    struct span strings = {file->input.data + names.offset, names.size};
    for (uint64_t i = 0; i < count && !file->cut_short; i++) {
        uint64_t at = symbols.offset + i * size,
                 info = yara_read(in, at + (in->is_64bit ? 4 : 12), 1);
        struct yara_object *symbol =
            yara_append(file, root, type == SHT_SYMTAB ? "symtab" : "dynsym");
        yara_object_read(symbol, in, at);
        yara_set(symbol, "name", name_in(file, strings, yara_read(in, at, 4)));
        yara_set_integer(symbol, "type", ELF32_ST_TYPE(info));
        yara_set_integer(symbol, "bind", ELF32_ST_BIND(info));
    }
    yara_set_integer(root, type == SHT_SYMTAB ? "symtab_entries" : "dynsym_entries", count);
}

static void read_elf(struct yara_file *file, struct yara_object *root, unsigned part)
{
    struct elf elf;
    if (!open_elf(file->input, true, &elf))
        return;
    if (part == HEADER) {
        yara_object_read(root, &elf.layout, 0);
        if (yara_read(&elf.layout, 24, elf.word))
            yara_set(root, "entry_point", entry_offset(&elf));
    } else if (part == TABLES) {
        read_sections(file, &elf, root);
        read_segments(file, &elf, root);
    } else {
        read_symbols(file, &elf, root, SHT_SYMTAB);
        read_symbols(file, &elf, root, SHT_DYNSYM);
    }
}

static int compare_in_lower_case(const void *first, const void *second)
{
    const struct span *a = first, *b = second;
    for (size_t i = 0; i < MIN(a->len, b->len); i++)
        if (ascii_lower(a->data[i]) != ascii_lower(b->data[i]))
            return ascii_lower(a->data[i]) - ascii_lower(b->data[i]);
    return (a->len > b->len) - (a->len < b->len);
}

/* The MD5 of the undefined symbols' names: in lower case, sorted, and joined by commas. */
static struct yara_value import_md5(const struct yara_call *call)
{
    bool dynamic = yara_get(call->owner, "dynsym_entries").state == YARA_DEFINED;
    struct yara_value symbols = yara_get(call->owner, dynamic ? "dynsym" : "symtab");
    struct span *names = yara_file_alloc(call->file, symbols.len * sizeof *names);
    size_t count = 0, total = 0;
    for (size_t i = 0; names && i < symbols.len; i++) {
        struct span name = yara_span(yara_get(symbols.items[i], "name"));
        if (name.len && yara_get(symbols.items[i], "shndx").integer == SHN_UNDEF) {
            names[count++] = name;
            total += name.len + 1;
        }
    }
    uint8_t *joined = count ? yara_file_alloc(call->file, total) : NULL, *at = joined;
    if (!joined || !yara_file_spend(call->file, 4 * total))
        return yara_undefined();
    qsort(names, count, sizeof *names, compare_in_lower_case);
    for (size_t i = 0; i < count; i++) {
        for (size_t k = 0; k < names[i].len; k++)
            *at++ = ascii_lower(names[i].data[k]);
        *at++ = ',';
    }
    return yara_md5(call->file, (struct span){joined, total - 1});
}

static const struct yara_field section_fields[] = {
    {"name", .type = YARA_STRING},
    {"type", YARA_INTEGER, .in32 = {4, 4}},
    {"flags", YARA_INTEGER, {8, 4}, .in64 = {8, 8}},
    {"address", YARA_INTEGER, {12, 4}, .in64 = {16, 8}},
    {"offset", YARA_INTEGER, {16, 4}, .in64 = {24, 8}},
    {"size", YARA_INTEGER, {20, 4}, .in64 = {32, 8}},
    {0},
};

static const struct yara_field segment_fields[] = {
    {"type", YARA_INTEGER, .in32 = {0, 4}},
    {"flags", YARA_INTEGER, {24, 4}, .in64 = {4, 4}},
    {"offset", YARA_INTEGER, {4, 4}, .in64 = {8, 8}},
    {"virtual_address", YARA_INTEGER, {8, 4}, .in64 = {16, 8}},
    {"physical_address", YARA_INTEGER, {12, 4}, .in64 = {24, 8}},
    {"file_size", YARA_INTEGER, {16, 4}, .in64 = {32, 8}},
    {"memory_size", YARA_INTEGER, {20, 4}, .in64 = {40, 8}},
    {"alignment", YARA_INTEGER, {28, 4}, .in64 = {48, 8}},
    {0},
};

static const struct yara_field dynamic_fields[] = {
    {"type", YARA_INTEGER, {0, 4}, .in64 = {0, 8}},
    {"val", YARA_INTEGER, {4, 4}, .in64 = {8, 8}},
    {0},
};

static const struct yara_field symbol_fields[] = {
    {"name", .type = YARA_STRING},
    {"type", .type = YARA_INTEGER},
    {"bind", .type = YARA_INTEGER},
    {"value", YARA_INTEGER, {4, 4}, .in64 = {8, 8}},
    {"size", YARA_INTEGER, {8, 4}, .in64 = {16, 8}},
    {"shndx", YARA_INTEGER, {14, 2}, .in64 = {6, 2}},
    {0},
};

static const struct yara_field fields[] = {
    {"type", YARA_INTEGER, .in32 = {16, 2}},
    {"machine", YARA_INTEGER, .in32 = {18, 2}},
    {"entry_point", .type = YARA_INTEGER},
    {"ph_offset", YARA_INTEGER, {28, 4}, .in64 = {32, 8}},
    {"sh_offset", YARA_INTEGER, {32, 4}, .in64 = {40, 8}},
    {"ph_entry_size", YARA_INTEGER, {42, 2}, .in64 = {54, 2}},
    {"number_of_segments", YARA_INTEGER, {44, 2}, .in64 = {56, 2}},
    {"sh_entry_size", YARA_INTEGER, {46, 2}, .in64 = {58, 2}},
    {"number_of_sections", YARA_INTEGER, {48, 2}, .in64 = {60, 2}},
    {"sections", YARA_ARRAY, .part = TABLES, section_fields},
    {"segments", YARA_ARRAY, .part = TABLES, segment_fields},
    {"dynamic", YARA_ARRAY, .part = TABLES, dynamic_fields},
    {"dynamic_section_entries", YARA_INTEGER, .part = TABLES},
    {"symtab", YARA_ARRAY, .part = SYMBOLS, symbol_fields},
    {"symtab_entries", YARA_INTEGER, .part = SYMBOLS},
    {"dynsym", YARA_ARRAY, .part = SYMBOLS, symbol_fields},
    {"dynsym_entries", YARA_INTEGER, .part = SYMBOLS},
    {"import_md5", YARA_STRING, .part = SYMBOLS, .takes = "", import_md5, .is_heavy = true},
    {"telfhash", .type = YARA_UNSUPPORTED},
    {0},
};

const struct yara_module yara_elf_module = {"elf", fields, yara_elf_constants, read_elf};
