/* Why a request failed, in the protocol's terms. */
#ifndef RIFFLE_PROTO_FAULT_H
#define RIFFLE_PROTO_FAULT_H
#include "core/base/error.h"

enum fault_code {
    FAULT_NONE,
    FAULT_BAD_REQUEST,
    FAULT_UNKNOWN_SET,
    FAULT_INVALID_RULE,
    FAULT_TOO_LARGE,
    FAULT_FORBIDDEN,
    FAULT_TIMEOUT,
    FAULT_OVERLOADED,
    FAULT_IO_ERROR,
    FAULT_NO_DEVICE,
    FAULT_CANCELLED,
    FAULT_CODES
};

/* All zero is no fault. The first one set stays, since later ones follow from it. */
struct fault {
    enum fault_code code;
    struct riffle_error error;
};

/* The `code` of an error reply, which the metrics use too. */
const char *fault_name(enum fault_code code);

/* These set the fault unless it is set already. They return false, for the caller to return. */
bool fault_set(struct fault *fault, enum fault_code code, const char *format, ...)
    PRINTF_LIKE(3, 4);
bool fault_from_error(struct fault *fault, const struct riffle_error *err);
bool fault_nomem(struct fault *fault);
#endif
