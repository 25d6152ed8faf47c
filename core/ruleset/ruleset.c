/* Passes each call to the set's kind, and asserts the contracts of ruleset.h on the way. */
#include "core/base/error.h"
#include "core/base/meter.h"
#include "core/base/util.h"
#include "core/ruleset/kind.h"
#include "core/set/result.h"

static enum riffle_code check_defines(const struct ruleset_kind *kind, size_t count,
                                      struct riffle_error *err)
{
    if (!count || kind->abilities & RULESET_EXTERNALS)
        return RIFFLE_OK;
    return error_set(err, RIFFLE_ERR_ARGUMENT,
                     "only YARA rules have external variables to define, and these are %s rules",
                     kind->title);
}

enum riffle_code ruleset_load(const struct ruleset_source *source,
                              const struct ruleset_options *options, struct ruleset **out,
                              struct riffle_error *err)
{
    const struct ruleset_kind *kind = ruleset_kind_of(source, options);
    assert(!kind->ops->stream == !(kind->abilities & (RULESET_STREAM | RULESET_INSPECT)));
    assert(!source->text || source->name);
    *out = NULL;
    if (check_defines(kind, options->settings.define_count, err))
        return err->code;
    enum riffle_code rc = kind->ops->load(source, options, out, err);
    assert(rc ? !*out && err->code == rc : (*out)->kind == kind);
    return rc;
}

void ruleset_free(struct ruleset *set)
{
    if (set)
        set->kind->ops->free(set);
}

struct ruleset_rule ruleset_rule(const struct ruleset *set, uint32_t index)
{
    assert(index < set->count);
    return set->kind->ops->rule(set, index);
}

const char *ruleset_id(const struct ruleset *set, uint32_t index)
{
    assert(index < set->count);
    return set->kind->ops->id(set, index);
}

size_t ruleset_bytes(const struct ruleset *set)
{
    return set->kind->ops->bytes(set);
}

void ruleset_explain(const struct ruleset *set, struct explain *out)
{
    set->kind->ops->explain(set, out);
}

/* ---- State ---- */

bool ruleset_state_prepare(struct ruleset_state *state, const struct ruleset *set,
                           const struct ruleset_state_options *options)
{
    const struct ruleset_ops *ops = set->kind->ops;
    return !ops->state_prepare || ops->state_prepare(state, options);
}

struct ruleset_state_stats ruleset_state_stats(const struct ruleset_state *state,
                                               const struct ruleset *set)
{
    const struct ruleset_ops *ops = set->kind->ops;
    return ops->state_stats ? ops->state_stats(state) : (struct ruleset_state_stats){0};
}

void ruleset_state_fini(struct ruleset_state *state)
{
    ids_state_free(state->ids);
    *state = (struct ruleset_state){0};
}

/* ---- Results ---- */

void ruleset_result_clear(struct ruleset_result *result)
{
    struct riffle_result *found = &result->found;
    while (result->detail_count)
        free(result->details[--result->detail_count]);
    found->match_count = found->count_count = found->incomplete_count = 0;
    found->truncated = false;
}

bool ruleset_result_add_verdict(struct ruleset_result *result,
                                const struct riffle_scan_options *options, uint32_t rule,
                                uint64_t len)
{
    struct riffle_result *found = &result->found;
    if (options->report == RIFFLE_REPORT_ANY && (found->match_count || found->count_count))
        return true;
    if (options->count) {
        assert(!found->count_count || found->counts[found->count_count - 1].rule < rule);
        if (!ARRAY_RESERVE(found->counts, found->count_capacity, found->count_count + 1))
            return false;
        found->counts[found->count_count++] = (struct riffle_count){.count = 1, .rule = rule};
        return true;
    }
    assert(!found->match_count || found->matches[found->match_count - 1].rule < rule);
    if (!ARRAY_RESERVE(found->matches, found->match_capacity, found->match_count + 1))
        return false;
    found->matches[found->match_count++] = (struct riffle_match){.end = len, .rule = rule};
    return true;
}

bool ruleset_result_add_undecided(struct ruleset_result *result, uint32_t rule, const char *reason)
{
    struct riffle_result *found = &result->found;
    if (!ARRAY_RESERVE(found->incomplete, found->incomplete_capacity, found->incomplete_count + 1))
        return false;
    found->incomplete[found->incomplete_count++] = (struct riffle_incomplete){reason, rule};
    return true;
}

bool ruleset_result_add(struct ruleset_result *total, const struct ruleset_result *part,
                        size_t max_matches)
{
    assert(total != part && total->found.match_count <= max_matches);
    size_t before = total->found.match_count;
    if (!result_add(&total->found, &part->found, max_matches))
        return false;
    for (size_t i = 0; part->details && before + i < total->found.match_count; i++) {
        assert(total->detail_count == before + i);
        if (!meter_charge(meter_current, strlen(part->details[i])) ||
            !ARRAY_RESERVE(total->details, total->detail_capacity, before + i + 1) ||
            !(total->details[before + i] = strdup(part->details[i])))
            return false;
        total->detail_count++;
    }
    return true;
}

void ruleset_result_fini(struct ruleset_result *result)
{
    ruleset_result_clear(result);
    riffle_result_fini(&result->found);
    free(result->details);
    *result = (struct ruleset_result){0};
}

/* ---- Scans and streams ---- */

enum riffle_code ruleset_scan(const struct ruleset *set, const uint8_t *data, size_t len,
                              const struct ruleset_scan_options *options,
                              struct ruleset_result *result, struct riffle_error *err)
{
    assert(options && (data || !len));
    ruleset_result_clear(result);
    if (UNLIKELY(options->define_count) && check_defines(set->kind, options->define_count, err))
        return err->code;
    return set->kind->ops->scan(set, data, len, options, result, err);
}

enum riffle_code ruleset_stream_open(const struct ruleset *set,
                                     const struct ruleset_scan_options *options,
                                     struct ruleset_stream **out, struct riffle_error *err)
{
    assert(options && set->kind->ops->stream);
    const struct ruleset_stream_ops *ops = set->kind->ops->stream;
    *out = NULL;
    if (check_defines(set->kind, options->define_count, err))
        return err->code;
    enum riffle_code rc = ops->open(set, options, out, err);
    if (rc == RIFFLE_OK)
        (*out)->ops = ops;
    return rc;
}

enum riffle_code ruleset_stream_feed(struct ruleset_stream *stream,
                                     enum ruleset_direction direction, const uint8_t *data,
                                     size_t len, struct ruleset_result *result,
                                     struct riffle_error *err)
{
    assert(data || !len);
    return stream->ops->feed(stream, direction, data, len, result, err);
}

enum riffle_code ruleset_stream_close(struct ruleset_stream *stream, struct ruleset_result *result,
                                      struct riffle_error *err)
{
    return stream->ops->close(stream, result, err);
}

size_t ruleset_stream_bytes(const struct ruleset_stream *stream)
{
    return stream->ops->bytes(stream);
}

void ruleset_stream_free(struct ruleset_stream *stream)
{
    if (stream)
        stream->ops->free(stream);
}
