/* The values of conditions, and what a module such as `pe` gives them.
 *
 * A module is a table of fields, against which conditions are checked when they are compiled. Its
 * values are read from the input in parts, such as the imports, and each part only when a condition
 * first asks for one of its fields. A field that nothing sets is undefined. */
#ifndef RIFFLE_YARA_MODULE_H
#define RIFFLE_YARA_MODULE_H
#include "core/yara/strings/matcher.h"

enum yara_type {
    YARA_INTEGER,
    YARA_FLOAT,
    YARA_STRING,
    YARA_BOOLEAN,
    YARA_REGEX,
    YARA_STRUCT,
    YARA_ARRAY,       /* Of structs. */
    YARA_DICTIONARY,  /* Of strings. It is stored as an array of structs with a key and a value. */
    YARA_UNSUPPORTED, /* YARA has the field and riffle does not. */
};

enum yara_state {
    YARA_UNDEFINED,
    YARA_DEFINED,
    YARA_UNKNOWN, /* A limit was passed, so it could be anything. */
};

/* The type is known from the expression. All zero is undefined. */
struct yara_value {
    union {
        int64_t integer; /* Also a boolean. */
        double real;
        const uint8_t *bytes;
        const struct yara_pattern *regex;
        struct yara_object *object;
        struct yara_object **items;
    };
    uint32_t len;   /* Of a string or an array. */
    uint32_t state; /* An enum yara_state. */
};

static inline struct yara_value yara_undefined(void)
{
    return (struct yara_value){.state = YARA_UNDEFINED};
}

static inline struct yara_value yara_unknown(void)
{
    return (struct yara_value){.state = YARA_UNKNOWN};
}

static inline struct yara_value yara_integer(int64_t integer)
{
    return (struct yara_value){.integer = integer, .state = YARA_DEFINED};
}

static inline struct yara_value yara_float(double real)
{
    return (struct yara_value){.real = real, .state = YARA_DEFINED};
}

/* Borrows the bytes. Without any pointer to them it is undefined. */
static inline struct yara_value yara_text(struct span text)
{
    return (struct yara_value){.bytes = text.data,
                               .len = yara_length_cap(text.len),
                               .state = text.data ? YARA_DEFINED : YARA_UNDEFINED};
}

static inline struct span yara_span(struct yara_value text)
{
    return (struct span){text.bytes, text.len};
}

static inline struct yara_value yara_of_answer(enum yara_answer answer)
{
    return answer == YARA_UNDECIDED ? yara_unknown() : yara_integer(answer == YARA_YES);
}

/* ---- Declaring a module ---- */

enum {
    YARA_MAX_ARGUMENTS = 3,
    YARA_MAX_PARTS = 16,
};

struct yara_file;
struct yara_field;

/* A call of a module's function. All arguments are defined. */
struct yara_call {
    struct yara_file *file;
    const struct yara_field *function;
    struct yara_object *owner; /* The struct that the function is a member of. */
    struct yara_value args[YARA_MAX_ARGUMENTS];
};

/* Where an integer lies within a record of a file. */
struct yara_place {
    uint8_t offset, size;
};

/* A table of these ends with a row that has no name. The forms of a function are neighbours. */
struct yara_field {
    const char *name;
    enum yara_type type;              /* For a function, that of its result. */
    struct yara_place in32, in64;     /* For yara_object_read(). in64 is in32 unless it is given. */
    uint8_t part;                     /* Must be read before the field has its value. */
    const struct yara_field *members; /* Of a struct, or of the items of an array. */
    const char *takes; /* A function's arguments: integer, float, string, regex or boolean. */
    struct yara_value (*call)(const struct yara_call *call);
    int variant;   /* Tells apart the functions that share a `call`. */
    bool is_heavy; /* It may read the whole input, so cheaper tests should come first. */
};

struct yara_constant {
    const char *name;
    int64_t value;
};

struct yara_module {
    const char *name;
    const struct yara_field *fields;       /* NULL for a module that riffle lacks. */
    const struct yara_constant *constants; /* Ends as `fields` does. May be NULL. */
    /* Sets the fields of one part. Part 0 is read before any other. May be NULL. */
    void (*read)(struct yara_file *file, struct yara_object *root, unsigned part);
};

enum {
    YARA_MODULE_COUNT = 7 /* Those that riffle has. They come first in the list. */
};

extern const struct yara_module *const yara_modules[]; /* Ends with NULL. */
extern const struct yara_module yara_pe_module, yara_elf_module, yara_math_module, yara_hash_module,
    yara_time_module, yara_string_module, yara_console_module;

/* ---- Reading an input ---- */

struct yara_object {
    const struct yara_field *fields;
    struct yara_value values[]; /* One for each field. */
};

/* What the modules know of one input. Set `matcher`, and leave the rest zero. */
struct yara_file {
    struct yara_matcher *matcher;
    struct span input;
    struct arena arena; /* Holds every object and string until the next input. */
    struct strmap memo; /* The results of heavy functions. */
    struct yara_value *results;
    size_t result_count, result_capacity;
    struct yara_object *roots[YARA_MODULE_COUNT];
    uint16_t parts_read[YARA_MODULE_COUNT], parts_cut_short[YARA_MODULE_COUNT]; /* Bit sets. */
    bool cut_short; /* A limit has kept something out of the part that is being read. */
};

void yara_file_begin(struct yara_file *file, struct span input);
void yara_file_fini(struct yara_file *file);

/* Reads a part unless that has been done. Returns false if a limit left it incomplete. */
bool yara_file_read(struct yara_file *file, unsigned module, unsigned part);

/* Calls a function. A heavy one is called only once for the same integer arguments. */
struct yara_value yara_file_call(const struct yara_call *call);

/* Counts the work of a reader or a function, which must stop if this returns false. */
bool yara_file_spend(struct yara_file *file, uint64_t units);

/* Memory that lasts as long as the input's objects. NULL if there is none, or past a limit. */
void *yara_file_alloc(struct yara_file *file, size_t size);

/* Copies of a text, and of bytes written in hex digits. Both are unknown when out of memory. */
struct yara_value yara_file_copy(struct yara_file *file, const char *text);
struct yara_value yara_file_hex(struct yara_file *file, const uint8_t *bytes, size_t len);

/* These name a field, which must exist. They accept the NULL that stands for an object that could
 * not be made, so readers need not check. */
size_t yara_field_index(const struct yara_field *fields, const char *name);
struct yara_value yara_get(const struct yara_object *object, const char *name);
void yara_set(struct yara_object *object, const char *name, struct yara_value value);
void yara_set_integer(struct yara_object *object, const char *name, uint64_t value);
/* Returns a struct's member, which is made if it is not there yet. */
struct yara_object *yara_member(struct yara_file *file, struct yara_object *object,
                                const char *name);
/* Adds an item to an array or a dictionary. */
struct yara_object *yara_append(struct yara_file *file, struct yara_object *object,
                                const char *name);

/* How a file stores its integers. */
struct yara_layout {
    struct span input;
    bool is_64bit, big_endian;
};

static inline bool yara_fits(struct span input, uint64_t offset, uint64_t size)
{
    return offset <= input.len && size <= input.len - offset;
}

/* Reads up to eight bytes. Gives 0 unless they all lie in the input, so no reader can leave it. */
static inline uint64_t yara_read(const struct yara_layout *layout, uint64_t offset, unsigned size)
{
    uint64_t value = 0;
    for (unsigned i = 0; yara_fits(layout->input, offset, size) && i < size; i++)
        value = value << 8 | layout->input.data[offset + (layout->big_endian ? i : size - 1 - i)];
    return value;
}

/* The bytes from the offset up to a NUL, the input's end or the limit. */
struct span yara_read_string(struct span input, uint64_t offset, size_t limit);

/* Sets each field that has a place from the record at the offset. */
void yara_object_read(struct yara_object *object, const struct yara_layout *layout,
                      uint64_t offset);

/* The bytes that a function is about: its first argument if that is a string, or else those that
 * two arguments from `first` give by offset and length, cut off at the input's end. Without such
 * arguments it is the whole input. Returns false if the range does not start in the input. */
bool yara_call_subject(const struct yara_call *call, size_t first, struct span *out);

/* The MD5 of the bytes, in hex digits. */
struct yara_value yara_md5(struct yara_file *file, struct span bytes);

/* The old keyword `entrypoint`, for each kind of program. */
struct yara_value yara_pe_entrypoint(struct span input);
struct yara_value yara_elf_entrypoint(struct span input);
#endif
