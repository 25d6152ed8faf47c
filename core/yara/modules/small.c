/* The modules `time`, `string` and `console`, which read nothing of the input. */
#include <errno.h>
#include <time.h>

#include "core/yara/modules/module.h"

static struct yara_value now(const struct yara_call *call)
{
    return yara_integer(time(NULL));
}

static const struct yara_field time_fields[] = {{"now", YARA_INTEGER, .takes = "", now}, {0}};
const struct yara_module yara_time_module = {"time", .fields = time_fields};

static struct yara_value to_int(const struct yara_call *call)
{
    struct span text = yara_span(call->args[0]);
    int64_t base = call->function->takes[1] ? call->args[1].integer : 0;
    if (base < 0 || base == 1 || base > 36 || !yara_file_spend(call->file, 8 + text.len))
        return yara_undefined();
    char *digits = strndup((const char *)text.data, text.len), *end;
    if (!digits) {
        yara_meter_nomem(call->file->matcher->meter);
        return yara_unknown();
    }
    errno = 0;
    int64_t number = strtoll(digits, &end, (int)base);
    bool whole = !errno && end > digits && !*end;
    free(digits);
    return whole ? yara_integer(number) : yara_undefined();
}

static struct yara_value length(const struct yara_call *call)
{
    return yara_integer(call->args[0].len);
}

static const struct yara_field string_fields[] = {
    {"to_int", YARA_INTEGER, .takes = "s", to_int},
    {"to_int", YARA_INTEGER, .takes = "si", to_int},
    {"length", YARA_INTEGER, .takes = "s", length},
    {0},
};
const struct yara_module yara_string_module = {"string", .fields = string_fields};

/* A daemon has no console, so these only give the truth that conditions expect of them. */
static struct yara_value discard(const struct yara_call *call)
{
    return yara_integer(1);
}

static const struct yara_field console_fields[] = {
    {"log", YARA_INTEGER, .takes = "s", discard},
    {"log", YARA_INTEGER, .takes = "i", discard},
    {"log", YARA_INTEGER, .takes = "f", discard},
    {"log", YARA_INTEGER, .takes = "ss", discard},
    {"log", YARA_INTEGER, .takes = "si", discard},
    {"log", YARA_INTEGER, .takes = "sf", discard},
    {"hex", YARA_INTEGER, .takes = "i", discard},
    {"hex", YARA_INTEGER, .takes = "si", discard},
    {0},
};
const struct yara_module yara_console_module = {"console", .fields = console_fields};
