/* PCRE2, with the settings that riffle's rules mean whatever the library's defaults are. */
#ifndef RIFFLE_REGEX_PCRE_H
#define RIFFLE_REGEX_PCRE_H
#ifndef PCRE2_CODE_UNIT_WIDTH
#define PCRE2_CODE_UNIT_WIDTH 8
#endif
#include <pcre2.h>

#include "core/riffle.h"

/* PCRE2's error code, and the offset in the pattern at which it gave up. */
struct pcre_fault {
    int code;
    size_t offset;
};

/* Compiles text under a rule's flags and further PCRE2 options. The caller frees the result with
 * pcre2_code_free(). On failure it returns NULL and fills *fault. */
pcre2_code *pcre_compile_rule(const uint8_t *text, size_t len, unsigned flags, uint32_t options,
                              struct pcre_fault *fault);

/* Whether the installed PCRE2 is later than 10.42, and so has combining marks in \w under flag W.
 */
bool pcre_is_after_10_42(void);

/* Writes what the fault means, in the same words for every version where that matters. */
void pcre_fault_describe(const struct pcre_fault *fault, char *text, size_t size);

/* Whether the pattern is valid for all that PCRE2 saw, and only passes one of its limits. */
bool pcre_fault_is_size(const struct pcre_fault *fault);
#endif
