/* What rules remember between messages: flowbits and flowints by flow, xbits by address, and the
 * counts of thresholds. Each is in a bounded table, under a hash of what it belongs to. No key
 * refers to a set, so the state stays valid when the rules are reloaded. */
#include "core/ids/detect/state.h"

#include <pthread.h>
#include <sys/random.h>
#include <time.h>
#include <xxhash.h>

enum {
    MAX_FLOW_VARIABLES = 4096,
    LOGGED_LIFE_S = 24 * 3600, /* A flow's last event may come long after its first. */
    MAX_NOTES = 16384,
    SECOND_US = 1000000,
};

/* A flow that a `pass` rule has matched holds this bit, which no rule can name. */
static const struct ids_name passed = {.hash = 0, .track = TRACK_FLOW};

struct ids_state {
    uint64_t seed; /* Secret, so that clients cannot choose keys that share a bucket. */
    uint64_t flow_timeout_us;
    pthread_mutex_t lock; /* Guards the tables. */
    struct ids_lru flows, xbits, thresholds, notes;
    struct ids_lru matched; /* What each rule has matched in a log. */
    struct ids_lru members; /* What rules have changed in data sets. */
};

struct ids_state *ids_state_new(const struct ids_state_options *options)
{
    struct ids_state *state = calloc(1, sizeof *state);
    if (!state)
        return NULL;
    unsigned timeout_s = options ? options->flow_timeout_s : 0;
    state->flow_timeout_us =
        (uint64_t)(timeout_s ? timeout_s : IDS_DEFAULT_FLOW_TIMEOUT_S) * SECOND_US;
    state->flows.max_entries =
        options && options->max_entries ? options->max_entries : IDS_DEFAULT_STATE_ENTRIES;
    state->xbits = state->thresholds = state->matched = state->members = state->notes =
        state->flows;
    state->notes.frees_values = true;
    state->notes.max_entries = MIN(state->notes.max_entries, MAX_NOTES);
    if (getrandom(&state->seed, sizeof state->seed, GRND_NONBLOCK) < 0)
        state->seed = (uintptr_t)state;
    pthread_mutex_init(&state->lock, NULL);
    return state;
}

void ids_state_free(struct ids_state *state)
{
    if (!state)
        return;
    ids_lru_fini(&state->flows);
    ids_lru_fini(&state->xbits);
    ids_lru_fini(&state->thresholds);
    ids_lru_fini(&state->matched);
    ids_lru_fini(&state->notes);
    ids_lru_fini(&state->members);
    pthread_mutex_destroy(&state->lock);
    free(state);
}

struct ids_state_stats ids_state_stats(struct ids_state *state)
{
    pthread_mutex_lock(&state->lock);
    struct ids_state_stats stats = {
        .flows = state->flows.count,
        .xbits = state->xbits.count,
        .thresholds = state->thresholds.count,
        .evicted = state->flows.evicted + state->xbits.evicted + state->thresholds.evicted +
                   state->members.evicted,
    };
    pthread_mutex_unlock(&state->lock);
    return stats;
}

/* The key under which `what` (a name's hash or a rule's id) and `detail` are kept for the part
 * of the flow that `track` selects. A pair of addresses is put in order, so both directions
 * share a key. A flow without an id is identified by its addresses and ports. */
static struct ids_lru_key key_of(const struct ids_state_handle *handle, enum ids_track track,
                                 uint64_t what, uint64_t detail)
{
    assert(handle->state);
    const struct ids_flow *flow = &handle->message->flow;
    const struct ids_endpoint *a = &flow->src, *b = &flow->dest;
    int order = memcmp(&a->address, &b->address, sizeof a->address);
    if (track == TRACK_DEST || (track != TRACK_SRC && (order ? order > 0 : a->port > b->port))) {
        a = &flow->dest;
        b = &flow->src;
    }
    uint64_t words[7] = {what, detail};
    if (track == TRACK_FLOW && flow->has_id) {
        words[2] = flow->id;
    } else if (track != TRACK_RULE) {
        memcpy(&words[2], &a->address, sizeof a->address);
        if (track == TRACK_PAIR || track == TRACK_FLOW)
            memcpy(&words[4], &b->address, sizeof b->address);
        words[6] =
            track == TRACK_FLOW ? a->port << 8 ^ (uint64_t)b->port << 32 : track == TRACK_PAIR;
    }
    XXH128_hash_t hash = XXH3_128bits_withSeed(words, sizeof words, handle->state->seed);
    return (struct ids_lru_key){hash.low64, hash.high64};
}

static struct ids_flow_var *find_slot(const struct ids_flow_vars *variables, uint64_t name)
{
    for (size_t i = 0; i < variables->count; i++)
        if (variables->items[i].name == name)
            return &variables->items[i];
    return NULL;
}

void ids_state_handle_begin(struct ids_state_handle *handle, struct ids_state *state,
                            const struct ids_message *message)
{
    handle->local.count = 0;
    *handle = (struct ids_state_handle){.state = state,
                                        .message = message,
                                        .now_us = message->flow.time_us,
                                        .local = handle->local};
    if (message->variables)
        handle->flow_passed = find_slot(message->variables, passed.hash) != NULL;
    if (!state)
        return;
    if (!handle->now_us) {
        struct timespec now;
        clock_gettime(CLOCK_REALTIME_COARSE, &now);
        handle->now_us = (uint64_t)now.tv_sec * SECOND_US + (uint64_t)now.tv_nsec / 1000;
    }
    if (!message->flow.has_id || message->variables)
        return;
    handle->flow_key = key_of(handle, TRACK_FLOW, 0, 0);
    pthread_mutex_lock(&state->lock);
    struct ids_lru_entry *entry = ids_lru_find(&state->flows, handle->flow_key, handle->now_us);
    if (entry) {
        entry->expires_us = MAX(entry->expires_us, handle->now_us + state->flow_timeout_us);
        handle->flow_known = true;
        handle->flow_passed = find_slot(&entry->variables, passed.hash) != NULL;
    }
    pthread_mutex_unlock(&state->lock);
}

void ids_state_handle_fini(struct ids_state_handle *handle)
{
    free(handle->local.items);
}

/* Whether a name has nowhere lasting to be kept, because there is no state or the message lacks
 * the id or address that it is tracked by. It then lasts for this message only. */
static bool is_local(const struct ids_state_handle *handle, enum ids_track track)
{
    const struct ids_flow *flow = &handle->message->flow;
    return !handle->state || track == TRACK_MESSAGE || (track == TRACK_FLOW && !flow->has_id) ||
           ((track == TRACK_SRC || track == TRACK_PAIR) && !flow->src.has_address) ||
           ((track == TRACK_DEST || track == TRACK_PAIR) && !flow->dest.has_address);
}

static bool read_slot(const struct ids_flow_vars *variables, uint64_t name, uint32_t *value)
{
    const struct ids_flow_var *slot = find_slot(variables, name);
    if (slot)
        *value = slot->value;
    return slot != NULL;
}

bool ids_state_get(struct ids_state_handle *handle, struct ids_name name, uint32_t *value)
{
    struct ids_state *state = handle->state;
    if (name.track == TRACK_FLOW && handle->message->variables)
        return read_slot(handle->message->variables, name.hash, value);
    if (is_local(handle, name.track))
        return read_slot(&handle->local, name.hash + name.track, value);
    bool flow = name.track == TRACK_FLOW;
    if (flow && !handle->flow_known)
        return false;
    struct ids_lru_key key = flow ? handle->flow_key : key_of(handle, name.track, name.hash, 0);
    pthread_mutex_lock(&state->lock);
    struct ids_lru_entry *entry =
        ids_lru_find(flow ? &state->flows : &state->xbits, key, handle->now_us);
    bool set = entry && (!flow || read_slot(&entry->variables, name.hash, value));
    pthread_mutex_unlock(&state->lock);
    return set;
}

/* Whether the name is set after the effect. Subtracting from a flowint that is not set leaves it
 * so. */
static bool sets(const struct ids_effect *effect, bool is_set)
{
    if (effect->kind == EFFECT_TOGGLE || effect->kind == EFFECT_SUBTRACT)
        return is_set == (effect->kind == EFFECT_SUBTRACT);
    return effect->kind != EFFECT_UNSET;
}

/* Applies an effect to one of the variables. Returns false when out of memory. */
static bool change(struct ids_flow_vars *variables, const struct ids_effect *effect, uint64_t name,
                   uint64_t *evicted)
{
    assert(variables->count <= MAX_FLOW_VARIABLES);
    uint32_t value = effect->value;
    if (effect->other)
        read_slot(variables, effect->other, &value);
    struct ids_flow_var *slot = find_slot(variables, name);
    if (!sets(effect, slot != NULL)) {
        if (slot)
            *slot = variables->items[--variables->count];
        return true;
    }
    if (!slot) {
        if (variables->count == MAX_FLOW_VARIABLES) {
            memmove(variables->items, variables->items + 1, --variables->count * sizeof *slot);
            ++*evicted;
        }
        if (!ARRAY_RESERVE(variables->items, variables->capacity, variables->count + 1))
            return false;
        slot = &variables->items[variables->count++];
        *slot = (struct ids_flow_var){.name = name};
    }
    slot->value = effect->kind == EFFECT_ADD        ? slot->value + value
                  : effect->kind == EFFECT_SUBTRACT ? slot->value - value
                                                    : value;
    return true;
}

/* Finds the entry, or adds it with a life of this long. The caller holds the lock. */
static struct ids_lru_entry *obtain(struct ids_state_handle *handle, struct ids_lru *lru,
                                    struct ids_lru_key key, uint64_t life_us)
{
    struct ids_lru_entry *entry = ids_lru_find(lru, key, handle->now_us);
    if (entry)
        return entry;
    entry = ids_lru_add(lru, key, handle->now_us);
    if (entry)
        entry->expires_us = handle->now_us + life_us;
    handle->failed |= !entry;
    return entry;
}

char *ids_state_swap_note(struct ids_state *state, const struct ids_flow *flow, char *note)
{
    assert(flow->has_id);
    struct ids_lru_key key = {XXH3_64bits_withSeed(&flow->id, sizeof flow->id, state->seed),
                              flow->id};
    pthread_mutex_lock(&state->lock);
    struct ids_lru_entry *entry = ids_lru_find(&state->notes, key, 0);
    if (!entry && note)
        entry = ids_lru_add(&state->notes, key, 0);
    char *old = entry ? entry->value : NULL;
    if (entry)
        entry->value = note;
    if (entry && !note)
        ids_lru_remove(&state->notes, entry);
    pthread_mutex_unlock(&state->lock);
    if (!entry)
        free(note);
    return old;
}

/* The caller holds the lock, as for change_xbit(). */
static void change_flow(struct ids_state_handle *handle, const struct ids_effect *effect)
{
    struct ids_lru *flows = &handle->state->flows;
    if (!handle->flow_known && effect->kind == EFFECT_UNSET)
        return;
    struct ids_lru_entry *entry =
        obtain(handle, flows, handle->flow_key, handle->state->flow_timeout_us);
    handle->flow_known = true;
    handle->failed |=
        entry && !change(&entry->variables, effect, effect->name.hash, &flows->evicted);
}

static void change_xbit(struct ids_state_handle *handle, const struct ids_effect *effect)
{
    struct ids_lru *xbits = &handle->state->xbits;
    struct ids_lru_key key = key_of(handle, effect->name.track, effect->name.hash, 0);
    struct ids_lru_entry *entry = ids_lru_find(xbits, key, handle->now_us);
    if (!sets(effect, entry != NULL)) {
        if (entry)
            ids_lru_remove(xbits, entry);
        return;
    }
    entry = obtain(handle, xbits, key, 0);
    if (entry)
        entry->expires_us = handle->now_us + (uint64_t)effect->seconds * SECOND_US;
}

void ids_state_apply(struct ids_state_handle *handle, const struct ids_effect *effect)
{
    struct ids_name name = effect->name;
    uint64_t evicted = 0;
    if (name.track == TRACK_FLOW && handle->message->variables) {
        handle->failed |= !change(handle->message->variables, effect, name.hash, &evicted);
        return;
    }
    if (is_local(handle, name.track)) {
        handle->failed |= !change(&handle->local, effect, name.hash + name.track, &evicted);
        return;
    }
    pthread_mutex_lock(&handle->state->lock);
    if (name.track == TRACK_FLOW)
        change_flow(handle, effect);
    else
        change_xbit(handle, effect);
    pthread_mutex_unlock(&handle->state->lock);
}

void ids_state_pass_flow(struct ids_state_handle *handle)
{
    ids_state_apply(handle, &(struct ids_effect){.kind = EFFECT_SET, .name = passed});
}

/* Counts one match, and returns whether the threshold lets it through. An entry lives for one
 * period from its first match, so the count starts again when it has expired. */
static bool count_match(const struct ids_threshold *threshold, struct ids_lru_entry *entry)
{
    assert(threshold->count > 0);
    entry->count++;
    switch (threshold->kind) {
    case THRESHOLD_LIMIT:
        return entry->count <= threshold->count;
    case THRESHOLD_EVERY:
        return entry->count % threshold->count == 0;
    case THRESHOLD_BOTH:
        return entry->count == threshold->count;
    case THRESHOLD_DETECTION:
        return entry->count > threshold->count;
    default:
        if (entry->count != (entry->next_count ? entry->next_count : threshold->count))
            return false;
        entry->next_count = MIN(entry->count, UINT32_MAX) * threshold->multiplier;
        return true;
    }
}

static bool passes_threshold(struct ids_state_handle *handle, const struct ids_rule *rule,
                             size_t index, uint64_t id)
{
    assert(index < rule->threshold_count);
    const struct ids_threshold *threshold = &rule->thresholds[index];
    struct ids_state *state = handle->state;
    struct ids_lru_key key =
        key_of(handle, threshold->track, id, (uint64_t)rule->signature.rev << 8 | index);
    struct ids_lru_entry *entry =
        obtain(handle, &state->thresholds, key, (uint64_t)threshold->seconds * SECOND_US);
    /* A period that has yet to begin is that of another log or capture, and starts anew. */
    uint64_t life_us = (uint64_t)threshold->seconds * SECOND_US;
    if (entry && entry->expires_us > handle->now_us + life_us + 2 * state->flow_timeout_us) {
        entry->expires_us = handle->now_us + life_us;
        entry->count = entry->next_count = 0;
    }
    if (entry && threshold->kind == THRESHOLD_BACKOFF)
        entry->expires_us = handle->now_us + state->flow_timeout_us;
    return entry && count_match(threshold, entry);
}

/* An entry stands for a member that is not in the data set's file, or for a line of it that is no
 * longer a member. */
bool ids_state_member(struct ids_state_handle *handle, uint64_t dataset, struct span bytes,
                      bool in_file, enum ids_membership_command command)
{
    struct ids_state *state = handle->state;
    if (!state)
        return in_file;
    XXH128_hash_t hash =
        XXH3_128bits_withSeed(bytes.data, bytes.len, state->seed ^ dataset ^ in_file);
    struct ids_lru_key key = {hash.low64, hash.high64};
    pthread_mutex_lock(&state->lock);
    struct ids_lru_entry *entry = ids_lru_find(&state->members, key, 0);
    bool member = in_file != (entry != NULL);
    if (command == (member ? MEMBER_UNSET : MEMBER_SET)) {
        if (entry)
            ids_lru_remove(&state->members, entry);
        else
            handle->failed |= !ids_lru_add(&state->members, key, 0);
    }
    pthread_mutex_unlock(&state->lock);
    return member;
}

bool ids_state_is_repeat(struct ids_state_handle *handle, const struct ids_rule *rule)
{
    const struct ids_message *message = handle->message;
    const struct ids_log_origin *origin = &message->origin;
    bool of_flow = rule->units == IDS_UNIT_FLOW;
    bool of_packet = !of_flow && rule->units != IDS_UNIT_TRANSACTION && origin->packet;
    if (!handle->state || !(of_flow || of_packet || origin->has_transaction))
        return false;
    uint64_t which = of_flow ? 0 : of_packet ? origin->packet : message->transaction;
    struct ids_lru_key key =
        key_of(handle, TRACK_FLOW, ids_rule_id(rule), which << 2 | message->flow.direction);
    bool of_file = rule->of_file && origin->is_file;
    pthread_mutex_lock(&handle->state->lock);
    struct ids_lru_entry *entry =
        obtain(handle, &handle->state->matched, key, (uint64_t)LOGGED_LIFE_S * SECOND_US);
    /* Each file of a transaction counts, unless an alert has told of them all. */
    bool repeat = entry && entry->count && !(of_file && entry->next_count);
    if (entry && !entry->count++)
        entry->next_count = of_file;
    pthread_mutex_unlock(&handle->state->lock);
    return repeat;
}

bool ids_state_admit(struct ids_state_handle *handle, const struct ids_rule *rule)
{
    bool admitted = true;
    if (!handle->state) {
        for (size_t i = 0; i < rule->threshold_count; i++)
            admitted &= count_match(&rule->thresholds[i], &(struct ids_lru_entry){0});
        return admitted;
    }
    if (!rule->threshold_count)
        return true;
    uint64_t id = ids_rule_id(rule);
    pthread_mutex_lock(&handle->state->lock);
    for (size_t i = 0; admitted && i < rule->threshold_count; i++)
        admitted = passes_threshold(handle, rule, i, id);
    pthread_mutex_unlock(&handle->state->lock);
    return admitted;
}
