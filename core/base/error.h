/* Filling a struct riffle_error. Nothing here allocates, so an error can be reported when memory
 * has run out. Call error_set() first, since it clears the place and the excerpt. */
#ifndef RIFFLE_BASE_ERROR_H
#define RIFFLE_BASE_ERROR_H
#include "core/base/util.h"
#include "core/riffle.h"

/* Clears *err, sets the code and the message, and returns the code. Control characters and invalid
 * UTF-8 in the message become \xHH, so users' text may be passed as it is. */
enum riffle_code error_set(struct riffle_error *err, enum riffle_code code, const char *format, ...)
    PRINTF_LIKE(3, 4);

static inline enum riffle_code error_nomem(struct riffle_error *err)
{
    error_set(err, RIFFLE_ERR_NOMEM, "out of memory");
    return RIFFLE_ERR_NOMEM;
}

/* Adds the place to an error that is already set. `file` may be NULL. Lines and columns count
 * from 1, and 0 means unknown. */
void error_locate(struct riffle_error *err, const char *file, unsigned line, unsigned column);

/* Adds the part of the text that surrounds byte `at`, and points the caret at that byte. */
void error_excerpt(struct riffle_error *err, const uint8_t *text, size_t len, size_t at);

/* Copies text into `size` > 0 bytes as printable UTF-8, with \xHH for each other byte. The copy
 * is terminated, and cut between characters if it does not fit. Returns its length. */
size_t error_escape(char *out, size_t size, const uint8_t *text, size_t len);
#endif
