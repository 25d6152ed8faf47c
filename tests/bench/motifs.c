#include "tests/bench/motifs.h"

#include <stdio.h>

#include "core/base/util.h"

enum {
    RESIDUES = 20,
    PER_MILLE = 1000
};

static const char letters[RESIDUES + 1] = "ACDEFGHIKLMNPQRSTVWY";

/* Roughly their shares of natural proteins. */
static const uint8_t per_mille[RESIDUES] = {83, 14, 55, 67, 39, 71, 23, 59, 58, 96,
                                            24, 41, 47, 39, 55, 66, 54, 69, 11, 29};

/* Residues that stand in for each other, from which most classes are drawn. */
static const char *const families[] = {"LIVMFY", "STAGC", "DENQ",   "KRHQ",
                                       "FYWH",   "GSAP",  "LIVMAT", "STNDE"};

static char any_residue(struct random *random)
{
    return letters[random_below(random, RESIDUES)];
}

static char *write_class(struct random *random, char *at)
{
    const char *family = families[random_below(random, ARRAY_LEN(families))];
    size_t members = random_between(random, 2, strlen(family));
    *at++ = '[';
    for (size_t i = 0; i < members; i++)
        *at++ = family[i];
    char stranger = any_residue(random);
    if (random_below(random, 4) == 0 && !memchr(at - members, stranger, members))
        *at++ = stranger;
    *at++ = ']';
    return at;
}

static char *write_element(struct random *random, char *at)
{
    size_t kind = random_below(random, 100);
    if (kind < 48) {
        *at++ = any_residue(random);
        return at;
    }
    if (kind < 95)
        return write_class(random, at);
    return at + sprintf(at, "[^%c]", any_residue(random));
}

static char *write_gap(struct random *random, char *at)
{
    size_t kind = random_below(random, 100);
    if (kind < 60)
        return at;
    if (kind < 78) {
        *at++ = '.';
        return at;
    }
    size_t least = random_between(random, 2, 5);
    if (kind < 95)
        return at + sprintf(at, ".{%zu}", least);
    return at + sprintf(at, ".{%zu,%zu}", least - 1, least + random_below(random, 3));
}

size_t motif_generate(struct random *random, unsigned elements, char out[MOTIF_SIZE])
{
    char *at = write_element(random, out);
    for (unsigned i = 1; i < MIN(elements, MOTIF_MAX_ELEMENTS); i++)
        at = write_element(random, write_gap(random, at));
    *at = '\0';
    return (size_t)(at - out);
}

size_t motif_generate_typical(struct random *random, char out[MOTIF_SIZE])
{
    return motif_generate(random, (unsigned)random_between(random, 6, 14), out);
}

void protein_generate(struct random *random, uint8_t *out, size_t len)
{
    uint8_t drawn[PER_MILLE];
    size_t filled = 0;
    for (size_t i = 0; i < RESIDUES; i++) {
        memset(drawn + filled, letters[i], per_mille[i]);
        filled += per_mille[i];
    }
    size_t line_end = random_between(random, 100, 1000);
    for (size_t i = 0; i < len; i++) {
        out[i] = i == line_end ? '\n' : drawn[random_below(random, filled)];
        if (i == line_end)
            line_end += 1 + random_between(random, 100, 1000);
    }
}
