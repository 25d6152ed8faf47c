/* Printing what a scan finds: as text in context, as JSON lines, or as counts. */
#ifndef RIFFLE_CLI_OUTPUT_H
#define RIFFLE_CLI_OUTPUT_H
#include "cli/scanner.h"
#include "cli/source.h"
#include "proto/json/buffer.h"

/* The most bytes of the line that are shown on each side of a match. An escaped byte takes the
 * room of several. */
#define CONTEXT_BYTES ((size_t)40)

struct output {
    bool json, count, quiet, colour;
    uint64_t printed;   /* Matches so far, over all inputs. */
    json_t *counts;     /* For the current input, by rule. */
    json_t *undecided;  /* Rules of the current input that have been named. */
    struct buffer line; /* Reused for each JSON line. */
};

static inline bool output_shows_text(const struct output *output)
{
    return !output->json && !output->count && !output->quiet;
}

/* Prints matches of one layer in the order of their ends, and reads on in the source for their
 * text. One that has a place brings its own text: see layers_source_of(). */
RIFFLE_MUST_USE enum riffle_code output_found(struct output *output, struct source *source,
                                              const struct finding *found, size_t count,
                                              struct riffle_error *err);

/* Names each undecided rule on stderr, once for each input, and whatever was not unpacked. */
void output_undecided(struct output *output, struct source *source,
                      const struct finding_list *undecided);

/* Prints the input's counts, and forgets it. */
RIFFLE_MUST_USE enum riffle_code
output_end_input(struct output *output, const struct source *source, struct riffle_error *err);
void output_fini(struct output *output);
#endif
