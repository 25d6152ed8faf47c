/* The list of modules, and the objects that hold their values. */
#include "core/yara/modules/module.h"

#include <math.h>

enum {
    UNCOUNTED_BYTES = 256 << 10,
    MAX_ARENA_BYTES = 256 << 20, /* For the values of one input. */
};

const struct yara_module *const yara_modules[] = {
    &yara_pe_module,
    &yara_elf_module,
    &yara_math_module,
    &yara_hash_module,
    &yara_time_module,
    &yara_string_module,
    &yara_console_module,
    /* Those of YARA, YARA-X and the services that run them. A file may import them, and the rules
     * that use them are skipped. */
    &(const struct yara_module){.name = "androguard"},
    &(const struct yara_module){.name = "crx"},
    &(const struct yara_module){.name = "cuckoo"},
    &(const struct yara_module){.name = "dex"},
    &(const struct yara_module){.name = "dotnet"},
    &(const struct yara_module){.name = "lnk"},
    &(const struct yara_module){.name = "macho"},
    &(const struct yara_module){.name = "magic"},
    &(const struct yara_module){.name = "tests"},
    &(const struct yara_module){.name = "vt"},
    NULL,
};

/* ---- Files ---- */

void yara_file_begin(struct yara_file *file, struct span input)
{
    arena_reset(&file->arena);
    strmap_fini(&file->memo);
    *file = (struct yara_file){file->matcher, input, file->arena, .results = file->results,
                               .result_capacity = file->result_capacity};
}

void yara_file_fini(struct yara_file *file)
{
    arena_fini(&file->arena);
    strmap_fini(&file->memo);
    free(file->results);
}

bool yara_file_spend(struct yara_file *file, uint64_t units)
{
    file->cut_short |= !yara_spend(file->matcher->meter, units);
    return !file->cut_short;
}

void *yara_file_alloc(struct yara_file *file, size_t size)
{
    bool allowed = size < MAX_ARENA_BYTES && file->arena.bytes < MAX_ARENA_BYTES - size;
    void *memory = allowed && (file->arena.bytes + size < UNCOUNTED_BYTES ||
                               yara_meter_charge(file->matcher->meter, size))
                       ? arena_alloc(&file->arena, size)
                       : NULL;
    if (!allowed)
        file->matcher->meter->reason = "the file's tables passed the limit on memory";
    else if (!memory)
        yara_meter_nomem(file->matcher->meter);
    file->cut_short |= !memory;
    return memory;
}

static struct yara_object *object_new(struct yara_file *file, const struct yara_field *fields)
{
    size_t count = 0;
    while (fields[count].name)
        count++;
    struct yara_object *object =
        yara_file_alloc(file, sizeof *object + count * sizeof *object->values);
    if (object) {
        object->fields = fields;
        memset(object->values, 0, count * sizeof *object->values);
    }
    return object;
}

bool yara_file_read(struct yara_file *file, unsigned number, unsigned part)
{
    assert(number < YARA_MODULE_COUNT && part < YARA_MAX_PARTS);
    const struct yara_module *module = yara_modules[number];
    if (!(file->parts_read[number] >> part & 1)) {
        /* A rule that has no work left must not spoil the part for the others. */
        if (!yara_spend(file->matcher->meter, 1))
            return false;
        file->cut_short = false;
        if (!part)
            file->roots[number] = object_new(file, module->fields);
        if (module->read && file->roots[number])
            module->read(file, file->roots[number], part);
        file->parts_read[number] |= (uint16_t)(1 << part);
        file->parts_cut_short[number] |= (uint16_t)(file->cut_short << part);
    }
    if (!(file->parts_cut_short[number] >> part & 1))
        return true;
    file->matcher->meter->reason = "the file's tables are too large to read";
    return false;
}

struct yara_value yara_file_call(const struct yara_call *call)
{
    struct yara_file *file = call->file;
    const struct yara_field *function = call->function;
    int64_t numbers[YARA_MAX_ARGUMENTS] = {0};
    struct span key = {(const uint8_t *)numbers, sizeof numbers};
    bool remembered = function->is_heavy && !strpbrk(function->takes, "sr");
    for (size_t i = 0; remembered && function->takes[i]; i++)
        numbers[i] = call->args[i].integer;
    size_t known = remembered ? strmap_get(&file->memo, (uintptr_t)function, key) : STRMAP_ABSENT;
    if (known != STRMAP_ABSENT)
        return file->results[known];

    file->cut_short = false;
    struct yara_value result = function->call(call);
    if (file->cut_short)
        return yara_unknown();
    if (function->type == YARA_FLOAT && isnan(result.real))
        result = yara_undefined();
    /* A loop may make any number of calls, so only the first ones are remembered. */
    if (remembered && file->result_count < 4096 &&
        ARRAY_RESERVE(file->results, file->result_capacity, file->result_count + 1) &&
        strmap_put(&file->memo, (uintptr_t)function, key, file->result_count))
        file->results[file->result_count++] = result;
    return result;
}

struct yara_value yara_file_copy(struct yara_file *file, const char *text)
{
    size_t len = strlen(text);
    uint8_t *copy = yara_file_alloc(file, len + 1);
    return copy ? yara_text((struct span){memcpy(copy, text, len + 1), len}) : yara_unknown();
}

struct yara_value yara_file_hex(struct yara_file *file, const uint8_t *bytes, size_t len)
{
    uint8_t *digits = yara_file_alloc(file, 2 * len);
    for (size_t i = 0; digits && i < 2 * len; i++)
        digits[i] = (uint8_t) "0123456789abcdef"[bytes[i / 2] >> (i % 2 ? 0 : 4) & 15];
    return digits ? yara_text((struct span){digits, 2 * len}) : yara_unknown();
}

/* ---- Objects ---- */

size_t yara_field_index(const struct yara_field *fields, const char *name)
{
    size_t i = 0;
    while (fields[i].name[0] != name[0] || strcmp(fields[i].name, name) != 0) {
        i++;
        assert(fields[i].name);
    }
    return i;
}

struct yara_value yara_get(const struct yara_object *object, const char *name)
{
    return object ? object->values[yara_field_index(object->fields, name)] : yara_undefined();
}

void yara_set(struct yara_object *object, const char *name, struct yara_value value)
{
    if (object)
        object->values[yara_field_index(object->fields, name)] = value;
}

void yara_set_integer(struct yara_object *object, const char *name, uint64_t value)
{
    yara_set(object, name, yara_integer((int64_t)value));
}

struct yara_object *yara_member(struct yara_file *file, struct yara_object *object,
                                const char *name)
{
    if (!object)
        return NULL;
    size_t index = yara_field_index(object->fields, name);
    struct yara_value *value = &object->values[index];
    assert(object->fields[index].type == YARA_STRUCT);
    if (!value->object && (value->object = object_new(file, object->fields[index].members)))
        value->state = YARA_DEFINED;
    return value->object;
}

struct yara_object *yara_append(struct yara_file *file, struct yara_object *object,
                                const char *name)
{
    if (!object)
        return NULL;
    size_t index = yara_field_index(object->fields, name);
    struct yara_value *array = &object->values[index];
    assert(object->fields[index].type == YARA_ARRAY ||
           object->fields[index].type == YARA_DICTIONARY);
    /* The room is always the next power of two, so a length that is one means a full array. */
    if (!(array->len & (array->len - 1))) {
        size_t size = array->len * sizeof(struct yara_object *);
        struct yara_object **items = yara_file_alloc(file, size ? 2 * size : sizeof(void *));
        if (!items)
            return NULL;
        array->items = size ? memcpy(items, array->items, size) : items;
        array->state = YARA_DEFINED;
    }
    struct yara_object *item = object_new(file, object->fields[index].members);
    if (item)
        array->items[array->len++] = item;
    return item;
}

/* ---- Reading ---- */

struct span yara_read_string(struct span input, uint64_t offset, size_t limit)
{
    struct span text = span_head(span_from(input, offset), limit);
    return span_head(text, span_find(text, 0));
}

void yara_object_read(struct yara_object *object, const struct yara_layout *layout, uint64_t offset)
{
    for (size_t i = 0; object && object->fields[i].name; i++) {
        const struct yara_field *field = &object->fields[i];
        struct yara_place place = layout->is_64bit && field->in64.size ? field->in64 : field->in32;
        if (place.size)
            object->values[i] =
                yara_integer((int64_t)yara_read(layout, offset + place.offset, place.size));
    }
}

bool yara_call_subject(const struct yara_call *call, size_t first, struct span *out)
{
    const char *takes = call->function->takes + first;
    struct span input = call->file->input;
    if (*takes != 'i') {
        *out = *takes == 's' ? yara_span(call->args[first]) : input;
        return true;
    }
    int64_t offset = call->args[first].integer, length = call->args[first + 1].integer;
    if (offset < 0 || length < 0 || (uint64_t)offset >= input.len)
        return false;
    *out = span_head(span_from(input, (size_t)offset), (size_t)length);
    return true;
}
