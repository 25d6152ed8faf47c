/* The names of faults, and the fault that stands for each of the library's errors. */
#include "proto/fault.h"

#include <stdarg.h>
#include <stdio.h>

const char *fault_name(enum fault_code code)
{
    static const char *const names[FAULT_CODES] = {
        [FAULT_NONE] = "ok",
        [FAULT_BAD_REQUEST] = "bad_request",
        [FAULT_UNKNOWN_SET] = "unknown_set",
        [FAULT_INVALID_RULE] = "invalid_rule",
        [FAULT_TOO_LARGE] = "too_large",
        [FAULT_FORBIDDEN] = "forbidden",
        [FAULT_TIMEOUT] = "timeout",
        [FAULT_OVERLOADED] = "overloaded",
        [FAULT_IO_ERROR] = "io_error",
        [FAULT_NO_DEVICE] = "no_device",
        [FAULT_CANCELLED] = "cancelled",
    };
    assert(code < FAULT_CODES);
    return names[code];
}

bool fault_set(struct fault *fault, enum fault_code code, const char *format, ...)
{
    assert(code != FAULT_NONE);
    if (fault->code)
        return false;
    char message[sizeof fault->error.message];
    va_list args;
    va_start(args, format);
    vsnprintf(message, sizeof message, format, args);
    va_end(args);
    fault->code = code;
    error_set(&fault->error, RIFFLE_ERR_ARGUMENT, "%s", message);
    return false;
}

bool fault_from_error(struct fault *fault, const struct riffle_error *err)
{
    static const enum fault_code codes[] = {
        [RIFFLE_OK] = FAULT_BAD_REQUEST,          [RIFFLE_ERR_SYNTAX] = FAULT_INVALID_RULE,
        [RIFFLE_ERR_TOO_LARGE] = FAULT_TOO_LARGE, [RIFFLE_ERR_ARGUMENT] = FAULT_BAD_REQUEST,
        [RIFFLE_ERR_IO] = FAULT_IO_ERROR,         [RIFFLE_ERR_NOMEM] = FAULT_OVERLOADED,
        [RIFFLE_ERR_TIMEOUT] = FAULT_TIMEOUT,     [RIFFLE_ERR_CANCELLED] = FAULT_CANCELLED,
        [RIFFLE_ERR_DEVICE] = FAULT_NO_DEVICE,
    };
    if (!fault->code)
        *fault = (struct fault){.code = codes[err->code], .error = *err};
    return false;
}

bool fault_nomem(struct fault *fault)
{
    return fault_set(fault, FAULT_OVERLOADED, "out of memory");
}
