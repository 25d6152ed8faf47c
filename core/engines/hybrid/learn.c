/* The stages of learning, and its budget. learn.h has the idea. */
#include "core/engines/hybrid/learn.h"

#include "core/base/search.h"
#include "core/engines/hybrid/matcher.h"

/* Triggered rules that cost less than this, in nanoseconds for each byte, are left alone. */
#define CHEAP_TRAFFIC 0.04
/* From this cost on, a sample is taken without gaps, so as to be done sooner. */
#define DEAR_TRAFFIC 4.0
/* A new plan must be estimated at less than this share of what the old one cost. */
#define BETTER 0.7
/* The share of a rule's cost that is put down to near misses which the sample lacks. */
#define NEAR_MISSES 0.03
#define UNSEEN_NEAR_MISSES 0.7

enum {
    FIRST_PERIOD = 1 << 16,
    LONGEST_PERIOD = 1 << 20,
    PERIOD_WORK = 500000 * WORK_PER_NS, /* This much also ends a first period. */
    BYTES_PER_UNIT = 64,                /* A review looks at every unit, so a large set waits. */
    PIECE_BYTES = 512,
    SPACING = 4,

    /* A rule is planned again if it has cost this much, and this share of all. */
    LEAST_WORK = 10 * WORK_WAKE,
    LEAST_SHARE = 4096,
    MOST_RULES = 4, /* One in so many is a large share of the rules. */
    /* The most NFA states that one re-plan takes on, which bounds the delay that it causes. */
    MAX_STATES = 1 << 17,
    /* What a re-plan costs: in any case, for each trigger of the set, and for each state. */
    REPLAN_WORK = 400000 * WORK_PER_NS,
    TRIGGER_WORK = 500 * WORK_PER_NS,
    STATE_WORK = 700 * WORK_PER_NS,

    /* So many re-plans within the first so many bytes may cost so many times the work so far. */
    EARLY_REPLANS = 2,
    EARLY_BYTES = 5 << 17,
    EARLY_CREDIT = 256,
    SMALL_PRICE = 4000000 * WORK_PER_NS, /* The most for each but the first. */
    /* The others need this multiple of their cost, doubled so many times at most. */
    FIRST_MULTIPLE = 8,
    MAX_DOUBLINGS = 3
};

static uint64_t work_since(const struct learner *learner, const struct hybrid_scratch *scratch,
                           uint32_t u)
{
    return atomic_load_explicit(&scratch->cursors[u].work, memory_order_relaxed) -
           learner->work_then[u];
}

/* Class triggers all cost the same, so the scan keeps one count for them. */
static void charge_class_triggers(struct hybrid_scratch *scratch)
{
    const struct hybrid_trigger_list *list = &scratch->program->triggers[TRIGGER_CLASSES];
    for (size_t i = 0; i < list->count; i++)
        hybrid_charge(scratch, &scratch->cursors[list->items[i].unit], scratch->class_work);
    scratch->class_work = 0;
}

void learner_restart(struct learner *learner, struct hybrid_scratch *scratch)
{
    uint32_t units = scratch->program->common.unit_count;
    charge_class_triggers(scratch);
    for (uint32_t u = 0; u < units; u++)
        learner->work_then[u] += work_since(learner, scratch, u);
    free(learner->sample);
    learner->sample = NULL;
    learner->bytes = learner->inputs = learner->writes = 0;
    learner->due_bytes = MAX(learner->period, (uint64_t)units * BYTES_PER_UNIT);
    learner->due_work = scratch->work + learner->due_bytes / FIRST_PERIOD * PERIOD_WORK;
}

bool learner_init(struct learner *learner, struct hybrid_scratch *scratch)
{
    learner->period = FIRST_PERIOD;
    learner->work_then = calloc(scratch->program->common.unit_count, sizeof *learner->work_then);
    if (learner->work_then)
        learner_restart(learner, scratch);
    return learner->work_then;
}

size_t learner_bytes(const struct learner *learner, const struct hybrid_scratch *scratch)
{
    return scratch->program->common.unit_count * sizeof *learner->work_then +
           (learner->sample ? SAMPLE_BYTES : 0);
}

void learner_fini(struct learner *learner)
{
    free(learner->sample);
    free(learner->work_then);
}

/* ---- Planning again ---- */

static void publish(struct hybrid_matcher *matcher, struct hybrid_program *program)
{
    pthread_mutex_lock(&matcher->lock);
    struct hybrid_program *old = matcher->program;
    matcher->program = program;
    atomic_store_explicit(&matcher->generation, program->generation, memory_order_relaxed);
    pthread_mutex_unlock(&matcher->lock);
    hybrid_program_unref(old);
}

void learn_replan(struct hybrid_matcher *matcher, const struct learn_candidate *candidates,
                  size_t count, const uint8_t *bytes, size_t len, struct input_shape shape)
{
    struct hybrid_program *base = hybrid_current_program(matcher), *program;
    struct sample *sample = sample_new(bytes, len, matcher->common.build.isa);
    struct input_model *model =
        sample ? input_model_of_sample(sample, shape, matcher->set_size) : NULL;
    struct plan *plans = calloc(count + 1, sizeof *plans);
    const struct plan **chosen = calloc(base->common.unit_count, sizeof *chosen);
    bool changed = false;
    for (size_t i = 0; model && plans && chosen && i < count; i++) {
        const struct hybrid_unit *unit = &base->units[candidates[i].unit];
        assert(unit->method == METHOD_TRIGGERED);
        double near_misses =
            candidates[i].cost * (candidates[i].unseen ? UNSEEN_NEAR_MISSES : NEAR_MISSES);
        if (plan_rule(&unit->automaton.nfa, model, near_misses, &plans[i]) &&
            plans[i].method == METHOD_TRIGGERED && plans[i].cost < BETTER * candidates[i].cost &&
            hybrid_fingerprint(&plans[i]) != unit->fingerprint) {
            chosen[candidates[i].unit] = &plans[i];
            changed = true;
        }
    }
    struct riffle_error err;
    if (changed && base->generation < UINT32_MAX &&
        hybrid_program_new(base, chosen, base->generation + 1, &matcher->common.build, &program,
                           &err) == RIFFLE_OK)
        publish(matcher, program);
    for (size_t i = 0; plans && i < count; i++)
        plan_fini(&plans[i]);
    free(chosen);
    free(plans);
    free(model);
    free(sample);
    hybrid_program_unref(base);
}

/* ---- Deciding when ---- */

/* What a period has shown. */
struct review {
    uint64_t work; /* Of the triggered rules. */
    struct learn_candidate *candidates;
    size_t count;
    uint64_t price; /* The work of planning those again. */
};

static int compare_candidates(const void *left, const void *right)
{
    const struct learn_candidate *a = left, *b = right;
    return a->cost != b->cost ? SEARCH_ORDER(b->cost, a->cost) : SEARCH_ORDER(a->unit, b->unit);
}

static double cost_of(const struct learner *learner, uint64_t work)
{
    return (double)work / WORK_PER_NS / (double)MAX(learner->bytes, (uint64_t)1);
}

/* Lists the costliest rules, unless the traffic is cheap. The caller frees the list. */
static struct review make_review(const struct learner *learner, struct hybrid_scratch *scratch)
{
    const struct hybrid_program *program = scratch->program;
    const struct hybrid_common *common = &program->common;
    struct review review = {0};
    charge_class_triggers(scratch);
    for (uint32_t u = common->group_count; u < common->unit_count; u++)
        review.work += work_since(learner, scratch, u);
    if (cost_of(learner, review.work) < CHEAP_TRAFFIC ||
        !(review.candidates = malloc(common->unit_count * sizeof *review.candidates)))
        return review;
    size_t listed = 0, states = 0;
    uint64_t least = MAX(review.work / LEAST_SHARE, (uint64_t)LEAST_WORK);
    for (uint32_t u = common->group_count; u < common->unit_count; u++) {
        uint64_t work = work_since(learner, scratch, u);
        if (work >= least)
            review.candidates[listed++] =
                (struct learn_candidate){u, cost_of(learner, work), false};
    }
    qsort(review.candidates, listed, sizeof *review.candidates, compare_candidates);
    /* Traffic that troubles a large share of the rules will get to the others too. */
    if (listed > (common->unit_count - common->group_count) / MOST_RULES &&
        cost_of(learner, review.work) >= DEAR_TRAFFIC) {
        double typical = review.candidates[listed / 2].cost;
        for (uint32_t u = common->group_count; u < common->unit_count; u++) {
            if (work_since(learner, scratch, u) < least && !program->units[u].generation)
                review.candidates[listed++] = (struct learn_candidate){u, typical, true};
        }
    }
    for (size_t i = 0; i < listed; i++) {
        size_t more = program->units[review.candidates[i].unit].automaton.nfa.state_count;
        if (states + more <= MAX_STATES) {
            review.candidates[review.count++] = review.candidates[i];
            states += more;
        }
    }
    size_t triggers =
        program->triggers[TRIGGER_LITERAL].count + common->plain_count + common->unit_count;
    review.price = REPLAN_WORK + triggers * TRIGGER_WORK + states * STATE_WORK;
    return review;
}

static bool is_early(const struct learn_budget *budget, uint64_t price)
{
    return budget->bytes <= EARLY_BYTES &&
           (budget->replans == 0 || (budget->replans < EARLY_REPLANS && price <= SMALL_PRICE));
}

static bool can_afford(const struct learn_budget *budget, uint64_t price)
{
    if (budget->busy)
        return false;
    if (is_early(budget, price))
        return price <= budget->credit * EARLY_CREDIT;
    return price * FIRST_MULTIPLE << MIN(budget->paid_replans, (unsigned)MAX_DOUBLINGS) <=
           budget->credit;
}

static void next_period(struct hybrid_worker *worker)
{
    worker->learner.period = MIN(2 * worker->learner.period, (uint64_t)LONGEST_PERIOD);
    learner_restart(&worker->learner, &worker->scratch);
}

/* Ends a period of measuring. Returns whether sampling has begun. */
static bool end_period(struct hybrid_worker *worker)
{
    struct learner *learner = &worker->learner;
    struct hybrid_matcher *matcher = worker->owner;
    struct review review = make_review(learner, &worker->scratch);
    free(review.candidates);
    pthread_mutex_lock(&matcher->lock);
    matcher->budget.bytes += MIN(learner->bytes, learner->due_bytes);
    matcher->budget.credit += review.count ? review.work : 0;
    bool wanted = review.count && can_afford(&matcher->budget, review.price);
    learner->replans_then = matcher->budget.replans;
    pthread_mutex_unlock(&matcher->lock);
    if (!wanted || !(learner->sample = malloc(SAMPLE_BYTES))) {
        next_period(worker);
        return false;
    }
    learner->spacing = cost_of(learner, review.work) < DEAR_TRAFFIC ? SPACING : 1;
    learner->sample_goal = learner->spacing == 1 ? SAMPLE_BYTES / 2 : SAMPLE_BYTES;
    learner->sample_len = learner->gap = learner->due_bytes = 0;
    return true;
}

/* Copies pieces of a range into the sample. Returns whether that is full. */
static bool add_to_sample(struct learner *learner, const uint8_t *data, size_t len)
{
    while (len > learner->gap && learner->sample_len < learner->sample_goal) {
        size_t piece = MIN(len - learner->gap, (size_t)PIECE_BYTES);
        piece = MIN(piece, learner->sample_goal - learner->sample_len);
        memcpy(learner->sample + learner->sample_len, data + learner->gap, piece);
        learner->sample_len += piece;
        data += learner->gap + piece;
        len -= learner->gap + piece;
        learner->gap = piece * (learner->spacing - 1);
    }
    learner->gap -= MIN(len, learner->gap);
    return learner->sample_len == learner->sample_goal;
}

/* Plans again if no other worker has used the budget meanwhile. */
static void end_sampling(struct hybrid_worker *worker)
{
    struct learner *learner = &worker->learner;
    struct hybrid_matcher *matcher = worker->owner;
    struct learn_budget *budget = &matcher->budget;
    struct review review = make_review(learner, &worker->scratch);
    pthread_mutex_lock(&matcher->lock);
    bool allowed = review.count && !budget->busy && budget->replans == learner->replans_then;
    if (allowed) {
        budget->paid_replans += !is_early(budget, review.price);
        budget->replans++;
        budget->bytes += SAMPLE_BYTES * (learner->spacing - 1);
        budget->spent += review.price;
        budget->credit = 0;
        budget->busy = true;
    }
    pthread_mutex_unlock(&matcher->lock);
    if (allowed) {
        double bytes = (double)MAX(learner->bytes, (uint64_t)1);
        struct input_shape shape = {(double)learner->inputs / bytes,
                                    (double)learner->writes / bytes};
        learn_replan(matcher, review.candidates, review.count, learner->sample, learner->sample_len,
                     shape);
        pthread_mutex_lock(&matcher->lock);
        budget->busy = false;
        pthread_mutex_unlock(&matcher->lock);
    }
    free(review.candidates);
    learner->period = FIRST_PERIOD;
    learner_restart(learner, &worker->scratch);
}

void learner_review(struct hybrid_worker *worker, const struct view *view, uint64_t from,
                    uint64_t to)
{
    if ((worker->learner.sample || end_period(worker)) &&
        add_to_sample(&worker->learner, view_at(view, from), to - from))
        end_sampling(worker);
}
