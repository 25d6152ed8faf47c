#include "config/value.h"

#include <errno.h>
#include <strings.h>

#include "core/base/util.h"

struct value_unit {
    const char *name;
    uint64_t factor;
};

/* Reads a number and one of the units, in either case. False also when the product overflows. */
static bool read_scaled(const char *text, int base, const struct value_unit *units, size_t count,
                        uint64_t *out)
{
    char *end;
    errno = 0;
    uint64_t number = strtoull(text, &end, base);
    if (!ascii_is_digit((uint8_t)text[0]) || errno)
        return false;
    end += strspn(end, " \t");
    for (size_t i = 0; i < count; i++) {
        if (strcasecmp(end, units[i].name) == 0)
            return !__builtin_mul_overflow(number, units[i].factor, out);
    }
    return false;
}

static const struct value_unit no_unit = {"", 1};

bool value_flag(const char *text, bool *out)
{
    static const char *const words[] = {"no", "yes", "false", "true", "off", "on", "0", "1"};
    for (size_t i = 0; i < ARRAY_LEN(words); i++) {
        if (strcasecmp(text, words[i]) == 0) {
            *out = i % 2;
            return true;
        }
    }
    return false;
}

bool value_number(const char *text, uint64_t *out)
{
    return read_scaled(text, 10, &no_unit, 1, out);
}

bool value_bytes(const char *text, uint64_t *out)
{
    static const struct value_unit units[] = {
        {"", 1},          {"B", 1},        {"K", 1 << 10},   {"KB", 1 << 10},
        {"KiB", 1 << 10}, {"M", 1 << 20},  {"MB", 1 << 20},  {"MiB", 1 << 20},
        {"G", 1 << 30},   {"GB", 1 << 30}, {"GiB", 1 << 30},
    };
    return read_scaled(text, 10, units, ARRAY_LEN(units), out);
}

bool value_duration(const char *text, uint64_t *out)
{
    static const struct value_unit units[] = {
        {"", 1000}, {"ms", 1}, {"s", 1000}, {"m", 60000}, {"min", 60000}, {"h", 3600000},
    };
    return read_scaled(text, 10, units, ARRAY_LEN(units), out);
}

bool value_mode(const char *text, uint64_t *out)
{
    return read_scaled(text, 8, &no_unit, 1, out) && *out <= 0777;
}
