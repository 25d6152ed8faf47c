/* Seeded protein motifs in the style of PROSITE, and text to find them in. They are synthetic:
 * only the shapes of the motifs and the frequencies of the amino acids follow the real thing. */
#ifndef RIFFLE_BENCH_MOTIFS_H
#define RIFFLE_BENCH_MOTIFS_H
#include "tests/support/random.h"

enum {
    MOTIF_MAX_ELEMENTS = 24,
    MOTIF_SIZE = 512, /* Holds any motif and its terminator. */
};

/* Writes a regex such as [AG].{4}GK[ST] with `elements` residues or classes of residues, and gaps
 * between some of them. Returns its length. It needs no flags. */
size_t motif_generate(struct random *random, unsigned elements, char out[MOTIF_SIZE]);

/* The same with 6 to 14 elements: the mix that the benchmark's set of motifs is made of. */
size_t motif_generate_typical(struct random *random, char out[MOTIF_SIZE]);

/* Fills `out` with lines of amino-acid letters, one sequence of 100 to 1,000 residues each. */
void protein_generate(struct random *random, uint8_t *out, size_t len);
#endif
