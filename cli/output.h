/* Printing what a scan finds: as text in context, as JSON lines, as findings, or as counts. */
#ifndef RIFFLE_CLI_OUTPUT_H
#define RIFFLE_CLI_OUTPUT_H
#include "cli/sarif.h"

/* The most bytes of the line that are shown on each side of a match. An escaped byte takes the
 * room of several. */
#define CONTEXT_BYTES ((size_t)40)

struct output {
    bool json, count, quiet, colour;
    bool findings, sarif, names, redact; /* `names` is for those of the matching files alone. */
    uint64_t printed;                    /* Matches so far, over all inputs. */
    json_t *counts;                      /* For the current input, by rule. */
    json_t *undecided;                   /* Rules of the current input that have been named. */
    struct buffer line;                  /* Reused for each JSON line. */
    bool named;                          /* The current input's name has been printed. */
    struct merger merger;
    struct sarif_log log;
};

/* Whether the output needs each match's start and line. */
static inline bool output_shows_text(const struct output *output)
{
    return !output->quiet && !output->count && !output->names &&
           (!output->json || output->findings || output->sarif);
}

/* Call it once the flags are set. The output must not move afterwards. */
RIFFLE_MUST_USE enum riffle_code output_begin(struct output *output, struct riffle_error *err);

/* Says that the input is a stream, all of whose matches up to this offset have been given. */
RIFFLE_MUST_USE enum riffle_code output_advance(struct output *output, const struct source *source,
                                                uint64_t offset, struct riffle_error *err);

/* Notes, for a format that has a place for it, that an input was not scanned completely. */
void output_fault(struct output *output, const char *name, const char *message);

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

/* Ends the output, after all inputs. */
RIFFLE_MUST_USE enum riffle_code output_end(struct output *output, bool successful,
                                            struct riffle_error *err);
void output_fini(struct output *output);
#endif
