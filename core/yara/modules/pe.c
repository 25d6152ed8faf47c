/* The fields of the module `pe`. The places of those in the root count from the PE signature. */
#include "core/yara/modules/pe.h"

#include "core/yara/modules/constants.h"

enum {
    DLL_FLAG = 0x2000
};

static const struct yara_field byte_version_fields[] = {
    {"major", YARA_INTEGER, .in32 = {0, 1}},
    {"minor", YARA_INTEGER, .in32 = {1, 1}},
    {0},
};

static const struct yara_field version_fields[] = {
    {"major", YARA_INTEGER, .in32 = {0, 2}},
    {"minor", YARA_INTEGER, .in32 = {2, 2}},
    {0},
};

static const struct yara_field directory_fields[] = {
    {"virtual_address", YARA_INTEGER, .in32 = {0, 4}},
    {"size", YARA_INTEGER, .in32 = {4, 4}},
    {0},
};

static const struct yara_field section_fields[] = {
    {"name", .type = YARA_STRING},
    {"full_name", .type = YARA_STRING},
    {"virtual_size", YARA_INTEGER, .in32 = {8, 4}},
    {"virtual_address", YARA_INTEGER, .in32 = {12, 4}},
    {"raw_data_size", YARA_INTEGER, .in32 = {16, 4}},
    {"raw_data_offset", YARA_INTEGER, .in32 = {20, 4}},
    {"pointer_to_relocations", YARA_INTEGER, .in32 = {24, 4}},
    {"pointer_to_line_numbers", YARA_INTEGER, .in32 = {28, 4}},
    {"number_of_relocations", YARA_INTEGER, .in32 = {32, 2}},
    {"number_of_line_numbers", YARA_INTEGER, .in32 = {34, 2}},
    {"characteristics", YARA_INTEGER, .in32 = {36, 4}},
    {0},
};

static const struct yara_field overlay_fields[] = {
    {"offset", .type = YARA_INTEGER},
    {"size", .type = YARA_INTEGER},
    {0},
};

static const struct yara_field rich_fields[] = {
    {"offset", .type = YARA_INTEGER},
    {"length", .type = YARA_INTEGER},
    {"key", .type = YARA_INTEGER},
    {"raw_data", .type = YARA_STRING},
    {"clear_data", .type = YARA_STRING},
    {"version_data", .type = YARA_STRING},
    {"version", YARA_INTEGER, .takes = "i", pe_count_rich_tools},
    {"version", YARA_INTEGER, .takes = "ii", pe_count_rich_tools},
    {"toolid", YARA_INTEGER, .takes = "i", pe_count_rich_tools, 1},
    {"toolid", YARA_INTEGER, .takes = "ii", pe_count_rich_tools, 1},
    {0},
};

static const struct yara_field resource_fields[] = {
    {"rva", YARA_INTEGER, .in32 = {0, 4}},
    {"length", YARA_INTEGER, .in32 = {4, 4}},
    {"offset", .type = YARA_INTEGER},
    {"type", .type = YARA_INTEGER},
    {"id", .type = YARA_INTEGER},
    {"language", .type = YARA_INTEGER},
    {"type_string", .type = YARA_STRING},
    {"name_string", .type = YARA_STRING},
    {"language_string", .type = YARA_STRING},
    {0},
};

static const struct yara_field entry_fields[] = {
    {"key", .type = YARA_STRING},
    {"value", .type = YARA_STRING},
    {0},
};

static const struct yara_field function_fields[] = {
    {"name", .type = YARA_STRING},
    {"ordinal", .type = YARA_INTEGER},
    {"rva", .type = YARA_INTEGER},
    {0},
};

static const struct yara_field library_fields[] = {
    {"library_name", .type = YARA_STRING},
    {"functions", YARA_ARRAY, .members = function_fields},
    {"number_of_functions", .type = YARA_INTEGER},
    {0},
};

static const struct yara_field export_fields[] = {
    {"name", .type = YARA_STRING},         {"ordinal", .type = YARA_INTEGER},
    {"rva", .type = YARA_INTEGER},         {"offset", .type = YARA_INTEGER},
    {"forward_name", .type = YARA_STRING}, {0},
};

/* clang-format off */
#define CERTIFICATE_FIELDS \
    {"subject", .type = YARA_STRING}, \
    {"issuer", .type = YARA_STRING}, \
    {"serial", .type = YARA_STRING}, \
    {"thumbprint", .type = YARA_STRING}, \
    {"version", .type = YARA_INTEGER}, \
    {"algorithm", .type = YARA_STRING}, \
    {"algorithm_oid", .type = YARA_STRING}, \
    {"not_before", .type = YARA_INTEGER}, \
    {"not_after", .type = YARA_INTEGER}
/* clang-format on */

static const struct yara_field certificate_fields[] = {CERTIFICATE_FIELDS, {0}};

static const struct yara_field signer_fields[] = {
    {"program_name", .type = YARA_STRING},     {"digest", .type = YARA_STRING},
    {"digest_alg", .type = YARA_STRING},       {"chain", YARA_ARRAY, .members = certificate_fields},
    {"length_of_chain", .type = YARA_INTEGER}, {0},
};

static struct yara_value valid_on(const struct yara_call *call)
{
    struct yara_value from = yara_get(call->owner, "not_before");
    int64_t time = call->args[0].integer, until = yara_get(call->owner, "not_after").integer;
    return from.state == YARA_DEFINED ? yara_integer(from.integer <= time && time <= until) : from;
}

static const struct yara_field signature_fields[] = {
    CERTIFICATE_FIELDS,
    {"valid_on", YARA_INTEGER, .takes = "i", valid_on},
    {"verified", YARA_INTEGER, .part = PE_SIGNATURE_DETAILS, .is_heavy = true},
    {"digest_alg", YARA_STRING, .part = PE_SIGNATURE_DETAILS},
    {"digest", YARA_STRING, .part = PE_SIGNATURE_DETAILS},
    {"file_digest", YARA_STRING, .part = PE_SIGNATURE_DETAILS, .is_heavy = true},
    {"certificates", YARA_ARRAY, .part = PE_SIGNATURE_DETAILS, certificate_fields},
    {"number_of_certificates", YARA_INTEGER, .part = PE_SIGNATURE_DETAILS},
    {"signer_info", YARA_STRUCT, .part = PE_SIGNATURE_DETAILS, signer_fields},
    {"countersignatures", .type = YARA_UNSUPPORTED},
    {"number_of_countersignatures", .type = YARA_UNSUPPORTED},
    {0},
};

static struct yara_value is_dll(const struct yara_call *call)
{
    struct yara_value flags = yara_get(call->owner, "characteristics");
    flags.integer &= DLL_FLAG;
    return flags;
}

/* The variant is the number of bits that is asked for. */
static struct yara_value has_bits(const struct yara_call *call)
{
    struct pe_image pe;
    if (!pe_open(call->file, &pe))
        return yara_undefined();
    return yara_integer(pe.layout.is_64bit == (call->function->variant == 64));
}

static const struct yara_field fields[] = {
    {"is_pe", .type = YARA_INTEGER},
    {"machine", YARA_INTEGER, .in32 = {4, 2}},
    {"number_of_sections", YARA_INTEGER, .in32 = {6, 2}},
    {"timestamp", YARA_INTEGER, .in32 = {8, 4}},
    {"pointer_to_symbol_table", YARA_INTEGER, .in32 = {12, 4}},
    {"number_of_symbols", YARA_INTEGER, .in32 = {16, 4}},
    {"size_of_optional_header", YARA_INTEGER, .in32 = {20, 2}},
    {"characteristics", YARA_INTEGER, .in32 = {22, 2}},
    {"opthdr_magic", YARA_INTEGER, .in32 = {24, 2}},
    {"linker_version", YARA_STRUCT, .members = byte_version_fields},
    {"size_of_code", YARA_INTEGER, .in32 = {28, 4}},
    {"size_of_initialized_data", YARA_INTEGER, .in32 = {32, 4}},
    {"size_of_uninitialized_data", YARA_INTEGER, .in32 = {36, 4}},
    {"entry_point_raw", YARA_INTEGER, .in32 = {40, 4}},
    {"entry_point", .type = YARA_INTEGER},
    {"base_of_code", YARA_INTEGER, .in32 = {44, 4}},
    {"base_of_data", .type = YARA_INTEGER},
    {"image_base", YARA_INTEGER, {52, 4}, .in64 = {48, 8}},
    {"section_alignment", YARA_INTEGER, .in32 = {56, 4}},
    {"file_alignment", YARA_INTEGER, .in32 = {60, 4}},
    {"os_version", YARA_STRUCT, .members = version_fields},
    {"image_version", YARA_STRUCT, .members = version_fields},
    {"subsystem_version", YARA_STRUCT, .members = version_fields},
    {"win32_version_value", YARA_INTEGER, .in32 = {76, 4}},
    {"size_of_image", YARA_INTEGER, .in32 = {80, 4}},
    {"size_of_headers", YARA_INTEGER, .in32 = {84, 4}},
    {"checksum", YARA_INTEGER, .in32 = {PE_CHECKSUM_AT, 4}},
    {"subsystem", YARA_INTEGER, .in32 = {92, 2}},
    {"dll_characteristics", YARA_INTEGER, .in32 = {94, 2}},
    {"size_of_stack_reserve", YARA_INTEGER, {96, 4}, .in64 = {96, 8}},
    {"size_of_stack_commit", YARA_INTEGER, {100, 4}, .in64 = {104, 8}},
    {"size_of_heap_reserve", YARA_INTEGER, {104, 4}, .in64 = {112, 8}},
    {"size_of_heap_commit", YARA_INTEGER, {108, 4}, .in64 = {120, 8}},
    {"loader_flags", YARA_INTEGER, {112, 4}, .in64 = {128, 4}},
    {"number_of_rva_and_sizes", YARA_INTEGER, {116, 4}, .in64 = {132, 4}},
    {"data_directories", YARA_ARRAY, .members = directory_fields},
    {"sections", YARA_ARRAY, .members = section_fields},
    {"overlay", YARA_STRUCT, .members = overlay_fields},
    {"is_dll", YARA_INTEGER, .takes = "", is_dll},
    {"is_32bit", YARA_INTEGER, .takes = "", has_bits, 32},
    {"is_64bit", YARA_INTEGER, .takes = "", has_bits, 64},
    {"section_index", YARA_INTEGER, .takes = "s", pe_section_index},
    {"section_index", YARA_INTEGER, .takes = "i", pe_section_index},
    {"rva_to_offset", YARA_INTEGER, .takes = "i", pe_rva_to_offset},
    {"calculate_checksum", YARA_INTEGER, .takes = "", pe_calculate_checksum, .is_heavy = true},

    {"rich_signature", YARA_STRUCT, .part = PE_RICH, rich_fields},
    {"pdb_path", YARA_STRING, .part = PE_DEBUG},

    {"resources", YARA_ARRAY, .part = PE_RESOURCES, resource_fields},
    {"number_of_resources", YARA_INTEGER, .part = PE_RESOURCES},
    {"resource_timestamp", YARA_INTEGER, .part = PE_RESOURCES},
    {"resource_version", YARA_STRUCT, .part = PE_RESOURCES, version_fields},
    {"version_info", YARA_DICTIONARY, .part = PE_RESOURCES, entry_fields},
    {"version_info_list", YARA_ARRAY, .part = PE_RESOURCES, entry_fields},
    {"number_of_version_infos", YARA_INTEGER, .part = PE_RESOURCES},
    {"locale", YARA_INTEGER, .part = PE_RESOURCES, .takes = "i", pe_has_language, 0xffff},
    {"language", YARA_INTEGER, .part = PE_RESOURCES, .takes = "i", pe_has_language, 0xff},

    {"import_details", YARA_ARRAY, .part = PE_IMPORTS, library_fields},
    {"delayed_import_details", YARA_ARRAY, .part = PE_IMPORTS, library_fields},
    {"number_of_imports", YARA_INTEGER, .part = PE_IMPORTS},
    {"number_of_imported_functions", YARA_INTEGER, .part = PE_IMPORTS},
    {"number_of_delayed_imports", YARA_INTEGER, .part = PE_IMPORTS},
    {"number_of_delayed_imported_functions", YARA_INTEGER, .part = PE_IMPORTS},
    {"imports", YARA_INTEGER, .part = PE_IMPORTS, .takes = "s", pe_imports},
    {"imports", YARA_INTEGER, .part = PE_IMPORTS, .takes = "ss", pe_imports},
    {"imports", YARA_INTEGER, .part = PE_IMPORTS, .takes = "si", pe_imports},
    {"imports", YARA_INTEGER, .part = PE_IMPORTS, .takes = "rr", pe_imports},
    {"imports", YARA_INTEGER, .part = PE_IMPORTS, .takes = "is", pe_imports, 1},
    {"imports", YARA_INTEGER, .part = PE_IMPORTS, .takes = "iss", pe_imports, 1},
    {"imports", YARA_INTEGER, .part = PE_IMPORTS, .takes = "isi", pe_imports, 1},
    {"imports", YARA_INTEGER, .part = PE_IMPORTS, .takes = "irr", pe_imports, 1},
    {"import_rva", YARA_INTEGER, .part = PE_IMPORTS, .takes = "ss", pe_import_rva},
    {"import_rva", YARA_INTEGER, .part = PE_IMPORTS, .takes = "si", pe_import_rva},
    {"delayed_import_rva", YARA_INTEGER, .part = PE_IMPORTS, .takes = "ss", pe_import_rva, 1},
    {"delayed_import_rva", YARA_INTEGER, .part = PE_IMPORTS, .takes = "si", pe_import_rva, 1},
    {"imphash", YARA_STRING, .part = PE_IMPORTS, .takes = "", pe_imphash, .is_heavy = true},

    {"export_details", YARA_ARRAY, .part = PE_EXPORTS, export_fields},
    {"number_of_exports", YARA_INTEGER, .part = PE_EXPORTS},
    {"dll_name", YARA_STRING, .part = PE_EXPORTS},
    {"export_timestamp", YARA_INTEGER, .part = PE_EXPORTS},
    {"exports", YARA_INTEGER, .part = PE_EXPORTS, .takes = "s", pe_exports},
    {"exports", YARA_INTEGER, .part = PE_EXPORTS, .takes = "r", pe_exports},
    {"exports", YARA_INTEGER, .part = PE_EXPORTS, .takes = "i", pe_exports},
    {"exports_index", YARA_INTEGER, .part = PE_EXPORTS, .takes = "s", pe_exports, 1},
    {"exports_index", YARA_INTEGER, .part = PE_EXPORTS, .takes = "r", pe_exports, 1},
    {"exports_index", YARA_INTEGER, .part = PE_EXPORTS, .takes = "i", pe_exports, 1},

    {"signatures", YARA_ARRAY, .part = PE_SIGNERS, signature_fields},
    {"number_of_signatures", YARA_INTEGER, .part = PE_SIGNERS},
    {"is_signed", YARA_INTEGER, .part = PE_SIGNATURE_DETAILS, .is_heavy = true},
    {0},
};

static void read_pe(struct yara_file *file, struct yara_object *root, unsigned part)
{
    static void (*const readers[])(const struct pe_image *, struct yara_object *) = {
        [PE_HEADERS] = pe_read_headers, [PE_RICH] = pe_read_rich,
        [PE_DEBUG] = pe_read_debug,     [PE_RESOURCES] = pe_read_resources,
        [PE_IMPORTS] = pe_read_imports, [PE_EXPORTS] = pe_read_exports,
    };
    struct pe_image pe;
    bool is_pe = pe_open(file, &pe);
    yara_set_integer(root, "is_pe", is_pe);
    if (is_pe && part < ARRAY_LEN(readers))
        readers[part](&pe, root);
    else if (is_pe)
        pe_read_signatures(&pe, root, part == PE_SIGNATURE_DETAILS);
}

const struct yara_module yara_pe_module = {"pe", fields, yara_pe_constants, read_pe};
