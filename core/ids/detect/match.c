/* Matching a group's steps against one instance, by backtracking.
 *
 * Each step that succeeds calls the next with the new cursor. When a step fails, earlier
 * contents and regexes are tried at their later matches, so the result is that of trying every
 * combination. With `content:"a"; content:"b"; within:1;` on "axab", the first "a" is not
 * followed by "b", so the search resumes and succeeds at the second.
 *
 * Trying everything could take exponential time. The loader marks the retries that cannot help
 * (see mark_retries() in parse/draft.c), and without those most rules read each byte a bounded
 * number of times. The budget bounds the rest. */
#include "core/ids/base64.h"
#include "core/ids/detect/scratch.h"

enum step_outcome {
    FAILED,
    MATCHED,
    GAVE_UP, /* No retry can help, or there is no budget for one. */
};

enum {
    LONG_SUBJECT = 16 << 10 /* The time limit is checked before each instance this long. */
};

#define NOWHERE SIZE_MAX

/* The steps being matched, and the bytes that they are matched against. */
struct step_context {
    struct ids_scratch *scratch;
    const struct ids_step *steps;
    size_t count;
    struct span subject;
};

typedef uint8_t byte_vector __attribute__((vector_size(16)));

static inline bool content_is_at(const struct ids_content *content, const uint8_t *at)
{
    if (!content->nocase)
        return memcmp(at, content->bytes, content->len) == 0;
    for (size_t i = 0; i < content->len; i++)
        if (ascii_lower(at[i]) != content->bytes[i])
            return false;
    return true;
}

/* The first start in [from, last] at which the content stands. Sixteen starts at a time are
 * screened by their first and last bytes. */
static size_t find_content(const struct ids_content *content, const uint8_t *data, size_t from,
                           size_t last)
{
    assert(content->len > 0);
    size_t tail = content->len - 1;
    /* Setting bit 5 folds the case of letters. It also confuses some other bytes, which
     * content_is_at() then tells apart. */
    uint8_t fold = content->nocase ? 0x20 : 0;
    uint8_t head_byte = content->bytes[0] | fold, tail_byte = content->bytes[tail] | fold;
    while (from <= last) {
        size_t stop = MIN(from + sizeof(byte_vector), last + 1);
        if (stop - from == sizeof(byte_vector)) {
            byte_vector heads, tails;
            uint64_t halves[2];
            memcpy(&heads, data + from, sizeof heads);
            memcpy(&tails, data + from + tail, sizeof tails);
            heads = (byte_vector)(((heads | fold) == head_byte) & ((tails | fold) == tail_byte));
            memcpy(halves, &heads, sizeof halves);
            from += halves[0] ? 0 : halves[1] ? sizeof(byte_vector) / 2 : sizeof(byte_vector);
        }
        for (; from < stop; from++)
            if ((data[from] | fold) == head_byte && (data[from + tail] | fold) == tail_byte &&
                content_is_at(content, data + from))
                return from;
    }
    return NOWHERE;
}

/* The first and last start that the content's modifiers allow. False when there is none. */
static bool content_window(const struct step_context *context, const struct ids_step *step,
                           size_t cursor, size_t *from, size_t *last)
{
    const struct ids_content *content = &step->content;
    int64_t start = ids_operand_value(context->scratch, content->offset);
    int64_t len = (int64_t)context->subject.len, end = len;
    if (content->depth.given)
        end = MIN(end, start + ids_operand_value(context->scratch, content->depth));
    if (step->relative) {
        int64_t base = (int64_t)cursor + ids_operand_value(context->scratch, content->distance);
        start = MAX(start, base);
        if (content->within.given)
            end = MIN(end, base + ids_operand_value(context->scratch, content->within));
    }
    start = MAX(start, content->endswith ? MAX(len - content->len, 0) : 0);
    *from = (size_t)start;
    *last = (size_t)(end - content->len);
    return start + content->len <= end;
}

static enum step_outcome match_from(const struct step_context *context, size_t index,
                                    size_t cursor);

/* Tries each occurrence of the content within its window, and the later steps after it. A
 * monotone step remembers the lowest start that it failed from, and never searches past it
 * again, which keeps a chain of `distance` contents linear. */
static enum step_outcome match_content(const struct step_context *context, size_t index,
                                       size_t cursor)
{
    const struct ids_step *step = &context->steps[index];
    size_t from, last, *failed_from = &context->scratch->failed_from[index];
    bool open = content_window(context, step, cursor, &from, &last);
    if (step->negated)
        return open && find_content(&step->content, context->subject.data, from, last) != NOWHERE
                   ? FAILED
                   : match_from(context, index + 1, cursor);
    if (!open || (step->monotone && from >= *failed_from))
        return FAILED;
    if (step->monotone) {
        last = MIN(last, *failed_from - 1);
        *failed_from = from; /* It is read again only if this call fails. */
    }
    for (; (from = find_content(&step->content, context->subject.data, from, last)) != NOWHERE;
         from++) {
        enum step_outcome outcome = match_from(context, index + 1, from + step->content.len);
        if (outcome != FAILED || !step->retry)
            return outcome;
        if (!ids_budget_retry(&context->scratch->budget))
            return GAVE_UP;
    }
    return FAILED;
}

/* A relative regex sees only the bytes from the cursor on, so ^ means the cursor. */
static enum step_outcome match_regex(const struct step_context *context, size_t index,
                                     size_t cursor)
{
    const struct ids_step *step = &context->steps[index];
    struct ids_scratch *scratch = context->scratch;
    size_t base = step->relative ? cursor : 0;
    struct ids_regex_match found;
    for (size_t from = 0; ids_regex_search(step->regex, &scratch->searcher, &scratch->budget,
                                           span_from(context->subject, base), from, &found);
         from = MAX(from, found.start) + 1) {
        enum step_outcome outcome =
            step->negated ? FAILED : match_from(context, index + 1, base + found.end);
        if (outcome != FAILED || step->negated || !step->retry)
            return outcome;
        if (!ids_budget_retry(&scratch->budget))
            return GAVE_UP;
    }
    if (scratch->budget.incomplete_reason)
        return GAVE_UP;
    return step->negated ? match_from(context, index + 1, cursor) : FAILED;
}

/* Suricata counts a relative place from 1, and an absolute one from 0. */
static bool has_data_at(const struct step_context *context, const struct ids_step *step,
                        size_t cursor)
{
    int64_t at = ids_operand_value(context->scratch, step->at);
    return at >= 0 && at + (step->relative ? (int64_t)cursor : 1) <= (int64_t)context->subject.len;
}

/* Evaluates base64_decode. Each such step has its own output memory, since a later step may
 * still be reading what an earlier one decoded. */
static bool decode(const struct step_context *context, size_t index, size_t cursor)
{
    const struct ids_step *step = &context->steps[index];
    struct ids_scratch *scratch = context->scratch;
    uint8_t **room = &scratch->decode_room[index];
    if (!*room)
        *room = malloc(ids_base64_room(IDS_MAX_DECODED_INPUT));
    if (!*room) {
        scratch->arena.failed = true;
        return false;
    }
    struct span text = span_from(context->subject, step->relative ? cursor : 0);
    text = span_head(ids_slice_of(scratch, &step->slice, text), IDS_MAX_DECODED_INPUT);
    scratch->decoded = (struct span){*room, ids_base64_decode(text, IDS_BASE64_RFC4648, *room)};
    return scratch->decoded.len > 0;
}

static bool membership_holds(struct ids_scratch *scratch, const struct ids_membership *membership,
                             struct span bytes)
{
    const struct ids_dataset *dataset = membership->dataset;
    enum ids_membership_command command = membership->command;
    if (!ids_dataset_fits(dataset, bytes.len))
        return false;
    size_t score = strmap_get(&dataset->members, 0, bytes);
    bool member = score != STRMAP_ABSENT;
    if (dataset->changes)
        member = ids_state_member(&scratch->state_handle, dataset->name, bytes, member, command);
    if (command == MEMBER_IS_SET)
        return member && ids_range_holds(&membership->score, score == STRMAP_ABSENT ? 0 : score);
    return member == (command == MEMBER_UNSET);
}

/* Matches the steps from `index` on against new bytes, starting at their beginning. */
static enum step_outcome match_subject(const struct step_context *context, size_t index,
                                       struct span subject)
{
    for (size_t i = index; i < context->count; i++)
        context->scratch->failed_from[i] = NOWHERE;
    struct step_context inner = *context;
    inner.subject = subject;
    return match_from(&inner, index, 0);
}

static enum step_outcome match_step(const struct step_context *context, size_t index, size_t cursor)
{
    const struct ids_step *step = &context->steps[index];
    struct ids_scratch *scratch = context->scratch;
    bool holds;
    switch (step->kind) {
    case STEP_CONTENT:
        return match_content(context, index, cursor);
    case STEP_PCRE:
        return match_regex(context, index, cursor);
    case STEP_BASE64_DATA:
        /* A failure that is final for these decoded bytes is not final for the group, since a
         * retry may decode other bytes. */
        if (match_subject(context, index + 1, scratch->decoded) == MATCHED)
            return MATCHED;
        return scratch->budget.incomplete_reason ? GAVE_UP : FAILED;
    case STEP_BASE64_DECODE:
        holds = decode(context, index, cursor);
        break;
    case STEP_DATASET:
        holds = membership_holds(scratch, &step->membership, context->subject);
        break;
    case STEP_ISDATAAT:
        holds = has_data_at(context, step, cursor) != step->negated;
        break;
    case STEP_LENGTH:
        holds =
            ids_range_holds(&step->length, context->subject.len - (step->relative ? cursor : 0));
        break;
    case STEP_ENTROPY:
        holds = ids_entropy_holds(&step->entropy, ids_slice_of(scratch, &step->entropy.slice,
                                                               context->subject)) != step->negated;
        break;
    default:
        holds = ids_number_step(scratch, step, context->subject, &cursor);
    }
    return holds ? match_from(context, index + 1, cursor) : FAILED;
}

/* Matches the steps from `index` on, starting at `cursor`. */
static enum step_outcome match_from(const struct step_context *context, size_t index, size_t cursor)
{
    assert(index <= context->count && context->count <= IDS_MAX_STEPS);
    assert(cursor <= context->subject.len);
    if (index == context->count)
        return MATCHED;
    enum step_outcome outcome = match_step(context, index, cursor);
    return outcome == FAILED && context->steps[index].final ? GAVE_UP : outcome;
}

/* Whether a missing buffer is truly absent. That is known only if the message is whole, and is
 * of the protocol and direction that would have the buffer. Where the flow does not give those,
 * they are inferred from the message's other buffers. */
static bool is_known_absent(const struct ids_scratch *scratch, uint32_t view)
{
    const struct ids_message *message = scratch->message;
    const struct ids_buffer_info *info = ids_buffer_info(scratch->set->views[view].buffer);
    if (message->partial)
        return false;
    ids_apps apps = message->flow.app;
    bool right_way = !info->direction || info->direction == message->flow.direction;
    for (size_t i = 0; i < message->item_count; i++) {
        const struct ids_buffer_info *other = ids_buffer_info(message->items[i].buffer);
        if (!message->flow.app && other->app)
            apps |= ids_app_of_flow(span_of(other->app));
        right_way |= !message->flow.direction && other->direction == info->direction;
    }
    return right_way && (!info->app || (apps & ids_app_of_rule(span_of(info->app))));
}

bool ids_group_matches(struct ids_scratch *scratch, const struct ids_group *group)
{
    const struct ids_instances *instances = ids_view(scratch, group->view);
    struct ids_budget *budget = &scratch->budget;
    if (!instances->count || group->absence == ABSENT_ONLY)
        return !instances->count && group->absence && is_known_absent(scratch, group->view);
    struct step_context context = {
        .scratch = scratch, .steps = group->steps, .count = group->step_count};
    const char *incomplete_reason = NULL;
    for (size_t i = 0; i < instances->count; i++) {
        const struct ids_instance *instance = &instances->items[i];
        if (instance->cut && !group->by_prefix)
            continue;
        budget->incomplete_reason = instance->incomplete_reason;
        if (!budget->incomplete_reason && (instance->bytes.len > LONG_SUBJECT || i % 64 == 63))
            ids_budget_has_time(budget);
        if (!budget->incomplete_reason && (instance->bytes.len || !group->needs_bytes) &&
            match_subject(&context, 0, instance->bytes) == MATCHED)
            return true;
        incomplete_reason = incomplete_reason ? incomplete_reason : budget->incomplete_reason;
    }
    budget->incomplete_reason = incomplete_reason;
    return false;
}
