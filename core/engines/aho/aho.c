/* The three engines as matchers. They share one trie, and differ in which states get which kind
 * of table row: `ac` has complete rows only, `pfac` has failureless rows for as many states as
 * fit, and `spac` has them for the top of the trie. */
#include "core/engines/aho/aho.h"

#include "core/base/error.h"
#include "core/engines/aho/describe.h"
#include "core/engines/aho/scan.h"

enum {
    AC_ROW_BYTES = 8 << 20, /* Deeper states are seldom visited, and use the trie. */
};

struct aho_matcher {
    struct matcher base;
    enum riffle_engine engine;
    struct aho_dictionary dictionary;
};

static const struct aho_matcher *self_of(const struct matcher *matcher)
{
    return (const struct aho_matcher *)matcher;
}

static void advance(const struct matcher *matcher, const struct worker *worker, void *state,
                    const struct view *view, uint64_t from, uint64_t to)
{
    const struct aho_dictionary *dictionary = &self_of(matcher)->dictionary;
    for (size_t i = 0; from < to && i < dictionary->count; i++) {
        const struct aho *aho = &dictionary->parts[i];
        struct aho_text text = aho_text_of(view, from, to, aho->longest - 1, worker->sink);
        if (aho->hot.states)
            aho_scan_pfac(aho, &text);
        else
            aho_scan_ac(aho, &text, 0, text.len);
    }
}

static size_t bytes(const struct matcher *matcher)
{
    return sizeof(struct aho_matcher) + aho_dictionary_bytes(&self_of(matcher)->dictionary);
}

static void explain(const struct matcher *matcher, struct explain *out)
{
    const struct aho_matcher *self = self_of(matcher);
    for (size_t i = 0; i < self->dictionary.count; i++) {
        const struct aho *aho = &self->dictionary.parts[i];
        if (self->engine == RIFFLE_ENGINE_PFAC)
            aho_describe(aho, "pfac", "a failureless walk from each byte", aho->hot.states, out);
        else if (self->engine == RIFFLE_ENGINE_SPAC)
            aho_describe(aho, "spac", "a failureless walk through a hot top and a cold rest",
                         aho->hot.states, out);
        else
            aho_describe(aho, "ac", "a literal in the Aho-Corasick automaton", aho->complete.states,
                         out);
    }
}

static void destroy(struct matcher *matcher)
{
    aho_dictionary_fini(&((struct aho_matcher *)matcher)->dictionary);
    free(matcher);
}

static const struct matcher_ops ops = {
    .advance = advance, .bytes = bytes, .explain = explain, .free = destroy};

/* Links the trie and builds the engine's tables, which together may take `spare` bytes. The
 * failureless engines also get some complete rows, for their fall-back on floods. */
static bool add_tables(struct aho *aho, enum riffle_engine engine, size_t row_bytes, size_t spare,
                       const struct build *build)
{
    if (engine != RIFFLE_ENGINE_PFAC && engine != RIFFLE_ENGINE_SPAC)
        return aho_link(aho, aho_rows_within(aho, MIN(row_bytes, spare)), build);
    size_t flood_bytes = aho_flood_bytes(spare);
    uint32_t hot = aho_rows_within(aho, spare - flood_bytes);
    if (engine == RIFFLE_ENGINE_SPAC)
        hot = MIN(hot, aho_top_states(aho));
    return aho_link(aho, aho_rows_within(aho, flood_bytes), build) && aho_fill_hot(aho, hot, build);
}

static enum riffle_code create(const struct literal *literals, size_t count,
                               const struct build *build, enum riffle_engine engine,
                               size_t row_bytes, struct matcher **out, struct riffle_error *err)
{
    assert(count >= 1);
    struct aho_matcher *self = calloc(1, sizeof *self);
    if (!self)
        return error_nomem(err);
    self->base.ops = &ops;
    self->engine = engine;
    struct aho_dictionary *dictionary = &self->dictionary;
    enum riffle_code code = aho_dictionary_init(dictionary, literals, count, build, err);
    self->base.history = aho_dictionary_history(dictionary);
    size_t spare = build->max_bytes - MIN(build->max_bytes, bytes(&self->base));
    for (size_t i = 0, parts = dictionary->count; i < parts && code == RIFFLE_OK; i++) {
        if (!add_tables(&dictionary->parts[i], engine, row_bytes / parts, spare / parts, build))
            code = error_nomem(err);
    }
    if (code == RIFFLE_OK)
        *out = &self->base;
    else
        destroy(&self->base);
    return code;
}

enum riffle_code aho_matcher_new(const struct literal *literals, size_t count,
                                 const struct build *build, struct matcher **out,
                                 struct riffle_error *err)
{
    return create(literals, count, build, build->engine, AC_ROW_BYTES, out, err);
}

enum riffle_code aho_linear_new(const struct literal *literals, size_t count,
                                const struct build *build, size_t row_bytes, struct matcher **out,
                                struct riffle_error *err)
{
    return create(literals, count, build, RIFFLE_ENGINE_AC, row_bytes, out, err);
}
