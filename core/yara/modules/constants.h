/* The named numbers of the PE and ELF formats, under YARA's names. */
#ifndef RIFFLE_YARA_CONSTANTS_H
#define RIFFLE_YARA_CONSTANTS_H
#include "core/yara/modules/module.h"

extern const struct yara_constant yara_pe_constants[], yara_elf_constants[];

/* The function that a well-known library exports under an ordinal, or NULL. The import hash is
 * defined with these names. */
const char *yara_pe_ordinal_name(struct span library, unsigned ordinal);
#endif
