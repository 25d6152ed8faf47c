/* Decides whether a pattern matches at a given offset, and how far. */
#ifndef RIFFLE_YARA_MATCHER_H
#define RIFFLE_YARA_MATCHER_H
#include "core/yara/strings/meter.h"
#include "core/yara/strings/pattern.h"

/* The answer to a question that a limit may have left open. The meter then has the reason. */
enum yara_answer {
    YARA_NO,
    YARA_YES,
    YARA_UNDECIDED,
};

/* Working memory for one thread. Set the first three members, and leave the others zero. */
struct yara_matcher {
    const struct yara_classes *classes;
    const struct byte_kernels *kernels;
    struct yara_meter *meter;

    const struct yara_pattern *pattern;
    struct span input;
    bool any_length; /* Any match will do, so every repeat is taken as lazy. */
    bool remembers;  /* Choices are noted in `visits`. */
    struct yara_retry *retries;
    size_t retry_capacity;
    struct yara_repeat_memo *memos;
    size_t memo_capacity;
    struct yara_visit *visits;
    size_t visit_slots, visit_count;
    uint64_t generation; /* Only the visits that bear it are valid. */
};

/* Prepares for attempts with one pattern on one input. They share what they learn, and are fastest
 * in the order of their starts. With `exact_length`, a match ends where YARA's would. Returns false
 * when out of memory. */
bool yara_matcher_begin(struct yara_matcher *matcher, const struct yara_pattern *pattern,
                        struct span input, bool exact_length);

/* After YARA_UNDECIDED the matcher must begin again. */
enum yara_answer yara_match_at(struct yara_matcher *matcher, size_t start, size_t *end);

/* Whether the regex matches anywhere in the text, as the operator `matches` asks. */
enum yara_answer yara_matches(struct yara_matcher *matcher, const struct yara_pattern *regex,
                              struct span text);

size_t yara_matcher_bytes(const struct yara_matcher *matcher);
void yara_matcher_fini(struct yara_matcher *matcher); /* It can be used again afterwards. */
#endif
