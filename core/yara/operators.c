/* The operators of conditions. Integers wrap, and what has no value, such as a division by zero, is
 * undefined. The parser folds constants with the same code. */
#include <float.h>
#include <math.h>

#include "core/base/search.h"
#include "core/yara/condition.h"

/* `order` is below, at or above 0 as the first operand is below, at or above the second. */
static struct yara_value compare(enum yara_op op, int order)
{
    switch (op) {
    case YARA_OP_EQUAL:
        return yara_integer(order == 0);
    case YARA_OP_UNEQUAL:
        return yara_integer(order != 0);
    case YARA_OP_LESS:
        return yara_integer(order < 0);
    case YARA_OP_AT_MOST:
        return yara_integer(order <= 0);
    case YARA_OP_GREATER:
        return yara_integer(order > 0);
    default:
        assert(op == YARA_OP_AT_LEAST);
        return yara_integer(order >= 0);
    }
}

static struct yara_value apply_to_integers(enum yara_op op, int64_t a, int64_t b)
{
    uint64_t x = (uint64_t)a, y = (uint64_t)b;
    switch (op) {
    case YARA_OP_TO_FLOAT:
        return yara_float((double)a);
    case YARA_OP_NEGATE:
        return yara_integer((int64_t)(0 - x));
    case YARA_OP_BIT_NOT:
        return yara_integer(~a);
    case YARA_OP_ADD:
        return yara_integer((int64_t)(x + y));
    case YARA_OP_SUBTRACT:
        return yara_integer((int64_t)(x - y));
    case YARA_OP_MULTIPLY:
        return yara_integer((int64_t)(x * y));
    case YARA_OP_DIVIDE:
    case YARA_OP_MODULO:
        if (b == 0 || (a == INT64_MIN && b == -1))
            return yara_undefined();
        return yara_integer(op == YARA_OP_DIVIDE ? a / b : a % b);
    case YARA_OP_SHIFT_LEFT:
    case YARA_OP_SHIFT_RIGHT:
        if (b < 0)
            return yara_undefined();
        return yara_integer(b >= 64 ? 0 : op == YARA_OP_SHIFT_LEFT ? (int64_t)(x << b) : a >> b);
    case YARA_OP_BIT_AND:
        return yara_integer(a & b);
    case YARA_OP_BIT_OR:
        return yara_integer(a | b);
    case YARA_OP_BIT_XOR:
        return yara_integer(a ^ b);
    default:
        return compare(op, SEARCH_ORDER(a, b));
    }
}

static struct yara_value apply_to_floats(enum yara_op op, double a, double b)
{
    switch (op) {
    case YARA_OP_NEGATE:
        return yara_float(-a);
    case YARA_OP_ADD:
        return yara_float(a + b);
    case YARA_OP_SUBTRACT:
        return yara_float(a - b);
    case YARA_OP_MULTIPLY:
        return yara_float(a * b);
    case YARA_OP_DIVIDE:
        return yara_float(a / b);
    case YARA_OP_EQUAL:
        return yara_integer(fabs(a - b) < DBL_EPSILON);
    case YARA_OP_UNEQUAL:
        return yara_integer(fabs(a - b) >= DBL_EPSILON);
    default:
        return isunordered(a, b) ? yara_integer(0) : compare(op, SEARCH_ORDER(a, b));
    }
}

static bool is_at(struct span text, size_t at, struct span part, bool caseless)
{
    struct span there = span_head(span_from(text, at), part.len);
    return caseless ? span_same(there, part)
                    : there.len == part.len && memcmp(there.data, part.data, part.len) == 0;
}

/* YARA orders the bytes of strings as signed. */
static int order_of_strings(struct span a, struct span b)
{
    for (size_t i = 0; i < MIN(a.len, b.len); i++)
        if (a.data[i] != b.data[i])
            return (a.data[i] ^ 0x80) - (b.data[i] ^ 0x80);
    return SEARCH_ORDER(a.len, b.len);
}

static struct yara_value apply_to_strings(enum yara_op op, struct span a, struct span b)
{
    bool caseless = op >= YARA_OP_ICONTAINS;
    switch (op) {
    case YARA_OP_NOT_EMPTY:
        return yara_integer(a.len > 0);
    case YARA_OP_CONTAINS:
        return yara_integer(memmem(a.data, a.len, b.data, b.len) != NULL);
    case YARA_OP_ICONTAINS:
        for (size_t at = 0; at + b.len <= a.len; at++)
            if (is_at(a, at, b, true))
                return yara_integer(1);
        return yara_integer(0);
    case YARA_OP_STARTS_WITH:
    case YARA_OP_ISTARTS_WITH:
        return yara_integer(is_at(a, 0, b, caseless));
    case YARA_OP_ENDS_WITH:
    case YARA_OP_IENDS_WITH:
        return yara_integer(a.len >= b.len && is_at(a, a.len - b.len, b, caseless));
    case YARA_OP_IEQUALS:
        return yara_integer(span_same(a, b));
    default:
        return compare(op, order_of_strings(a, b));
    }
}

struct yara_value yara_apply(enum yara_op op, enum yara_type type, struct yara_value a,
                             struct yara_value b)
{
    assert(op >= YARA_OP_TO_FLOAT);
    if (a.state == YARA_UNDEFINED || b.state == YARA_UNDEFINED)
        /* In YARA this one comparison is false, which `not` can tell from undefined. */
        return op == YARA_OP_LESS && type == YARA_FLOAT ? yara_integer(0) : yara_undefined();
    if (a.state == YARA_UNKNOWN || b.state == YARA_UNKNOWN)
        return yara_unknown();
    if (type == YARA_STRING)
        return apply_to_strings(op, yara_span(a), yara_span(b));
    return type == YARA_FLOAT ? apply_to_floats(op, a.real, b.real)
                              : apply_to_integers(op, a.integer, b.integer);
}

uint32_t yara_share_of(int64_t percent, uint32_t count)
{
    /* The rounding is YARA's: 29 of 100 falls just short of 29%. */
    uint32_t share = 0;
    while (share <= count && (double)share / count * 100 < (double)percent)
        share++;
    return share;
}
