/* Runs a group's steps over one instance. When a step fails, earlier contents and regexes are tried
 * at their later matches, so the result is that of trying every way. draft.c marks the retries that
 * cannot help, and with those left out most rules read each byte a bounded number of times. */
#include "core/ids/base64.h"
#include "core/ids/detect/scratch.h"

enum outcome {
    FAILED,
    MATCHED,
    GAVE_UP, /* No retry can help, or there is no budget for one. */
};

enum {
    LONG_SUBJECT = 16 << 10 /* A pass over this much is worth a look at the clock. */
};

#define NOWHERE SIZE_MAX

struct run {
    struct ids_scratch *scratch;
    const struct ids_step *steps;
    size_t count;
    struct span subject;
};

typedef uint8_t block __attribute__((vector_size(16)));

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
    size_t tail = content->len - 1;
    uint8_t fold = content->nocase ? 0x20 : 0;
    uint8_t head_byte = content->bytes[0] | fold, tail_byte = content->bytes[tail] | fold;
    while (from <= last) {
        size_t stop = MIN(from + sizeof(block), last + 1);
        if (stop - from == sizeof(block)) {
            block heads, tails;
            uint64_t halves[2];
            memcpy(&heads, data + from, sizeof heads);
            memcpy(&tails, data + from + tail, sizeof tails);
            heads = (block)(((heads | fold) == head_byte) & ((tails | fold) == tail_byte));
            memcpy(halves, &heads, sizeof halves);
            from += halves[0] ? 0 : halves[1] ? sizeof(block) / 2 : sizeof(block);
        }
        for (; from < stop; from++)
            if ((data[from] | fold) == head_byte && (data[from + tail] | fold) == tail_byte &&
                content_is_at(content, data + from))
                return from;
    }
    return NOWHERE;
}

/* The first and last start that the content's modifiers allow. False when there is none. */
static bool content_window(const struct run *run, const struct ids_step *step, size_t cursor,
                           size_t *from, size_t *last)
{
    const struct ids_content *content = &step->content;
    int64_t start = ids_operand_value(run->scratch, content->offset);
    int64_t len = (int64_t)run->subject.len, end = len;
    if (content->depth.given)
        end = MIN(end, start + ids_operand_value(run->scratch, content->depth));
    if (step->relative) {
        int64_t base = (int64_t)cursor + ids_operand_value(run->scratch, content->distance);
        start = MAX(start, base);
        if (content->within.given)
            end = MIN(end, base + ids_operand_value(run->scratch, content->within));
    }
    start = MAX(start, content->endswith ? MAX(len - content->len, 0) : 0);
    *from = (size_t)start;
    *last = (size_t)(end - content->len);
    return start + content->len <= end;
}

static enum outcome run_from(const struct run *run, size_t index, size_t cursor);

static enum outcome run_content(const struct run *run, size_t index, size_t cursor)
{
    const struct ids_step *step = &run->steps[index];
    size_t from, last, *failed_from = &run->scratch->failed_from[index];
    bool open = content_window(run, step, cursor, &from, &last);
    if (step->negated)
        return open && find_content(&step->content, run->subject.data, from, last) != NOWHERE
                   ? FAILED
                   : run_from(run, index + 1, cursor);
    if (!open || (step->monotone && from >= *failed_from))
        return FAILED;
    if (step->monotone) {
        last = MIN(last, *failed_from - 1);
        *failed_from = from; /* It is read again only if this call fails. */
    }
    for (; (from = find_content(&step->content, run->subject.data, from, last)) != NOWHERE;
         from++) {
        enum outcome outcome = run_from(run, index + 1, from + step->content.len);
        if (outcome != FAILED || !step->retry)
            return outcome;
        if (!ids_budget_retry(&run->scratch->budget))
            return GAVE_UP;
    }
    return FAILED;
}

/* A relative regex sees only the bytes from the cursor on, so ^ means the cursor. */
static enum outcome run_regex(const struct run *run, size_t index, size_t cursor)
{
    const struct ids_step *step = &run->steps[index];
    struct ids_scratch *scratch = run->scratch;
    size_t base = step->relative ? cursor : 0;
    struct ids_found found;
    for (size_t from = 0; ids_regex_search(step->regex, &scratch->searcher, &scratch->budget,
                                           span_from(run->subject, base), from, &found);
         from = MAX(from, found.start) + 1) {
        enum outcome outcome = step->negated ? FAILED : run_from(run, index + 1, base + found.end);
        if (outcome != FAILED || step->negated || !step->retry)
            return outcome;
        if (!ids_budget_retry(&scratch->budget))
            return GAVE_UP;
    }
    if (scratch->budget.shortfall)
        return GAVE_UP;
    return step->negated ? run_from(run, index + 1, cursor) : FAILED;
}

/* Suricata counts a relative place from 1, and an absolute one from 0. */
static bool has_data_at(const struct run *run, const struct ids_step *step, size_t cursor)
{
    int64_t at = ids_operand_value(run->scratch, step->at);
    return at >= 0 && at + (step->relative ? (int64_t)cursor : 1) <= (int64_t)run->subject.len;
}

static bool decode(const struct run *run, size_t index, size_t cursor)
{
    const struct ids_step *step = &run->steps[index];
    struct ids_scratch *scratch = run->scratch;
    uint8_t **room = &scratch->decode_room[index];
    if (!*room)
        *room = malloc(ids_base64_room(IDS_MAX_DECODED_INPUT));
    if (!*room) {
        scratch->arena.failed = true;
        return false;
    }
    struct span text = span_from(run->subject, step->relative ? cursor : 0);
    text = span_head(ids_slice_of(scratch, &step->slice, text), IDS_MAX_DECODED_INPUT);
    scratch->decoded = (struct span){*room, ids_base64_decode(text, IDS_BASE64_RFC4648, *room)};
    return scratch->decoded.len > 0;
}

static enum outcome run_subject(const struct run *run, size_t index, struct span subject)
{
    for (size_t i = index; i < run->count; i++)
        run->scratch->failed_from[i] = NOWHERE;
    struct run inner = *run;
    inner.subject = subject;
    return run_from(&inner, index, 0);
}

static enum outcome run_step(const struct run *run, size_t index, size_t cursor)
{
    const struct ids_step *step = &run->steps[index];
    struct ids_scratch *scratch = run->scratch;
    bool holds;
    switch (step->kind) {
    case STEP_CONTENT:
        return run_content(run, index, cursor);
    case STEP_PCRE:
        return run_regex(run, index, cursor);
    case STEP_BASE64_DATA:
        /* What is hopeless for these bytes is not for the next that are decoded. */
        if (run_subject(run, index + 1, scratch->decoded) == MATCHED)
            return MATCHED;
        return scratch->budget.shortfall ? GAVE_UP : FAILED;
    case STEP_BASE64_DECODE:
        holds = decode(run, index, cursor);
        break;
    case STEP_ISDATAAT:
        holds = has_data_at(run, step, cursor) != step->negated;
        break;
    case STEP_LENGTH:
        holds = ids_range_holds(&step->length, run->subject.len - (step->relative ? cursor : 0));
        break;
    case STEP_ENTROPY:
        holds = ids_entropy_holds(&step->entropy, ids_slice_of(scratch, &step->entropy.slice,
                                                               run->subject)) != step->negated;
        break;
    default:
        holds = ids_number_step(scratch, step, run->subject, &cursor);
    }
    return holds ? run_from(run, index + 1, cursor) : FAILED;
}

static enum outcome run_from(const struct run *run, size_t index, size_t cursor)
{
    if (index == run->count)
        return MATCHED;
    enum outcome outcome = run_step(run, index, cursor);
    return outcome == FAILED && run->steps[index].final ? GAVE_UP : outcome;
}

/* A missing buffer is known to be absent only from a whole message of the kind that would have it.
 */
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
    struct run run = {.scratch = scratch, .steps = group->steps, .count = group->step_count};
    const char *shortfall = NULL;
    for (size_t i = 0; i < instances->count; i++) {
        const struct ids_instance *instance = &instances->items[i];
        budget->shortfall = instance->shortfall;
        if (!budget->shortfall && (instance->bytes.len > LONG_SUBJECT || i % 64 == 63))
            ids_budget_has_time(budget);
        if (!budget->shortfall && (instance->bytes.len || !group->needs_bytes) &&
            run_subject(&run, 0, instance->bytes) == MATCHED)
            return true;
        shortfall = shortfall ? shortfall : budget->shortfall;
    }
    budget->shortfall = shortfall;
    return false;
}
