/* Making and freeing a set, putting its rules in the order of evaluation, and reporting on it. */
#include "core/base/error.h"
#include "core/base/search.h"
#include "core/ids/detect/scratch.h"

struct ids_set *ids_set_new(const struct ids_load_options *options)
{
    struct ids_set *set = calloc(1, sizeof *set);
    if (!set)
        return NULL;
    atomic_init(&set->references, 1);
    pthread_mutex_init(&set->lock, NULL);
    set->work_limit = options->work_limit ? options->work_limit : IDS_DEFAULT_WORK_LIMIT;
    set->pcre_limit = options->pcre_limit ? options->pcre_limit : IDS_DEFAULT_PCRE_LIMIT;
    if (!ARRAY_RESERVE(set->views, set->view_capacity, IDS_MAX_BUFFERS)) {
        ids_set_unref(set);
        return NULL;
    }
    for (uint32_t i = 0; ids_buffer_info(i); i++)
        set->views[set->view_count++] = (struct ids_view){.parent = i, .buffer = i};
    return set;
}

/* Orders rules by how they use the flow's bits, or with `of_flow` false the hosts' bits: 0 if
 * the rule only writes them, 1 if it reads and writes, 2 if it only reads, and 3 if it does
 * neither. A bit that one rule sets is thus seen by the others on the same message. */
static uint64_t role(const struct ids_rule *rule, bool of_flow)
{
    bool reads = false, writes = false;
    for (size_t i = 0; i < rule->test_count; i++) {
        const struct ids_test *test = &rule->tests[i];
        reads |= test->kind >= TEST_IS_SET && (test->name.track == TRACK_FLOW) == of_flow;
    }
    for (size_t i = 0; i < rule->effect_count; i++)
        writes |= (rule->effects[i].name.track == TRACK_FLOW) == of_flow;
    return writes ? reads : reads ? 2 : 3;
}

/* Suricata's order of evaluation as a number: by action, then by the use of bits, then by
 * priority. Rules that tie stay in the order of their files. */
static uint64_t precedence(const struct ids_rule *rule)
{
    static const uint64_t actions[] = {
        [IDS_PASS] = 0, [IDS_DROP] = 1, [IDS_REJECT] = 2, [IDS_ALERT] = 3};
    return actions[rule->signature.action] << 20 | role(rule, true) << 18 |
           role(rule, false) << 16 | MIN(rule->signature.severity, UINT16_MAX);
}

enum riffle_code ids_set_finish(struct ids_set *set, const struct ids_load_options *options,
                                struct riffle_error *err)
{
    assert(!set->order);
    assert(set->rule_count <= UINT32_MAX);
    uint64_t *keys = calloc(set->rule_count + 1, sizeof *keys);
    set->order = arena_alloc(&set->arena, set->rule_count * sizeof *set->order);
    if (!keys || !set->order) {
        free(keys);
        return error_nomem(err);
    }
    for (size_t i = 0; i < set->rule_count; i++)
        keys[i] = precedence(&set->rules[i]) << 32 | i;
    search_sort_u64(keys, set->rule_count);
    for (size_t i = 0; i < set->rule_count; i++)
        set->order[i] = (uint32_t)keys[i];
    free(keys);
    return ids_prefilter_build(set, options, err);
}

struct ids_set *ids_set_ref(struct ids_set *set)
{
    atomic_fetch_add_explicit(&set->references, 1, memory_order_relaxed);
    return set;
}

void ids_set_unref(struct ids_set *set)
{
    if (!set || atomic_fetch_sub_explicit(&set->references, 1, memory_order_acq_rel) > 1)
        return;
    for (struct ids_scratch *scratch = set->idle, *next; scratch; scratch = next) {
        next = scratch->next;
        ids_scratch_free(scratch);
    }
    ids_prefilter_fini(&set->prefilter);
    ids_regex_list_free(set->regexes);
    for (struct ids_dataset *dataset = set->datasets; dataset; dataset = dataset->next)
        strmap_fini(&dataset->members);
    strmap_fini(&set->reputation.scores);
    free(set->suppressions);
    free(set->warnings.items);
    free(set->skipped.items);
    free(set->views);
    free(set->rules);
    arena_fini(&set->arena);
    pthread_mutex_destroy(&set->lock);
    free(set);
}

const char *ids_action_name(enum ids_action action)
{
    static const char *const names[] = {
        [IDS_ALERT] = "alert", [IDS_DROP] = "drop", [IDS_REJECT] = "reject", [IDS_PASS] = "pass"};
    return names[action];
}

size_t ids_set_count(const struct ids_set *set)
{
    return set->rule_count;
}

const struct ids_signature *ids_set_signature(const struct ids_set *set, uint32_t index)
{
    assert(index < set->rule_count);
    return &set->rules[index].signature;
}

const struct riffle_notice *ids_set_skipped(const struct ids_set *set, size_t *count)
{
    *count = set->skipped.count;
    return set->skipped.items;
}

const struct riffle_notice *ids_set_warnings(const struct ids_set *set, size_t *count)
{
    *count = set->warnings.count;
    return set->warnings.items;
}

size_t ids_set_bytes(const struct ids_set *set)
{
    size_t slots = set->reputation.scores.capacity;
    for (const struct ids_dataset *dataset = set->datasets; dataset; dataset = dataset->next)
        slots += dataset->members.capacity;
    return sizeof *set + slots * sizeof(struct strmap_slot) + set->arena.bytes +
           set->rule_capacity * sizeof *set->rules + set->view_capacity * sizeof *set->views +
           (set->skipped.capacity + set->warnings.capacity) * sizeof(struct riffle_notice) +
           ids_regex_list_bytes(set->regexes) + ids_prefilter_bytes(&set->prefilter);
}
