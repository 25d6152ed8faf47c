/* Reads the input as a PE and as an ELF file: every part, every byte of every string, and every
 * function that takes numbers, names or nothing. */
#include "core/yara/modules/module.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len);

static volatile uint8_t sink;

static void visit(struct yara_file *file, struct yara_object *object)
{
    for (size_t i = 0; object->fields[i].name; i++) {
        const struct yara_field *field = &object->fields[i];
        struct yara_value value = object->values[i];
        if (field->call && !strchr(field->takes, 'r')) {
            struct yara_call call = {.file = file, .function = field, .owner = object};
            for (size_t k = 0; field->takes[k]; k++)
                call.args[k] =
                    field->takes[k] == 's' ? yara_text(span_of("KERNEL32.dll")) : yara_integer(3);
            value = yara_file_call(&call);
        }
        if (value.state != YARA_DEFINED)
            continue;
        if (field->type == YARA_STRUCT)
            visit(file, value.object);
        for (uint32_t k = 0; k < value.len; k++) {
            if (field->type == YARA_STRING)
                sink = value.bytes[k];
            else
                visit(file, value.items[k]);
        }
    }
}

static void read_all(struct yara_file *file, unsigned module)
{
    bool whole = true;
    for (const struct yara_field *field = yara_modules[module]->fields; whole && field->name;
         field++)
        whole = yara_file_read(file, module, 0) && yara_file_read(file, module, field->part);
    if (whole)
        visit(file, file->roots[module]);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
    struct yara_meter meter = {.limit = 1 << 20};
    struct yara_matcher matcher = {.meter = &meter};
    struct yara_file file = {.matcher = &matcher};
    yara_file_begin(&file, (struct span){data, len});
    for (unsigned module = 0; module < YARA_MODULE_COUNT; module++)
        if (yara_modules[module] == &yara_pe_module || yara_modules[module] == &yara_elf_module)
            read_all(&file, module);
    sink =
        (uint8_t)(yara_pe_entrypoint(file.input).integer ^ yara_elf_entrypoint(file.input).integer);
    yara_file_fini(&file);
    return 0;
}
