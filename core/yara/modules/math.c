/* The module `math`: statistics of bytes, and a few functions of numbers. The arithmetic is done in
 * the order and the precision that YARA uses, since rules compare the results with constants. */
#include <inttypes.h>
#include <math.h>
#include <stdio.h>

#include "core/yara/modules/module.h"

enum statistic {
    ENTROPY,
    MEAN,
    DEVIATION,
    MODE,
    COUNT,
    PERCENTAGE,
};

/* Four tables take turns, so that a run of one byte does not wait on a single counter. */
static void count_bytes(struct span bytes, uint64_t counts[256])
{
    uint64_t tables[4][256] = {0};
    size_t i = 0;
    for (; i + 4 <= bytes.len; i += 4)
        for (size_t k = 0; k < 4; k++)
            tables[k][bytes.data[i + k]]++;
    for (; i < bytes.len; i++)
        tables[0][bytes.data[i]]++;
    for (unsigned c = 0; c < 256; c++)
        counts[c] = tables[0][c] + tables[1][c] + tables[2][c] + tables[3][c];
}

/* YARA takes the bytes of a string as signed in some functions, and those of the input never. */
static double byte_value(const struct yara_call *call, unsigned c)
{
    return call->function->takes[0] == 's' && c >= 128 ? (double)c - 256 : c;
}

static struct yara_value histogram_statistic(const struct yara_call *call)
{
    enum statistic statistic = call->function->variant;
    bool of_one_byte = statistic == COUNT || statistic == PERCENTAGE;
    struct span bytes;
    uint64_t counts[256];
    if ((of_one_byte && (uint64_t)call->args[0].integer > 255) ||
        !yara_call_subject(call, of_one_byte, &bytes) ||
        !yara_file_spend(call->file, 100 + bytes.len / 8))
        return yara_undefined();
    count_bytes(bytes, counts);
    if (statistic == COUNT)
        return yara_integer((int64_t)counts[call->args[0].integer]);
    if (statistic == PERCENTAGE)
        return yara_float(bytes.len ? (float)counts[call->args[0].integer] / (float)bytes.len
                                    : NAN);

    double sum = 0, total = (double)bytes.len;
    unsigned mode = 0;
    for (unsigned c = 0; c < 256; c++) {
        double count = (double)counts[c];
        mode = counts[c] > counts[mode] ? c : mode;
        if (statistic == ENTROPY && counts[c])
            sum -= count / total * log2(count / total);
        else if (statistic == MEAN)
            sum += byte_value(call, c) * count;
        else if (statistic == DEVIATION)
            sum += fabs(byte_value(call, c) - call->args[strlen(call->function->takes) - 1].real) *
                   count;
    }
    if (statistic == MODE)
        return yara_integer(mode);
    return yara_float(statistic == ENTROPY ? sum : bytes.len ? sum / total : NAN);
}

/* The correlation of each byte with the next, where the first follows the last. */
static struct yara_value serial_correlation(const struct yara_call *call)
{
    struct span bytes;
    if (!yara_call_subject(call, 0, &bytes) || !yara_file_spend(call->file, 1 + bytes.len / 2))
        return yara_undefined();
    double products = 0, sum = 0, squares = 0, count = (double)bytes.len;
    for (size_t i = 0; i < bytes.len; i++) {
        double value = byte_value(call, bytes.data[i]);
        products += value * byte_value(call, bytes.data[i + 1 < bytes.len ? i + 1 : 0]);
        sum += value;
        squares += value * value;
    }
    double spread = count * squares - sum * sum;
    return yara_float(spread == 0 ? -100000 : (count * products - sum * sum) / spread);
}

/* Takes each six bytes as a point in a square, and gives the relative error of the estimate of pi
 * that comes from the share of them inside its quarter circle. */
static struct yara_value monte_carlo_pi(const struct yara_call *call)
{
    struct span bytes;
    if (!yara_call_subject(call, 0, &bytes) || bytes.len < 6 ||
        !yara_file_spend(call->file, 1 + bytes.len / 2))
        return yara_undefined();
    size_t points = bytes.len / 6, inside = 0;
    for (size_t i = 0; i < points; i++) {
        double place[2] = {0, 0};
        for (size_t k = 0; k < 6; k++)
            place[k / 3] =
                place[k / 3] * 256 + (uint32_t)(int32_t)byte_value(call, bytes.data[6 * i + k]);
        inside += place[0] * place[0] + place[1] * place[1] <= 16777215.0 * 16777215.0;
    }
    return yara_float(fabs((4 * ((double)inside / (double)points) - M_PI) / M_PI));
}

static struct yara_value in_range(const struct yara_call *call)
{
    const struct yara_value *args = call->args;
    return yara_integer(args[1].real <= args[0].real && args[0].real <= args[2].real);
}

/* The lesser, or with variant 1 the greater. YARA compares the numbers as unsigned. */
static struct yara_value extreme(const struct yara_call *call)
{
    bool first_is_less = (uint64_t)call->args[0].integer < (uint64_t)call->args[1].integer;
    return call->args[first_is_less == call->function->variant];
}

static struct yara_value to_number(const struct yara_call *call)
{
    return yara_integer(call->args[0].integer != 0);
}

static struct yara_value absolute(const struct yara_call *call)
{
    int64_t number = call->args[0].integer;
    return yara_integer(number < 0 ? (int64_t)(0 - (uint64_t)number) : number);
}

static struct yara_value to_string(const struct yara_call *call)
{
    int64_t number = call->args[0].integer,
            base = call->function->takes[1] ? call->args[1].integer : 10;
    char text[32];
    if (base == 10)
        snprintf(text, sizeof text, "%" PRId64, number);
    else if (base == 8 || base == 16)
        snprintf(text, sizeof text, base == 8 ? "%" PRIo64 : "%" PRIx64, (uint64_t)number);
    else
        return yara_undefined();
    return yara_file_spend(call->file, 16) ? yara_file_copy(call->file, text) : yara_unknown();
}

#define STATISTIC(name, type, arguments, statistic)                                                \
    {                                                                                              \
        name, type, .takes = (arguments), histogram_statistic, statistic, .is_heavy = true         \
    }

static const struct yara_field fields[] = {
    {"MEAN_BYTES", .type = YARA_FLOAT},
    STATISTIC("entropy", YARA_FLOAT, "ii", ENTROPY),
    STATISTIC("entropy", YARA_FLOAT, "s", ENTROPY),
    STATISTIC("mean", YARA_FLOAT, "ii", MEAN),
    STATISTIC("mean", YARA_FLOAT, "s", MEAN),
    STATISTIC("deviation", YARA_FLOAT, "iif", DEVIATION),
    STATISTIC("deviation", YARA_FLOAT, "sf", DEVIATION),
    STATISTIC("mode", YARA_INTEGER, "ii", MODE),
    STATISTIC("mode", YARA_INTEGER, "", MODE),
    STATISTIC("count", YARA_INTEGER, "iii", COUNT),
    STATISTIC("count", YARA_INTEGER, "i", COUNT),
    STATISTIC("percentage", YARA_FLOAT, "iii", PERCENTAGE),
    STATISTIC("percentage", YARA_FLOAT, "i", PERCENTAGE),
    {"serial_correlation", YARA_FLOAT, .takes = "ii", serial_correlation, .is_heavy = true},
    {"serial_correlation", YARA_FLOAT, .takes = "s", serial_correlation},
    {"monte_carlo_pi", YARA_FLOAT, .takes = "ii", monte_carlo_pi, .is_heavy = true},
    {"monte_carlo_pi", YARA_FLOAT, .takes = "s", monte_carlo_pi},
    {"in_range", YARA_INTEGER, .takes = "fff", in_range},
    {"min", YARA_INTEGER, .takes = "ii", extreme, 0},
    {"max", YARA_INTEGER, .takes = "ii", extreme, 1},
    {"to_number", YARA_INTEGER, .takes = "b", to_number},
    {"abs", YARA_INTEGER, .takes = "i", absolute},
    {"to_string", YARA_STRING, .takes = "i", to_string},
    {"to_string", YARA_STRING, .takes = "ii", to_string},
    {0},
};

static void read_math(struct yara_file *file, struct yara_object *root, unsigned part)
{
    yara_set(root, "MEAN_BYTES", yara_float(127.5));
}

const struct yara_module yara_math_module = {"math", fields, .read = read_math};
