/* Scanning one input of any size, with flat memory and without losing a match. */
#ifndef RIFFLE_CLI_SEARCH_H
#define RIFFLE_CLI_SEARCH_H
#include "cli/output.h"

struct search {
    struct scanner *scanner;
    struct scanner_query query;
    struct output output;
    uint64_t total_bytes; /* Of all inputs, for the progress bar; 0 when unknown. */
    uint64_t done_bytes, inputs, matching_inputs;

    struct source source;
    struct findings findings, starts;
    bool matched, undecided; /* In the current input. */
    bool hinted;             /* It has been said that the input is packed. */
    bool resumed; /* The daemon restarted when the input's beginning could no longer be read. */
};

/* Call it once `scanner`, `query` and `output` are set. False when out of memory. */
bool search_init(struct search *search);
void search_fini(struct search *search);

/* The query of the first call for each input. */
struct scanner_query search_first_query(const struct search *search);

/* Prints the input's matches and any error. Borrows fd. */
enum command_status search_input(struct search *search, const char *name, int fd);

/* The same for an input from the scanner's pipeline, with the reply to that first call. */
enum command_status search_answered(struct search *search, const char *name, struct span bytes,
                                    struct span reply);
#endif
