/* byte_test, byte_jump, byte_extract, byte_math and entropy, on the bytes of one instance. */
#include <math.h>

#include "core/ids/detect/scratch.h"

/* DCE/RPC is little-endian unless the message says otherwise. */
static bool is_little(const struct ids_message *message, const struct ids_number *number)
{
    for (size_t i = 0; number->dce && i < message->fact_count; i++)
        if (message->facts[i].fact == IDS_FACT_DCE_BIG_ENDIAN)
            return !message->facts[i].value;
    return number->little || number->dce;
}

/* Reads the step's number, and sets *end to the place after it. */
static bool read_number(const struct ids_scratch *scratch, const struct ids_step *step,
                        struct span subject, size_t cursor, uint64_t *value, size_t *end)
{
    const struct ids_number *number = &step->number;
    int64_t count = ids_operand_value(scratch, number->bytes);
    int64_t at =
        ids_operand_value(scratch, number->offset) + (step->relative ? (int64_t)cursor : 0);
    if (!subject.len || at < 0 || count < 0 || count > (number->string ? 23 : 8) ||
        at + count > (int64_t)subject.len)
        return false;
    struct span bytes = span_from(subject, (size_t)at);
    if (number->string) {
        size_t used =
            span_scan_number(count ? span_head(bytes, (size_t)count) : bytes, number->base, value);
        *end = (size_t)at + used;
        return used > 0;
    }
    bool little = is_little(scratch->message, number);
    *value = 0;
    for (int64_t i = 0; i < count; i++)
        *value = *value << 8 | bytes.data[little ? count - 1 - i : i];
    *end = (size_t)(at + count);
    return true;
}

/* Keeps the bits of the bitmask, shifted down to bit 0. */
static uint64_t masked(const struct ids_number *number, uint64_t value)
{
    return number->bitmask ? (value & number->bitmask) >> __builtin_ctzll(number->bitmask) : value;
}

/* Applies the bitmask and the multiplier, and rounds up to the alignment. */
static uint64_t scaled(const struct ids_number *number, uint64_t value)
{
    value = masked(number, value) * number->multiplier;
    return number->align ? value + (0 - value) % number->align : value;
}

static uint64_t operate(enum ids_operator operation, uint64_t left, uint64_t right)
{
    switch (operation) {
    case OP_EQUAL:
        return left == right;
    case OP_LESS:
        return left < right;
    case OP_GREATER:
        return left > right;
    case OP_AT_MOST:
        return left <= right;
    case OP_AT_LEAST:
        return left >= right;
    case OP_AND:
        return left & right;
    case OP_XOR:
        return left ^ right;
    case OP_ADD:
        return left + right;
    case OP_SUBTRACT:
        return left - right;
    case OP_MULTIPLY:
        return left * right;
    case OP_DIVIDE:
        return right ? left / right : 0;
    case OP_SHIFT_LEFT:
        return right < 64 ? left << right : 0;
    default:
        return right < 64 ? left >> right : 0;
    }
}

/* A jump to before the start lands on the start, and one past the end fails. */
static bool jump(const struct ids_scratch *scratch, const struct ids_number *number,
                 uint64_t distance, size_t len, size_t *cursor)
{
    size_t base = number->from_beginning ? 0 : number->from_end ? len : *cursor;
    int64_t target =
        (int64_t)(base + distance + (uint64_t)ids_operand_value(scratch, number->post_offset));
    if (target > (int64_t)len)
        return false;
    *cursor = (size_t)MAX(target, 0);
    return true;
}

bool ids_number_step(struct ids_scratch *scratch, const struct ids_step *step, struct span subject,
                     size_t *cursor)
{
    assert(step->kind >= STEP_BYTE_TEST && step->kind <= STEP_BYTE_MATH);
    assert(*cursor <= subject.len);
    const struct ids_number *number = &step->number;
    uint64_t value,
        right = number->value_variable ? scratch->variables[number->value] : number->value;
    size_t end;
    if (!read_number(scratch, step, subject, *cursor, &value, &end))
        return false;
    if (step->kind == STEP_BYTE_TEST)
        return !operate(number->operation, masked(number, value), right) == step->negated;
    *cursor = end;
    if (step->kind == STEP_BYTE_JUMP)
        return jump(scratch, number, scaled(number, value), subject.len, cursor);
    scratch->variables[number->result] =
        step->kind == STEP_BYTE_EXTRACT ? scaled(number, value)
                                        : masked(number, operate(number->operation, value, right));
    /* A division by zero fails the step. */
    return number->operation != OP_DIVIDE || right;
}

bool ids_entropy_holds(const struct ids_entropy *entropy, struct span bytes)
{
    size_t counts[256] = {0};
    for (size_t i = 0; i < bytes.len; i++)
        counts[bytes.data[i]]++;
    double bits = 0;
    for (size_t i = 0; i < ARRAY_LEN(counts); i++) {
        double share = counts[i] ? (double)counts[i] / (double)bytes.len : 1;
        bits -= share * log2(share);
    }
    return (entropy->low_open ? bits > entropy->low : bits >= entropy->low) &&
           (entropy->high_open ? bits < entropy->high : bits <= entropy->high);
}
