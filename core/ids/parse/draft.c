/* Collecting a rule's steps into groups, checking them, and marking which failures are worth a
 * retry. Steps stay in one list, in the order of the text, until the rule ends, because a later
 * option such as http_uri can still move one to another group. */
#include "core/ids/parse/parser.h"

void draft_begin(struct ids_parser *p, bool snort3)
{
    arena_reset(&p->scratch);
    p->warning[0] = '\0';
    p->draft = (struct ids_draft){
        .rule = {.apps = IDS_APP_ANY,
                 .signature = {.gid = 1, .severity = 3, .msg = "", .category = "", .metadata = ""}},
        .snort3 = snort3,
        .sticky = NO_GROUP,
        .decoded = NO_GROUP,
    };
}

bool draft_group(struct ids_parser *p, uint32_t view, bool fresh, int *out)
{
    assert(view < p->set->view_count);
    uint16_t *count = &p->draft.rule.group_count;
    for (int i = *count; !fresh && i-- > 0;) {
        if (p->groups[i].view == view && !p->closed[i]) {
            *out = i;
            return true;
        }
    }
    if (*count == ARRAY_LEN(p->groups))
        return parser_skip(p, "the rule names more than %d buffers", IDS_MAX_STEPS);
    p->groups[*count] = (struct ids_group){.view = view};
    p->closed[*count] = false;
    *out = (*count)++;
    return true;
}

bool draft_current_group(struct ids_parser *p, bool follows, int *out)
{
    const struct ids_draft *draft = &p->draft;
    *out = draft->sticky;
    if (*out != NO_GROUP)
        return true;
    for (unsigned i = draft->step_count; follows && i-- > 0;) {
        *out = p->step_groups[i];
        if (!p->closed[*out])
            return true;
    }
    return draft_group(p, IDS_PAYLOAD, false, out);
}

bool draft_add_step(struct ids_parser *p, int group, const struct ids_step *step)
{
    assert(group >= 0 && group < p->draft.rule.group_count);
    if (p->draft.step_count == IDS_MAX_STEPS)
        return parser_skip(p, "the rule has more than %d options that match", IDS_MAX_STEPS);
    p->steps[p->draft.step_count] = *step;
    p->step_groups[p->draft.step_count++] = group;
    return true;
}

bool draft_add_test(struct ids_parser *p, struct ids_test test)
{
    if (p->draft.rule.test_count == DRAFT_MAX_TESTS)
        return parser_skip(p, "the rule tests more than %d facts and bits", DRAFT_MAX_TESTS);
    p->tests[p->draft.rule.test_count++] = test;
    return true;
}

bool draft_add_effect(struct ids_parser *p, struct ids_effect effect)
{
    if (p->draft.rule.effect_count == DRAFT_MAX_EFFECTS)
        return parser_skip(p, "the rule changes more than %d bits", DRAFT_MAX_EFFECTS);
    p->effects[p->draft.rule.effect_count++] = effect;
    return true;
}

static uint64_t bit_of(struct ids_operand operand)
{
    return operand.variable ? UINT64_C(1) << operand.value : 0;
}

/* What base64_decode leaves for base64_data counts as one more variable. */
#define DECODED_BIT (UINT64_C(1) << IDS_MAX_VARIABLES)

/* The variables that a step reads, one bit each. */
static uint64_t variables_read(const struct ids_step *step)
{
    const struct ids_content *content = &step->content;
    const struct ids_number *number = &step->number;
    switch (step->kind) {
    case STEP_CONTENT:
        return bit_of(content->offset) | bit_of(content->depth) | bit_of(content->distance) |
               bit_of(content->within);
    case STEP_PCRE:
    case STEP_LENGTH:
    case STEP_DATASET:
        return 0;
    case STEP_ISDATAAT:
        return bit_of(step->at);
    case STEP_ENTROPY:
        return bit_of(step->entropy.slice.offset) | bit_of(step->entropy.slice.bytes);
    case STEP_BASE64_DECODE:
        return bit_of(step->slice.offset) | bit_of(step->slice.bytes);
    case STEP_BASE64_DATA:
        return DECODED_BIT;
    default:
        return bit_of(number->bytes) | bit_of(number->offset) | bit_of(number->post_offset) |
               (number->value_variable ? UINT64_C(1) << number->value : 0);
    }
}

static uint64_t variables_written(const struct ids_step *step)
{
    if (step->kind == STEP_BYTE_EXTRACT || step->kind == STEP_BYTE_MATH)
        return UINT64_C(1) << step->number.result;
    return step->kind == STEP_BASE64_DECODE ? DECODED_BIT : 0;
}

/* Sets each step's `retry`, `final` and `monotone`. It goes backwards, tracking whether the
 * steps from i on depend on the cursor, and on which variables.
 *
 * In `content:"a"; content:"b"; within:4; content:"c";` the second step needs the cursor, so the
 * first is retried at each "a". The third needs nothing from the others: if there is no "c", no
 * other choice of "a" or "b" can help, and its failure is final. */
static void mark_retries(struct ids_step *steps, size_t count)
{
    bool needs_cursor = false;
    uint64_t needs_variables = 0;
    for (size_t i = count; i-- > 0;) {
        struct ids_step *step = &steps[i];
        bool content = step->kind == STEP_CONTENT;
        /* A content's first match leaves the lowest cursor. If a monotone step fails from there,
         * it would fail after every later match too. */
        step->retry = needs_cursor && !(content && i + 1 < count && steps[i + 1].monotone);
        needs_cursor = step->relative || (needs_cursor && !ids_step_moves_cursor(step));
        needs_variables = (needs_variables & ~variables_written(step)) | variables_read(step);
        step->final = !needs_cursor && !needs_variables;
        step->monotone = content && step->relative && !step->negated &&
                         !step->content.within.given && !needs_variables;
    }
}

/* Skips a content that cannot fit its window, and copies its bytes into the set. */
static bool check_content(struct ids_parser *p, struct ids_step *step)
{
    struct ids_content *content = &step->content;
    const struct ids_operand *windows[] = {&content->depth, &content->within};
    for (size_t i = 0; i < ARRAY_LEN(windows); i++)
        if (windows[i]->given && !windows[i]->variable && !step->negated &&
            windows[i]->value < (int64_t)content->len)
            return parser_skip(p, "a content is longer than its '%s', so it can never match",
                               i ? "within" : "depth");
    uint8_t *bytes = arena_copy(&p->set->arena, content->bytes, content->len);
    if (!bytes)
        return parser_nomem(p);
    content->nocase |= p->caseless;
    for (size_t i = 0; content->nocase && i < content->len; i++)
        bytes[i] = ascii_lower(bytes[i]);
    content->bytes = bytes;
    return true;
}

/* Copies a group's steps into the set. *defined holds the variables that the groups before this
 * one define, and gains those of this one. */
static bool finish_group(struct ids_parser *p, int index, uint64_t *defined)
{
    struct ids_group *group = &p->groups[index];
    for (unsigned i = 0; i < p->draft.step_count; i++)
        group->step_count += p->step_groups[i] == index;
    struct ids_step *steps = arena_alloc(&p->set->arena, group->step_count * sizeof *steps);
    if (!steps)
        return parser_nomem(p);
    group->steps = steps;
    size_t count = 0;
    for (unsigned i = 0; i < p->draft.step_count; i++) {
        if (p->step_groups[i] != index)
            continue;
        struct ids_step *step = &steps[count++];
        *step = p->steps[i];
        if (step->kind == STEP_CONTENT && !check_content(p, step))
            return false;
        if (variables_read(step) & ~*defined)
            return parser_skip(p, "a variable is used in a buffer that the rule names before the "
                                  "one that defines it");
        *defined |= variables_written(step);
        group->needs_bytes |= group->view == IDS_PAYLOAD && step->kind != STEP_LENGTH;
    }
    if (count && group->absence == ABSENT_ONLY)
        return parser_skip(p, "a buffer is both absent and matched, which can never hold");
    mark_retries(steps, count);
    return true;
}

/* When a rule names a buffer again, Suricata goes on from where the rule left it, unless a
 * message can have several of that buffer. Each mention has its own group so far. This joins a
 * group to the earlier one when it starts with a relative step, the only case in which the
 * difference shows. */
static void join_groups(struct ids_parser *p)
{
    int target[IDS_MAX_STEPS];
    bool placed[IDS_MAX_STEPS] = {false}; /* A step has set the group's cursor. */
    for (int i = 0; i < p->draft.rule.group_count; i++)
        target[i] = i;
    for (unsigned i = 0; i < p->draft.step_count; i++) {
        int group = p->step_groups[i];
        const struct ids_group *own = &p->groups[group];
        bool joins = p->steps[i].relative && !placed[group] && !own->absence &&
                     !ids_buffer_info(p->set->views[own->view].buffer)->several;
        for (int j = group; joins && target[group] == group && j-- > 0;)
            if (p->groups[j].view == own->view && !p->closed[j] && placed[j])
                target[group] = target[j];
        placed[group] |= ids_step_moves_cursor(&p->steps[i]);
        p->closed[target[group]] |= p->closed[group];
    }
    for (unsigned i = 0; i < p->draft.step_count; i++)
        p->step_groups[i] = target[p->step_groups[i]];
}

static bool finish_groups(struct ids_parser *p)
{
    struct ids_rule *rule = &p->draft.rule;
    uint64_t defined = 0;
    uint16_t kept = 0;
    if (!p->draft.snort3)
        join_groups(p);
    for (int i = 0; i < rule->group_count; i++) {
        if (!finish_group(p, i, &defined))
            return false;
        /* Selecting the payload and not using it asks for nothing. */
        if (p->groups[i].step_count || p->groups[i].absence || p->groups[i].view != IDS_PAYLOAD)
            p->groups[kept++] = p->groups[i];
    }
    rule->group_count = kept;
    return true;
}

/* Suricata applies `pass` to the whole flow, unless the rule is about a single packet. */
static bool passes_flow(const struct ids_draft *draft, const struct ids_group *groups)
{
    const struct ids_rule *rule = &draft->rule;
    bool payload = false, transaction = false;
    for (size_t i = 0; i < rule->group_count; i++) {
        payload |= groups[i].view == IDS_PAYLOAD;
        transaction |= groups[i].view != IDS_PAYLOAD;
    }
    if (transaction || rule->apps != IDS_APP_ANY)
        return true;
    return !draft->per_packet && (!payload || rule->protos[0] == IDS_TCP);
}

bool draft_finish(struct ids_parser *p)
{
    struct ids_rule *rule = &p->draft.rule;
    struct arena *arena = &p->set->arena;
    if (!rule->signature.sid)
        return parser_invalid(p, p->header, "the rule has no sid");
    if (p->draft.awaits_data)
        return parser_skip(p, "base64_decode has no base64_data after it");
    if (!finish_groups(p))
        return false;
    draft_choose_units(p);
    rule->ends_flow = p->draft.bypass ||
                      (rule->signature.action == IDS_PASS && passes_flow(&p->draft, p->groups));
    rule->has_variables = p->draft.variable_count > 0;
    rule->signature.metadata = arena_printable(arena, p->draft.metadata);
    rule->groups = arena_copy(arena, p->groups, rule->group_count * sizeof *p->groups);
    rule->tests = arena_copy(arena, p->tests, rule->test_count * sizeof *p->tests);
    rule->effects = arena_copy(arena, p->effects, rule->effect_count * sizeof *p->effects);
    rule->thresholds =
        arena_copy(arena, p->thresholds, rule->threshold_count * sizeof *p->thresholds);
    return !(arena->failed || p->scratch.failed) || parser_nomem(p);
}
