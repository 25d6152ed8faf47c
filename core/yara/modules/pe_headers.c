/* The headers of a PE file: its sections, the linker's Rich header, and the path of its symbols. */
#include "core/yara/modules/pe.h"

enum {
    DOS_HEADER_BYTES = 64,
    OPTIONAL_HEADER_AT = 24, /* From the PE signature. */
    HEADERS_32_BYTES = 248,
    HEADERS_64_BYTES = 264,
    MAGIC_64 = 0x20b,
    SECTION_BYTES = 40,
    MAX_SECTIONS = 96, /* The format's specification allows no more. */
    MAX_DIRECTORIES = 16,
    SECTOR_BYTES = 512,
    PAGE_BYTES = 4096,
    MAX_PATH_BYTES = 4096,
};

static bool open_image(struct span input, struct pe_image *pe)
{
    *pe = (struct pe_image){.layout.input = input};
    pe->header = pe_u32(pe, DOS_HEADER_BYTES - 4);
    if (input.len < DOS_HEADER_BYTES || memcmp(input.data, "MZ", 2) != 0 ||
        pe_u32(pe, pe->header) != ('P' | 'E' << 8))
        return false;
    pe->layout.is_64bit = pe_u16(pe, pe->header + OPTIONAL_HEADER_AT) == MAGIC_64;
    uint64_t size = pe->layout.is_64bit ? HEADERS_64_BYTES : HEADERS_32_BYTES;
    pe->directories = pe->header + size - (uint64_t)8 * MAX_DIRECTORIES;
    pe->sections = pe->header + OPTIONAL_HEADER_AT + pe_u16(pe, pe->header + 20);
    pe->section_count = (unsigned)MIN(pe_u16(pe, pe->header + 6), (uint64_t)MAX_SECTIONS);
    return pe_fits(pe, pe->header, size);
}

bool pe_open(struct yara_file *file, struct pe_image *pe)
{
    bool is_pe = open_image(file->input, pe);
    pe->file = file;
    return is_pe;
}

struct section {
    uint64_t virtual_size, address, raw_size, raw_offset;
};

static uint64_t section_place(const struct pe_image *pe, unsigned index)
{
    return pe->sections + (uint64_t)index * SECTION_BYTES;
}

static struct section section_at(const struct pe_image *pe, unsigned index)
{
    uint64_t at = section_place(pe, index);
    return (struct section){pe_u32(pe, at + 8), pe_u32(pe, at + 12), pe_u32(pe, at + 16),
                            pe_u32(pe, at + 20)};
}

uint64_t pe_offset(const struct pe_image *pe, uint64_t rva)
{
    if (pe->section_count &&
        !pe_fits(pe, pe->sections, (uint64_t)pe->section_count * SECTION_BYTES))
        return PE_NOWHERE;
    yara_file_spend(pe->file, 1 + pe->section_count);
    struct section owner = {0};
    uint64_t lowest = UINT32_MAX;
    for (unsigned i = 0; i < pe->section_count; i++) {
        struct section section = section_at(pe, i);
        lowest = MIN(lowest, section.address);
        if (rva >= section.address && section.address >= owner.address &&
            rva - section.address < MAX(section.virtual_size, section.raw_size))
            owner = section;
    }
    /* The headers are mapped as they are. For a section, Windows rounds the offset down. */
    uint64_t offset = rva, alignment = MIN(pe_u32(pe, pe->header + 60), (uint64_t)SECTOR_BYTES);
    if (rva >= lowest) {
        if (rva - owner.address >= owner.raw_size)
            return PE_NOWHERE;
        offset = owner.raw_offset - (alignment ? owner.raw_offset % alignment : 0);
        if (pe_u32(pe, pe->header + 56) >= PAGE_BYTES)
            offset -= offset % SECTOR_BYTES;
        offset += rva - owner.address;
    }
    return offset < pe->layout.input.len ? offset : PE_NOWHERE;
}

uint64_t pe_directory(const struct pe_image *pe, enum pe_directory directory, uint64_t *size)
{
    uint64_t at = pe->directories + 8 * (uint64_t)directory, rva = pe_u32(pe, at);
    *size = pe_u32(pe, at + 4);
    return rva ? pe_offset(pe, rva) : PE_NOWHERE;
}

/* The keyword is older than the module, and maps the address more simply. */
struct yara_value yara_pe_entrypoint(struct span input)
{
    enum {
        MACHINE_I386 = 0x14c,
        MACHINE_AMD64 = 0x8664,
        SECTIONS_READ = 60
    };
    struct pe_image pe;
    if (!open_image(input, &pe))
        return yara_undefined();
    uint64_t machine = pe_u16(&pe, pe.header + 4), rva = pe_u32(&pe, pe.header + 40);
    if (machine != MACHINE_I386 && machine != MACHINE_AMD64)
        return yara_undefined();
    struct section owner = {0};
    for (unsigned i = 0; i < MIN(pe.section_count, (unsigned)SECTIONS_READ); i++) {
        struct section section = section_at(&pe, i);
        if (!pe_fits(&pe, section_place(&pe, i), SECTION_BYTES + 1))
            return yara_integer(0);
        if (rva >= section.address && section.address >= owner.address)
            owner = section;
    }
    return yara_integer((int64_t)(owner.raw_offset + rva - owner.address));
}

/* A name such as "/4" stands for a longer one, at that offset in the strings after the symbols. */
static struct yara_value full_name(const struct pe_image *pe, struct span name)
{
    uint64_t symbols = pe_u32(pe, pe->header + 12), index = 0;
    if (!symbols || !name.len || name.data[0] != '/')
        return yara_text(name);
    for (size_t i = 1; i < name.len && ascii_is_digit(name.data[i]); i++)
        index = index * 10 + (uint64_t)(name.data[i] - '0');
    struct span rest =
        span_from(pe->layout.input, symbols + 18 * pe_u32(pe, pe->header + 16) + index);
    size_t len = 0;
    assert(rest.data);
    while (len < rest.len && rest.data[len] >= ' ' && rest.data[len] <= '~')
        len++;
    yara_file_spend(pe->file, len / 4);
    return len < rest.len && !rest.data[len] ? yara_text(span_head(rest, len)) : yara_undefined();
}

static void read_sections(const struct pe_image *pe, struct yara_object *root)
{
    uint64_t end = 0, size = pe->layout.input.len;
    assert(pe->layout.input.data);
    for (unsigned i = 0; i < pe->section_count && pe_fits(pe, section_place(pe, i), SECTION_BYTES);
         i++) {
        struct yara_object *object = yara_append(pe->file, root, "sections");
        struct span name = {pe->layout.input.data + section_place(pe, i), 8};
        while (name.len && !name.data[name.len - 1])
            name.len--;
        yara_object_read(object, &pe->layout, section_place(pe, i));
        yara_set(object, "name", yara_text(name));
        yara_set(object, "full_name", full_name(pe, name));
        struct section section = section_at(pe, i);
        if ((uint32_t)(section.raw_offset + section.raw_size) > end)
            end = section.raw_offset + section.raw_size;
    }
    struct yara_object *overlay = yara_member(pe->file, root, "overlay");
    yara_set_integer(overlay, "offset", end < size ? end : 0);
    yara_set_integer(overlay, "size", end && end < size ? size - end : 0);
}

void pe_read_headers(const struct pe_image *pe, struct yara_object *root)
{
    static const struct {
        const char *name;
        unsigned offset;
    } versions[] = {{"linker_version", 26},
                    {"os_version", 64},
                    {"image_version", 68},
                    {"subsystem_version", 72}};
    yara_object_read(root, &pe->layout, pe->header);
    for (size_t i = 0; i < ARRAY_LEN(versions); i++)
        yara_object_read(yara_member(pe->file, root, versions[i].name), &pe->layout,
                         pe->header + versions[i].offset);
    if (!pe->layout.is_64bit)
        yara_set_integer(root, "base_of_data", pe_u32(pe, pe->header + 48));
    /* An entry point outside the file is -1 in YARA, and not undefined. */
    yara_set_integer(root, "entry_point", pe_offset(pe, pe_u32(pe, pe->header + 40)));
    uint64_t directories = MIN(pe_u32(pe, pe->directories - 4), (uint64_t)MAX_DIRECTORIES);
    for (uint64_t i = 0; i < directories; i++)
        yara_object_read(yara_append(pe->file, root, "data_directories"), &pe->layout,
                         pe->directories + 8 * i);
    read_sections(pe, root);
}

struct yara_value pe_section_index(const struct yara_call *call)
{
    struct yara_value sections = yara_get(call->owner, "sections"), wanted = call->args[0];
    for (uint32_t i = 0; i < sections.len && yara_file_spend(call->file, 8); i++) {
        const struct yara_object *section = sections.items[i];
        if (call->function->takes[0] == 's') {
            struct span name = yara_read_string(yara_span(yara_get(section, "name")), 0, SIZE_MAX);
            struct span other = yara_read_string(yara_span(wanted), 0, SIZE_MAX);
            if (name.len == other.len && memcmp(name.data, other.data, name.len) == 0)
                return yara_integer(i);
            continue;
        }
        int64_t offset = yara_get(section, "raw_data_offset").integer;
        if (wanted.integer >= offset &&
            wanted.integer - offset < yara_get(section, "raw_data_size").integer)
            return yara_integer(i);
    }
    return yara_undefined();
}

struct yara_value pe_rva_to_offset(const struct yara_call *call)
{
    struct pe_image pe;
    if (!pe_open(call->file, &pe))
        return yara_undefined();
    return pe_offset_value(pe_offset(&pe, (uint64_t)call->args[0].integer));
}

/* The sum of the file's words with the carries added back, without the stored checksum, plus the
 * file's size. */
struct yara_value pe_calculate_checksum(const struct yara_call *call)
{
    struct pe_image pe;
    uint64_t size = call->file->input.len, sum = 0;
    if (!pe_open(call->file, &pe) || !yara_file_spend(call->file, size / 4))
        return yara_undefined();
    for (uint64_t at = 0; at < size; at += 4) {
        if (at != pe.header + PE_CHECKSUM_AT)
            sum += yara_read(&pe.layout, at, (unsigned)MIN(size - at, (uint64_t)4));
        sum = (sum & UINT32_MAX) + (sum >> 32);
    }
    sum = (sum & 0xffff) + (sum >> 16);
    return yara_integer((int64_t)(((sum + (sum >> 16)) & 0xffff) + size));
}

/* ---- The Rich header: "DanS", padding and a pair of words for each tool, all under an exclusive
 * or with a key, and then "Rich" and that key. It lies before the PE signature. ---- */

enum {
    RICH_TOOLS_AT = 16,
    RICH_TOOL_BYTES = 8,
};

/* The last word before `before` that has the value, or 0. */
static uint64_t find_word_before(const struct pe_image *pe, uint64_t before, uint64_t value)
{
    for (; before >= DOS_HEADER_BYTES + 4 && yara_file_spend(pe->file, 1); before -= 4)
        if (pe_u32(pe, before - 4) == value)
            return before - 4;
    return 0;
}

void pe_read_rich(const struct pe_image *pe, struct yara_object *root)
{
    uint64_t end = find_word_before(pe, pe->header, 0x68636952), key = pe_u32(pe, end + 4);
    uint64_t start = end && key ? find_word_before(pe, end, 0x536e6144 ^ key) : 0,
             len = end - start;
    uint8_t *clear = start ? yara_file_alloc(pe->file, 2 * len) : NULL;
    if (!clear)
        return;
    struct span raw = {pe->layout.input.data + start, len};
    for (size_t i = 0; i < len; i++)
        clear[i] = raw.data[i] ^ (uint8_t)(key >> 8 * (i % 4));
    struct yara_object *rich = yara_member(pe->file, root, "rich_signature");
    yara_set_integer(rich, "offset", start);
    yara_set_integer(rich, "length", len);
    yara_set_integer(rich, "key", key);
    yara_set(rich, "raw_data", yara_text(raw));
    yara_set(rich, "clear_data", yara_text((struct span){clear, len}));
    if (len < RICH_TOOLS_AT)
        return;
    size_t tools = (len - RICH_TOOLS_AT) / RICH_TOOL_BYTES;
    for (size_t i = 0; i < tools; i++)
        memcpy(clear + len + 4 * i, clear + RICH_TOOLS_AT + RICH_TOOL_BYTES * i, 4);
    yara_set(rich, "version_data", yara_text((struct span){clear + len, 4 * tools}));
}

struct yara_value pe_count_rich_tools(const struct yara_call *call)
{
    struct yara_layout clear = {.input = yara_span(yara_get(call->owner, "clear_data"))};
    if (clear.input.len < RICH_TOOLS_AT || !yara_file_spend(call->file, clear.input.len / 4))
        return yara_undefined();
    int64_t uses = 0;
    /* An entry has the version in its first two bytes, and the tool in the next two. */
    uint64_t first_at = call->function->variant ? 2 : 0, second_at = 2 - first_at;
    for (uint64_t at = RICH_TOOLS_AT; at + RICH_TOOL_BYTES <= clear.input.len;
         at += RICH_TOOL_BYTES)
        if ((int64_t)yara_read(&clear, at + first_at, 2) == call->args[0].integer &&
            (!call->function->takes[1] ||
             (int64_t)yara_read(&clear, at + second_at, 2) == call->args[1].integer))
            uses += (int64_t)yara_read(&clear, at + 4, 4);
    return yara_integer(uses);
}

/* ---- Debug information ---- */

void pe_read_debug(const struct pe_image *pe, struct yara_object *root)
{
    enum {
        ENTRY_BYTES = 28,
        CODEVIEW = 2
    };
    uint64_t size, at = pe_directory(pe, PE_DIRECTORY_DEBUG, &size);
    for (; size >= ENTRY_BYTES && pe_fits(pe, at, ENTRY_BYTES) && yara_file_spend(pe->file, 2);
         size -= ENTRY_BYTES, at += ENTRY_BYTES) {
        if (pe_u32(pe, at + 12) != CODEVIEW)
            continue;
        uint64_t record = pe_u32(pe, at + 20) ? pe_offset(pe, pe_u32(pe, at + 20)) : 0;
        if (!record || record == PE_NOWHERE)
            record = pe_u32(pe, at + 24);
        /* The signatures are "NB10", "RSDS" and "MTOC". */
        uint64_t signature = record ? pe_u32(pe, record) : 0;
        uint64_t path_at = signature == 0x3031424e   ? 16
                           : signature == 0x53445352 ? 24
                           : signature == 0x434f544d ? 20
                                                     : 0;
        if (!path_at || !pe_fits(pe, record, path_at + 1))
            continue;
        struct span path = yara_read_string(pe->layout.input, record + path_at, MAX_PATH_BYTES);
        if (yara_file_spend(pe->file, path.len / 32) && path.len < MAX_PATH_BYTES) {
            yara_set(root, "pdb_path", yara_text(path));
            return;
        }
    }
}
