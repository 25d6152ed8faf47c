/* Findings as a log in SARIF 2.1.0, which code review services show beside the code. */
#ifndef RIFFLE_CLI_SARIF_H
#define RIFFLE_CLI_SARIF_H
#include "cli/merger.h"

/* Results are written as they come, and the rules that they name after them. All zero is empty. */
struct sarif_log {
    json_t *indices;             /* By a rule's id, its place among `rules`. */
    struct buffer rules, faults; /* The elements of two JSON arrays. */
    bool has_results;
};

/* Each appends its part of the log to `out`. */
void sarif_write_start(struct buffer *out);
void sarif_write_result(struct sarif_log *log, struct buffer *out, const char *file,
                        const struct merged_finding *finding, bool redact);
void sarif_write_end(const struct sarif_log *log, struct buffer *out, bool successful);

/* Notes that an input was not scanned, or not completely. */
void sarif_add_fault(struct sarif_log *log, const char *file, const char *message);
void sarif_fini(struct sarif_log *log);
#endif
