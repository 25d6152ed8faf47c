/* What the files of the module `pe` share. The module reads Windows programs.
 *
 * Damaged and deliberately odd files are common among those that rules are written for, so where
 * the format leaves room these readers accept and reject what YARA 4.5 does. Every byte is read
 * through yara_read() or a span of the input. */
#ifndef RIFFLE_YARA_PE_H
#define RIFFLE_YARA_PE_H
#include "core/yara/modules/module.h"

enum pe_part {
    PE_HEADERS,
    PE_RICH,
    PE_DEBUG,
    PE_RESOURCES,
    PE_IMPORTS,
    PE_EXPORTS,
    PE_SIGNERS,
    PE_SIGNATURE_DETAILS, /* What needs a digest of the file, or more than one certificate. */
};

enum pe_directory {
    PE_DIRECTORY_EXPORTS = 0,
    PE_DIRECTORY_IMPORTS = 1,
    PE_DIRECTORY_RESOURCES = 2,
    PE_DIRECTORY_SECURITY = 4,
    PE_DIRECTORY_DEBUG = 6,
    PE_DIRECTORY_DELAYED_IMPORTS = 13,
};

enum {
    PE_CHECKSUM_AT = 88 /* From the PE signature. */
};

struct pe_image {
    struct yara_file *file;
    struct yara_layout layout;
    uint64_t header;      /* The offset of the PE signature. */
    uint64_t directories; /* That of the table of directories. */
    uint64_t sections;    /* That of the table of sections, which may not fit in the file. */
    unsigned section_count;
};

/* Returns false if the input is no PE file. */
bool pe_open(struct yara_file *file, struct pe_image *pe);

static inline uint64_t pe_u16(const struct pe_image *pe, uint64_t offset)
{
    return yara_read(&pe->layout, offset, 2);
}

static inline uint64_t pe_u32(const struct pe_image *pe, uint64_t offset)
{
    return yara_read(&pe->layout, offset, 4);
}

/* PE_NOWHERE never fits. */
static inline bool pe_fits(const struct pe_image *pe, uint64_t offset, uint64_t size)
{
    return yara_fits(pe->layout.input, offset, size);
}

#define PE_NOWHERE UINT64_MAX

/* The offset in the file of a relative virtual address, or PE_NOWHERE. */
uint64_t pe_offset(const struct pe_image *pe, uint64_t rva);

static inline struct yara_value pe_offset_value(uint64_t offset)
{
    return offset == PE_NOWHERE ? yara_undefined() : yara_integer((int64_t)offset);
}

/* The offset of a directory's contents, or PE_NOWHERE, and the size that the file claims for it. */
uint64_t pe_directory(const struct pe_image *pe, enum pe_directory directory, uint64_t *size);

/* The readers of the parts. */
void pe_read_headers(const struct pe_image *pe, struct yara_object *root);
void pe_read_rich(const struct pe_image *pe, struct yara_object *root);
void pe_read_debug(const struct pe_image *pe, struct yara_object *root);
void pe_read_resources(const struct pe_image *pe, struct yara_object *root);
void pe_read_imports(const struct pe_image *pe, struct yara_object *root);
void pe_read_exports(const struct pe_image *pe, struct yara_object *root);
void pe_read_signatures(const struct pe_image *pe, struct yara_object *root, bool details);

/* The functions, which pe.c lists with their arguments. */
struct yara_value pe_section_index(const struct yara_call *call);
struct yara_value pe_rva_to_offset(const struct yara_call *call);
struct yara_value pe_calculate_checksum(const struct yara_call *call);
struct yara_value pe_count_rich_tools(const struct yara_call *call); /* Variant 1: by tool first. */
struct yara_value pe_has_language(const struct yara_call *call);     /* The variant is a mask. */
struct yara_value pe_imports(const struct yara_call *call);    /* Variant 1: tables are chosen. */
struct yara_value pe_import_rva(const struct yara_call *call); /* Variant 1: delayed. */
struct yara_value pe_imphash(const struct yara_call *call);
struct yara_value pe_exports(const struct yara_call *call); /* Variant 1: gives the index. */
#endif
