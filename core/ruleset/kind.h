/* What a kind of rules implements. Only this folder includes it.
 *
 * A kind is one file here that adapts its own folder (core/set, core/ids, core/yara) to these
 * operations, and a row in kinds.c for each of its formats. Each operation has the contract of the
 * function in ruleset.h that bears its name. */
#ifndef RIFFLE_RULESET_KIND_H
#define RIFFLE_RULESET_KIND_H
#include "core/ruleset/ruleset.h"

/* The part that every kind's stream begins with. */
struct ruleset_stream {
    const struct ruleset_stream_ops *ops; /* Set by ruleset_stream_open(). */
};

struct ruleset_stream_ops {
    enum riffle_code (*open)(const struct ruleset *set, const struct ruleset_scan_options *options,
                             struct ruleset_stream **out, struct riffle_error *err);
    enum riffle_code (*feed)(struct ruleset_stream *stream, enum ruleset_direction direction,
                             const uint8_t *data, size_t len, struct ruleset_result *result,
                             struct riffle_error *err);
    enum riffle_code (*close)(struct ruleset_stream *stream, struct ruleset_result *result,
                              struct riffle_error *err);
    size_t (*bytes)(const struct ruleset_stream *stream);
    void (*free)(struct ruleset_stream *stream);
};

struct ruleset_ops {
    /* Whether a file or a folder holds rules of this kind, when the user has named no format. NULL
     * for the kind that takes whatever no other claims. */
    bool (*claims_path)(const char *path);
    /* Makes a set whose first member is a struct ruleset, and fills all of that member. */
    enum riffle_code (*load)(const struct ruleset_source *source,
                             const struct ruleset_options *options, struct ruleset **out,
                             struct riffle_error *err);
    void (*free)(struct ruleset *set);

    struct ruleset_rule (*rule)(const struct ruleset *set, uint32_t index);
    const char *(*id)(const struct ruleset *set, uint32_t index);
    size_t (*bytes)(const struct ruleset *set);
    void (*explain)(const struct ruleset *set, struct explain *out);

    enum riffle_code (*scan)(const struct ruleset *set, const uint8_t *data, size_t len,
                             const struct ruleset_scan_options *options,
                             struct ruleset_result *result, struct riffle_error *err);
    const struct ruleset_stream_ops *stream; /* For RULESET_STREAM or RULESET_INSPECT. */

    /* Both are NULL for a kind that remembers nothing between inputs. */
    bool (*state_prepare)(struct ruleset_state *state, const struct ruleset_state_options *options);
    struct ruleset_state_stats (*state_stats)(const struct ruleset_state *state);
};

extern const struct ruleset_stream_ops ids_stream_ops;
extern const struct ruleset_kind pattern_kind, ids_kind, yara_kind;

/* For a kind whose rules hold or fail for an input as a whole. The first empties a result. The
 * others record, in the order of the rules, that one holds for an item of `len` bytes or could not
 * be decided, in the form that the options ask for. They return false when out of memory. */
void ruleset_result_clear(struct ruleset_result *result);
bool ruleset_result_add_verdict(struct ruleset_result *result,
                                const struct riffle_scan_options *options, uint32_t rule,
                                uint64_t len);
bool ruleset_result_add_undecided(struct ruleset_result *result, uint32_t rule, const char *reason);
#endif
