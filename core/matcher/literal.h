/* A literal string to search for, in the form that every engine for literals is built from. */
#ifndef RIFFLE_MATCHER_LITERAL_H
#define RIFFLE_MATCHER_LITERAL_H
#include "core/base/util.h"

struct literal {
    const uint8_t *bytes; /* Borrowed while the engine is built. */
    uint32_t len;         /* At least 1. */
    uint32_t rule;        /* Pushed with each match. Literals that share it each push their own. */
    bool caseless;        /* ASCII letters match in either case. */
};
#endif
