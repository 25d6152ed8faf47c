/* Suricata and Snort rules as a kind of rule set. A rule's id is its sid, written in decimal. */
#include <inttypes.h>
#include <stdio.h>

#include "core/base/error.h"
#include "core/ids/net/saved.h"
#include "core/ruleset/kind.h"

struct ids_ruleset {
    struct ruleset base;
    struct ids_set *set;
    char sids[][sizeof "4294967295"]; /* By rule. */
};

static const struct ids_ruleset *unwrap(const struct ruleset *set)
{
    assert(set->kind == &ids_kind);
    return (const struct ids_ruleset *)set;
}

struct ids_set *ruleset_ids(const struct ruleset *set)
{
    return set->kind == &ids_kind ? unwrap(set)->set : NULL;
}

static enum riffle_code load(const struct ruleset_source *source,
                             const struct ruleset_options *options, struct ruleset **out,
                             struct riffle_error *err)
{
    struct ids_load_options loading = options->ids;
    loading.skip_invalid = options->settings.skip_invalid;
    loading.caseless = options->settings.caseless;
    loading.pool = options->pool;
    loading.threads = options->threads;
    struct ids_set *set;
    enum riffle_code rc =
        source->text
            ? ids_load_buffer(source->name, source->text, source->text_len, &loading, &set, err)
            : ids_load_paths(source->paths, source->path_count, &loading, &set, err);
    if (rc != RIFFLE_OK)
        return rc;

    size_t count = ids_set_count(set);
    struct ids_ruleset *wrapped = malloc(sizeof *wrapped + count * sizeof *wrapped->sids);
    if (!wrapped) {
        ids_set_unref(set);
        return error_nomem(err);
    }
    wrapped->set = set;
    wrapped->base = (struct ruleset){.kind = &ids_kind, .count = count};
    wrapped->base.skipped = ids_set_skipped(set, &wrapped->base.skipped_count);
    wrapped->base.warnings = ids_set_warnings(set, &wrapped->base.warning_count);
    for (uint32_t i = 0; i < count; i++)
        snprintf(wrapped->sids[i], sizeof *wrapped->sids, "%" PRIu32,
                 ids_set_signature(set, i)->sid);
    *out = &wrapped->base;
    return RIFFLE_OK;
}

static void free_set(struct ruleset *set)
{
    ids_set_unref(unwrap(set)->set);
    free(set);
}

static const char *rule_id(const struct ruleset *set, uint32_t index)
{
    return unwrap(set)->sids[index];
}

static struct ruleset_rule describe_rule(const struct ruleset *set, uint32_t index)
{
    const struct ids_signature *signature = ids_set_signature(unwrap(set)->set, index);
    return (struct ruleset_rule){
        .id = rule_id(set, index),
        .file = signature->file,
        .line = signature->line,
        .text = signature->msg,
        .text_len = strlen(signature->msg),
        .message = signature->msg,
    };
}

static size_t set_bytes(const struct ruleset *set)
{
    return ids_set_bytes(unwrap(set)->set);
}

static void explain(const struct ruleset *set, struct explain *out)
{
    ids_set_explain(unwrap(set)->set, out);
}

static enum riffle_code scan(const struct ruleset *set, const uint8_t *data, size_t len,
                             const struct ruleset_scan_options *options,
                             struct ruleset_result *result, struct riffle_error *err)
{
    struct ids_verdict verdict = {0};
    enum riffle_code rc = ids_inspect_saved(
        unwrap(set)->set, (struct span){data, len},
        (struct ids_progress){options->scan.progress, options->scan.progress_context}, &verdict,
        err);
    ruleset_result_clear(result);
    for (size_t i = 0; rc == RIFFLE_OK && i < verdict.alert_count; i++)
        if (!ruleset_result_add_verdict(result, &options->scan, verdict.alerts[i], len))
            rc = error_nomem(err);
    for (size_t i = 0; rc == RIFFLE_OK && i < verdict.incomplete_count; i++)
        if (!ruleset_result_add_undecided(result, verdict.incomplete[i].rule,
                                          verdict.incomplete[i].reason))
            rc = error_nomem(err);
    ids_verdict_fini(&verdict);
    return rc;
}

static bool state_prepare(struct ruleset_state *state, const struct ruleset_state_options *options)
{
    if (!state->ids)
        state->ids = ids_state_new(&options->ids);
    return state->ids;
}

static struct ruleset_state_stats state_stats(const struct ruleset_state *state)
{
    assert(state->ids);
    struct ids_state_stats stats = ids_state_stats(state->ids);
    return (struct ruleset_state_stats){.flows = stats.flows, .evicted = stats.evicted};
}

static const struct ruleset_ops ops = {
    .claims_path = ids_path_has_rules,
    .load = load,
    .free = free_set,
    .rule = describe_rule,
    .id = rule_id,
    .bytes = set_bytes,
    .explain = explain,
    .scan = scan,
    .stream = &ids_stream_ops,
    .state_prepare = state_prepare,
    .state_stats = state_stats,
};

const struct ruleset_kind ids_kind = {
    .title = "IDS",
    .abilities = RULESET_INSPECT | RULESET_NETWORK | RULESET_VERDICTS,
    .ops = &ops,
};
