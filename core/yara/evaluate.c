/* Evaluates conditions.
 *
 * A value is defined, undefined or unknown. Undefined is YARA's: it spreads through operators, and
 * counts as false in `and`, `or` and at the top. Unknown is riffle's, for what a limit has left
 * open. It spreads too, unless the result is the same either way: `false and unknown` is false. A
 * rule whose condition is unknown is reported as undecided, and never as false. */
#include "core/yara/set.h"

/* The evaluation of one rule. */
struct frame {
    struct yara_scratch *scratch;
    uint32_t string; /* The one that the loop over strings is at. */
    struct yara_value variables[YARA_MAX_VARIABLES];
};

static struct yara_value evaluate_operator(struct frame *frame, const struct yara_expr *expr);

static inline struct yara_value evaluate(struct frame *frame, const struct yara_expr *expr)
{
    return expr->op == YARA_OP_CONSTANT ? expr->constant : evaluate_operator(frame, expr);
}

static enum yara_answer truth_of(struct yara_value value)
{
    if (value.state == YARA_UNKNOWN)
        return YARA_UNDECIDED;
    return value.state == YARA_DEFINED && value.integer ? YARA_YES : YARA_NO;
}

/* Evaluates the operands from `first` on. Returns the state that they pass on to a result. */
static enum yara_state evaluate_operands(struct frame *frame, const struct yara_expr *expr,
                                         uint32_t first, struct yara_value *values)
{
    enum yara_state state = YARA_DEFINED;
    for (uint32_t i = first; i < expr->count; i++) {
        struct yara_value value = values[i - first] = evaluate(frame, expr->operands[i]);
        if (value.state == YARA_UNDEFINED)
            return YARA_UNDEFINED;
        state = value.state == YARA_UNKNOWN ? YARA_UNKNOWN : state;
    }
    return state;
}

static struct yara_value in_state(enum yara_state state)
{
    return (struct yara_value){.state = state};
}

/* ---- Strings ---- */

/* The offsets at which a match may start. There are none if low is above high. */
struct place {
    enum yara_state state;
    uint64_t low, high;
};

static struct place evaluate_place(struct frame *frame, const struct yara_expr *expr,
                                   uint32_t first)
{
    struct yara_value bounds[2];
    if (expr->count == first)
        return (struct place){YARA_DEFINED, 0, UINT64_MAX};
    enum yara_state state = evaluate_operands(frame, expr, first, bounds);
    if (state != YARA_DEFINED)
        return (struct place){.state = state};
    int64_t low = bounds[0].integer, high = bounds[expr->count - first - 1].integer;
    return high < 0 ? (struct place){state, 1, 0}
                    : (struct place){state, (uint64_t)MAX(low, 0), (uint64_t)high};
}

static enum yara_answer is_found(struct yara_searcher *searcher, uint32_t string,
                                 struct place place)
{
    uint64_t count;
    if (place.high == UINT64_MAX)
        return yara_has_match(searcher, string);
    if (place.low == place.high)
        return yara_has_match_at(searcher, string, place.low, NULL, NULL);
    if (!yara_count_matches(searcher, string, place.low, place.high, 1, &count))
        return YARA_UNDECIDED;
    return count ? YARA_YES : YARA_NO;
}

static struct yara_value evaluate_string(struct frame *frame, const struct yara_expr *expr)
{
    struct yara_searcher *searcher = &frame->scratch->searcher;
    uint32_t string = expr->index == YARA_NONE ? frame->string : expr->index;
    struct place place = evaluate_place(frame, expr, 0);
    uint64_t number;
    if (place.state != YARA_DEFINED)
        return in_state(place.state);
    if (expr->op == YARA_OP_FOUND)
        return yara_of_answer(is_found(searcher, string, place));
    if (expr->op == YARA_OP_COUNT)
        return yara_count_matches(searcher, string, place.low, place.high, expr->enough, &number)
                   ? yara_integer((int64_t)number)
                   : yara_unknown();

    /* The one operand is the match's number. */
    enum yara_answer answer =
        place.high ? yara_nth_match(searcher, string, place.high - 1, &number) : YARA_NO;
    if (answer == YARA_YES && expr->op == YARA_OP_LENGTH) {
        size_t length = 0;
        uint8_t key;
        answer = yara_has_match_at(searcher, string, number, &length, &key);
        number = length;
    }
    return answer == YARA_YES ? yara_integer((int64_t)number)
                              : in_state(answer == YARA_NO ? YARA_UNDEFINED : YARA_UNKNOWN);
}

/* ---- Quantifiers ---- */

/* Whether at least `needed` members of the set hold. It stops as soon as that is settled. */
static enum yara_answer at_least(struct frame *frame, const struct yara_expr *expr,
                                 struct place place, int64_t needed)
{
    struct yara_searcher *searcher = &frame->scratch->searcher;
    bool of_rules = expr->op == YARA_OP_OF_RULES;
    int64_t possible = 0, found = 0, open = 0;
    for (uint32_t i = 0; i < expr->member_count; i++)
        possible += of_rules || yara_may_match(searcher, expr->members[i]);
    for (uint32_t i = 0; i < expr->member_count && found < needed && possible >= needed; i++) {
        uint32_t member = expr->members[i];
        if (!of_rules && !yara_may_match(searcher, member))
            continue;
        enum yara_answer answer = of_rules ? yara_evaluate_rule(frame->scratch, member)
                                           : is_found(searcher, member, place);
        found += answer == YARA_YES;
        open += answer == YARA_UNDECIDED;
        possible -= answer == YARA_NO;
    }
    return found >= needed ? YARA_YES : found + open >= needed ? YARA_UNDECIDED : YARA_NO;
}

static struct yara_value evaluate_of(struct frame *frame, const struct yara_expr *expr)
{
    struct yara_value quantifier = evaluate(frame, expr->operands[0]);
    struct place place = evaluate_place(frame, expr, 1);
    if (place.state != YARA_DEFINED)
        return in_state(place.state);
    if (quantifier.state == YARA_UNKNOWN || (expr->percent && quantifier.state == YARA_UNDEFINED))
        return quantifier;
    int64_t needed = expr->percent ? yara_share_of(quantifier.integer, expr->member_count)
                     : quantifier.state == YARA_UNDEFINED ? expr->member_count
                                                          : quantifier.integer;
    if (needed || expr->percent)
        return yara_of_answer(at_least(frame, expr, place, needed));
    struct yara_value any = yara_of_answer(at_least(frame, expr, place, 1));
    any.integer = !any.integer;
    return any;
}

/* What a loop runs over. It has no rounds if `state` is not defined. */
struct rounds {
    enum yara_state state;
    uint64_t last;          /* The number of the last round, from 0. */
    struct yara_value from; /* The lower bound, or the array. */
};

static struct rounds find_rounds(struct frame *frame, const struct yara_expr *expr)
{
    if (expr->op == YARA_OP_FOR_STRINGS || expr->op == YARA_OP_FOR_LIST)
        return (struct rounds){.state = YARA_DEFINED,
                               .last = expr->op == YARA_OP_FOR_LIST ? expr->count - 3
                                                                    : expr->member_count - 1};
    struct yara_value values[2] = {0};
    enum yara_state state = evaluate_operands(frame, expr, 2, values);
    bool is_range = expr->op == YARA_OP_FOR_RANGE;
    if (state == YARA_DEFINED &&
        (is_range ? values[0].integer > values[1].integer : !values[0].len))
        state = YARA_UNDEFINED;
    return (struct rounds){state,
                           is_range ? (uint64_t)values[1].integer - (uint64_t)values[0].integer
                                    : values[0].len - 1,
                           values[0]};
}

static void begin_round(struct frame *frame, const struct yara_expr *expr,
                        const struct rounds *rounds, uint64_t round)
{
    if (expr->op == YARA_OP_FOR_STRINGS) {
        frame->string = expr->members[round];
        return;
    }
    struct yara_value *variables = &frame->variables[expr->index];
    if (expr->op == YARA_OP_FOR_RANGE)
        variables[0] = yara_integer((int64_t)((uint64_t)rounds->from.integer + round));
    else if (expr->op == YARA_OP_FOR_LIST)
        variables[0] = evaluate(frame, expr->operands[2 + round]);
    else if (expr->operands[2]->type == YARA_DICTIONARY)
        memcpy(variables, rounds->from.items[round]->values, 2 * sizeof *variables);
    else
        variables[0] =
            (struct yara_value){.object = rounds->from.items[round], .state = YARA_DEFINED};
}

/* As in YARA, a loop without rounds is false whatever its quantifier, and a body that is an integer
 * counts by its value. */
static struct yara_value evaluate_loop(struct frame *frame, const struct yara_expr *expr)
{
    struct rounds rounds = find_rounds(frame, expr);
    if (rounds.state != YARA_DEFINED)
        return rounds.state == YARA_UNKNOWN ? yara_unknown() : yara_integer(0);
    struct yara_value quantifier = evaluate(frame, expr->operands[0]);
    if (quantifier.state == YARA_UNKNOWN)
        return quantifier;
    const struct yara_expr *body = expr->operands[1];
    bool all = quantifier.state == YARA_UNDEFINED, none = !all && !quantifier.integer, open = false;
    uint64_t sum = 0, round = 0;
    do {
        if (!yara_spend(&frame->scratch->meter, body->weight))
            return yara_unknown();
        begin_round(frame, expr, &rounds, round);
        struct yara_value value = evaluate(frame, body);
        open |= value.state == YARA_UNKNOWN;
        sum += value.state == YARA_DEFINED ? (uint64_t)value.integer : 0;
        if (all ? truth_of(value) == YARA_NO
                : none && value.state == YARA_DEFINED && value.integer == 1)
            return yara_integer(0);
        if (!all && !none && (int64_t)sum >= quantifier.integer)
            return yara_integer(1);
    } while (round++ < rounds.last);
    return open ? yara_unknown() : yara_integer(all ? sum == round : none && !sum);
}

/* ---- Modules ---- */

static bool has_part(struct frame *frame, const struct yara_expr *expr, unsigned part)
{
    struct yara_file *file = &frame->scratch->file;
    unsigned whole = file->parts_read[expr->module] & ~file->parts_cut_short[expr->module];
    return whole >> part & 1 || yara_file_read(file, expr->module, part);
}

static struct yara_value look_up(struct frame *frame, const struct yara_expr *expr)
{
    struct yara_value values[2] = {0};
    enum yara_state state = evaluate_operands(frame, expr, 0, values);
    if (state != YARA_DEFINED)
        return in_state(state);
    struct yara_value all = values[0], key = values[1];
    if (expr->operands[0]->type == YARA_ARRAY)
        return (uint64_t)key.integer < all.len
                   ? (struct yara_value){.object = all.items[key.integer], .state = YARA_DEFINED}
                   : yara_undefined();
    if (!yara_spend(&frame->scratch->meter, all.len))
        return yara_unknown();
    for (uint32_t i = 0; i < all.len; i++)
        if (yara_apply(YARA_OP_EQUAL, YARA_STRING, all.items[i]->values[0], key).integer)
            return all.items[i]->values[1];
    return yara_undefined();
}

static struct yara_value evaluate_member(struct frame *frame, const struct yara_expr *expr)
{
    struct yara_value owner = evaluate(frame, expr->operands[0]);
    if (owner.state != YARA_DEFINED)
        return owner;
    if (expr->op == YARA_OP_FIELD)
        return has_part(frame, expr, expr->field->part) ? owner.object->values[expr->index]
                                                        : yara_unknown();
    struct yara_call call = {
        .file = &frame->scratch->file, .function = expr->field, .owner = owner.object};
    enum yara_state state = evaluate_operands(frame, expr, 1, call.args);
    if (state != YARA_DEFINED)
        return in_state(state);
    return has_part(frame, expr, expr->field->part) ? yara_file_call(&call) : yara_unknown();
}

/* ---- The rest ---- */

static struct yara_value read_integer(struct frame *frame, const struct yara_expr *expr)
{
    struct yara_value offset = evaluate(frame, expr->operands[0]);
    struct yara_layout layout = {frame->scratch->file.input,
                                 .big_endian = expr->index & YARA_READ_BIG_ENDIAN};
    unsigned size = expr->index & YARA_READ_SIZE;
    if (offset.state != YARA_DEFINED)
        return offset;
    if (!yara_fits(layout.input, (uint64_t)offset.integer, size))
        return yara_undefined();
    int64_t value = (int64_t)yara_read(&layout, (uint64_t)offset.integer, size);
    int64_t sign = expr->index & YARA_READ_SIGNED ? INT64_C(1) << (8 * size - 1) : 0;
    return yara_integer((value ^ sign) - sign);
}

static struct yara_value evaluate_junction(struct frame *frame, const struct yara_expr *expr)
{
    enum yara_answer deciding = expr->op == YARA_OP_AND ? YARA_NO : YARA_YES;
    bool open = false;
    for (uint32_t i = 0; i < expr->count; i++) {
        enum yara_answer answer = truth_of(evaluate(frame, expr->operands[i]));
        if (answer == deciding)
            return yara_of_answer(answer);
        open |= answer == YARA_UNDECIDED;
    }
    return open ? yara_unknown() : yara_integer(deciding == YARA_NO);
}

static struct yara_value evaluate_matches(struct frame *frame, const struct yara_expr *expr)
{
    struct yara_value text = evaluate(frame, expr->operands[0]);
    if (text.state != YARA_DEFINED)
        return text;
    return yara_of_answer(yara_matches(&frame->scratch->searcher.matcher,
                                       expr->operands[1]->constant.regex, yara_span(text)));
}

static struct yara_value evaluate_operator(struct frame *frame, const struct yara_expr *expr)
{
    struct yara_scratch *scratch = frame->scratch;
    struct yara_value value;
    switch (expr->op) {
    case YARA_OP_FILESIZE:
        return yara_integer((int64_t)scratch->file.input.len);
    case YARA_OP_ENTRYPOINT:
        scratch->meter.used += 64;
        value = yara_pe_entrypoint(scratch->file.input);
        return value.state == YARA_DEFINED ? value : yara_elf_entrypoint(scratch->file.input);
    case YARA_OP_EXTERNAL:
        return scratch->externals[expr->index];
    case YARA_OP_VARIABLE:
        return frame->variables[expr->index];
    case YARA_OP_RULE:
        return yara_of_answer(yara_evaluate_rule(scratch, expr->index));
    case YARA_OP_READ:
        return read_integer(frame, expr);
    case YARA_OP_FOUND:
    case YARA_OP_COUNT:
    case YARA_OP_OFFSET:
    case YARA_OP_LENGTH:
        return evaluate_string(frame, expr);
    case YARA_OP_OF_STRINGS:
    case YARA_OP_OF_RULES:
        return evaluate_of(frame, expr);
    case YARA_OP_FOR_STRINGS:
    case YARA_OP_FOR_RANGE:
    case YARA_OP_FOR_LIST:
    case YARA_OP_FOR_ITEMS:
        return evaluate_loop(frame, expr);
    case YARA_OP_AND:
    case YARA_OP_OR:
        return evaluate_junction(frame, expr);
    case YARA_OP_NOT:
        value = evaluate(frame, expr->operands[0]);
        value.integer = !value.integer;
        return value;
    case YARA_OP_DEFINED:
        value = evaluate(frame, expr->operands[0]);
        return value.state == YARA_UNKNOWN ? value : yara_integer(value.state == YARA_DEFINED);
    case YARA_OP_MODULE:
        if (!has_part(frame, expr, 0))
            return yara_unknown();
        return (struct yara_value){.object = scratch->file.roots[expr->module],
                                   .state = YARA_DEFINED};
    case YARA_OP_FIELD:
    case YARA_OP_CALL:
        return evaluate_member(frame, expr);
    case YARA_OP_ITEM:
        return look_up(frame, expr);
    case YARA_OP_MATCHES:
        return evaluate_matches(frame, expr);
    default:
        value = evaluate(frame, expr->operands[0]);
        scratch->meter.used += value.len / 4;
        return yara_apply(expr->op, expr->operands[0]->type, value,
                          expr->count == 2 ? evaluate(frame, expr->operands[1]) : value);
    }
}

enum yara_answer yara_evaluate(struct yara_scratch *scratch, const struct yara_expr *condition)
{
    struct frame frame; /* A loop sets its variables before it reads them. */
    frame.scratch = scratch;
    frame.string = YARA_NONE;
    return truth_of(evaluate(&frame, condition));
}

enum yara_answer yara_evaluate_rule(struct yara_scratch *scratch, uint32_t rule)
{
    if (rule == YARA_OWN_RULE || !yara_rule_bit(scratch->candidates, rule))
        return YARA_NO;
    if (!scratch->verdicts[rule]) {
        /* A rule that asks for this one keeps what was left of its own allowance. */
        struct yara_meter *meter = &scratch->meter;
        uint64_t left = meter->limit - MIN(meter->used, meter->limit);
        yara_meter_allow(meter, scratch->allowance);
        enum yara_answer answer = yara_evaluate(scratch, scratch->set->rules[rule].condition);
        scratch->verdicts[rule] = (uint8_t)(answer + 1);
        yara_meter_allow(meter, left);
    }
    return scratch->verdicts[rule] - 1;
}
