/* Turns matches into the findings that people count: one for each token, with its place and text.
 */
#ifndef RIFFLE_CLI_MERGER_H
#define RIFFLE_CLI_MERGER_H
#include "cli/scanner.h"
#include "cli/source.h"
#include "proto/json/buffer.h"

#define MERGED_MAX_TEXT ((size_t)64 << 10)

/* A finding. It owns its strings, since it may outlive the call that found it. */
struct merged_finding {
    char *rule, *message; /* The message may be NULL. */
    char *name;           /* Of its layer, as in a.tar!b.env, or NULL in the input itself. */
    struct buffer path;   /* The member "path" of a JSON line, with its comma, or empty. */
    uint64_t start, end;
    uint64_t line, column, character; /* From 1. A column counts bytes. */
    struct buffer text;
    bool partial; /* The text is not the whole match, which is too long or has left the window. */
    bool whole_input; /* Its rule judges the input as a whole, so it has no text. */
};

/* Takes a finding that can grow no more. `file` is the input's name. False when out of memory. */
typedef bool merger_printer(void *context, const char *file, const struct merged_finding *finding);

/* Start with the first two members set, and the rest zero. */
struct merger {
    merger_printer *print;
    void *context;
    bool streaming; /* The matches come from a stream, where a start may be unknown. */

    struct merged_finding
        *open; /* [first, count) may still grow. They are ordered by their ends. */
    size_t first, count, capacity;
    uint64_t counted_to,
        counted; /* The characters of its line before an offset, for a long line. */
};

/* Adds a match, whose end is no earlier than those before it unless a stream has held it back. */
RIFFLE_MUST_USE enum riffle_code merger_add(struct merger *merger, struct source *input,
                                            const struct finding *match, struct riffle_error *err);

/* Says that the matches that end up to this offset have all been added. UINT64_MAX ends the input
 * or the layer. */
RIFFLE_MUST_USE enum riffle_code merger_advance(struct merger *merger, const struct source *input,
                                                uint64_t offset, struct riffle_error *err);
void merger_fini(struct merger *merger);
#endif
