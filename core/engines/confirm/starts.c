/* Finds leftmost starts in one pass over the matches, in their order. Each rule has one of four
 * methods, which is chosen when the rule first has a match, so that a set whose users never ask for
 * starts pays nothing:
 *
 *   - All its matches have one length, as those of a literal do.
 *   - All start at offset 0, because it is anchored or begins with any number of any bytes.
 *   - Its tree is exact, and start_search.c finds them with DFAs.
 *   - Its tree is approximate. Its matches are put aside, and PCRE2 then takes them together. */
#include "core/engines/confirm/starts.h"

#include <pthread.h>
#include <stdatomic.h>

#include "core/base/keys.h"
#include "core/engines/confirm/start_search.h"
#include "core/engines/confirm/verifier.h"

/* A rule's method. METHOD_LENGTH + n stands for the length n. */
enum {
    METHOD_UNKNOWN,
    METHOD_SEARCH,
    METHOD_PCRE,
    METHOD_TOO_LARGE, /* It needs PCRE2, which cannot compile it. */
    METHOD_ZERO,
    METHOD_LENGTH,
};

enum {
    CHECK_WORK = 1 << 20,         /* How many bytes are read between two calls of keep_going(). */
    ITEM_WORK = 64,               /* What beginning an item counts as. */
    BLOCK_MATCHES = 1 << 16,      /* How many matches are filled between two such calls. */
    KEPT_WORKER_BYTES = 16 << 20, /* A worker that has grown beyond this is not kept. */
    KEPT_DEFERRED_MATCHES = 1 << 12,
};

/* What a rule with METHOD_SEARCH or METHOD_PCRE is searched with. Immutable once published. */
struct start_rule {
    struct start_program program;
    struct verifier verifier;
};

/* What one worker writes for such a rule. */
struct start_cursor {
    uint64_t input; /* The number of the input that `search` is in. */
    struct start_search search;
    struct reverse_cache cache; /* For the verifier. */
    struct start_cursor *next;
};

/* All that one call writes. Workers are kept between calls, for the sake of their DFAs. */
struct start_worker {
    struct start_worker *next;
    struct start_cursor **cursors; /* By rule; NULL until one is needed. */
    struct start_cursor *all_cursors;
    size_t cursor_bytes, bytes;
    uint64_t inputs; /* How many it has begun. */
    struct verify_scratch scratch;
    struct verify_state state;
    struct keys deferred; /* The matches that wait for PCRE2: the rule above the index. */
};

struct start_finder {
    size_t rule_count;
    bool whole;
    start_finder_rule_fn *rule;
    const void *context;
    /* By rule. A method is stored with release order, after the rule's entry in `rules`. */
    _Atomic uint32_t *methods;
    _Atomic(struct start_rule *) *rules;
    atomic_size_t rule_bytes; /* Relaxed. */
    pthread_mutex_t lock;
    struct start_worker *idle; /* Under the lock. */
};

/* ---- Rules ---- */

static void rule_free(struct start_rule *rule)
{
    if (!rule)
        return;
    start_program_fini(&rule->program);
    verifier_fini(&rule->verifier);
    free(rule);
}

/* Whether every match of the tree passes an assertion that holds only at offset 0. Children come
 * before their parents, so one pass decides every node. False also when out of memory. */
static bool is_anchored(const struct regex *regex)
{
    const uint32_t at_start = REGEX_CONTEXT(BEFORE_START + 1, 0) - 1;
    bool *anchored = calloc(regex->node_count, sizeof *anchored);
    for (uint32_t i = 0; anchored && i < regex->node_count; i++) {
        const struct regex_node *node = &regex->nodes[i];
        uint32_t kids = 0;
        if (node->kind == REGEX_ASSERT) {
            anchored[i] = !(node->contexts & ~at_start);
        } else if (node->kind == REGEX_REPEAT) {
            anchored[i] = node->min && anchored[node->child];
        } else if (node->kind != REGEX_BYTE) {
            for (uint32_t k = 0; k < node->count; k++)
                kids += anchored[regex->kids[node->first + k]];
            anchored[i] = node->kind == REGEX_ALT ? kids == node->count : kids > 0;
        }
    }
    bool result = anchored && anchored[regex->root];
    free(anchored);
    return result;
}

/* Whether the tree begins with an unbounded repeat of any byte, which can take all before it. */
static bool begins_with_anything(const struct regex *regex)
{
    const struct regex_node *node = &regex->nodes[regex->root];
    while (node->kind == REGEX_CONCAT && node->count)
        node = &regex->nodes[regex->kids[node->first]];
    if (node->kind != REGEX_REPEAT || node->max != REGEX_UNBOUNDED)
        return false;
    node = &regex->nodes[node->child];
    return node->kind == REGEX_BYTE && byteset_count(&regex->sets[node->set]) == 256;
}

/* Builds what a search needs, and returns its method. If two threads do so at once, the loser frees
 * its own. */
static uint32_t build_rule(struct start_finder *finder, uint32_t index,
                           const struct riffle_rule *source, struct regex *regex, uint32_t max_len)
{
    struct start_rule *made = calloc(1, sizeof *made), *none = NULL;
    struct riffle_error err;
    enum riffle_code rc = RIFFLE_ERR_NOMEM;
    if (made && regex->approximate)
        rc = verifier_init(&made->verifier, source, false, cpu_isa(), &err);
    else if (made && start_program_build(&made->program, regex, max_len))
        rc = RIFFLE_OK;
    if (rc == RIFFLE_OK && atomic_compare_exchange_strong(&finder->rules[index], &none, made)) {
        size_t bytes = regex->approximate ? verifier_bytes(&made->verifier)
                                          : start_program_bytes(&made->program);
        atomic_fetch_add_explicit(&finder->rule_bytes, sizeof *made + bytes, memory_order_relaxed);
    } else {
        rule_free(made);
    }
    if (rc != RIFFLE_OK)
        return rc == RIFFLE_ERR_TOO_LARGE ? METHOD_TOO_LARGE : METHOD_UNKNOWN;
    return regex->approximate ? METHOD_PCRE : METHOD_SEARCH;
}

/* METHOD_UNKNOWN when out of memory. An approximate tree matches at least what its rule does, so
 * what it says of lengths and anchors holds for the rule. */
static uint32_t choose_method(struct start_finder *finder, uint32_t index)
{
    struct riffle_rule source = finder->rule(finder->context, index);
    if (finder->whole)
        return METHOD_ZERO;
    if (source.flags & RIFFLE_LITERAL && source.length <= UINT32_MAX - METHOD_LENGTH)
        return METHOD_LENGTH + (uint32_t)source.length;
    struct regex regex;
    struct regex_outline outline;
    struct riffle_error err;
    if (regex_parse_spans(&source, false, &regex, &outline, &err) != RIFFLE_OK)
        return METHOD_UNKNOWN;
    uint32_t method;
    if (outline.min_len == outline.max_len && outline.max_len <= UINT32_MAX - METHOD_LENGTH)
        method = METHOD_LENGTH + outline.min_len;
    else if (is_anchored(&regex) || (!regex.approximate && begins_with_anything(&regex)))
        method = METHOD_ZERO;
    else
        method = build_rule(finder, index, &source, &regex, outline.max_len);
    regex_outline_fini(&outline);
    regex_fini(&regex);
    return method;
}

/* ---- Workers ---- */

static void worker_free(struct start_worker *worker)
{
    for (struct start_cursor *cursor; (cursor = worker->all_cursors);) {
        worker->all_cursors = cursor->next;
        start_search_fini(&cursor->search, &worker->scratch.shared);
        reverse_cache_fini(&cursor->cache);
        free(cursor);
    }
    verify_state_fini(&worker->state);
    verify_scratch_fini(&worker->scratch);
    keys_fini(&worker->deferred);
    free((void *)worker->cursors);
    free(worker);
}

/* NULL when out of memory. */
static struct start_worker *worker_take(struct start_finder *finder)
{
    pthread_mutex_lock(&finder->lock);
    struct start_worker *worker = finder->idle;
    if (worker)
        finder->idle = worker->next;
    pthread_mutex_unlock(&finder->lock);
    return worker ? worker : calloc(1, sizeof *worker);
}

static void worker_return(struct start_finder *finder, struct start_worker *worker)
{
    if (worker->deferred.capacity > KEPT_DEFERRED_MATCHES) {
        keys_fini(&worker->deferred);
        worker->deferred = (struct keys){0};
    }
    worker->bytes = worker->cursor_bytes + worker->scratch.shared.bytes;
    if (worker->bytes > KEPT_WORKER_BYTES) {
        worker_free(worker);
        return;
    }
    worker->bytes += sizeof *worker + (worker->cursors ? finder->rule_count * sizeof(void *) : 0);
    pthread_mutex_lock(&finder->lock);
    worker->next = finder->idle;
    finder->idle = worker;
    pthread_mutex_unlock(&finder->lock);
}

/* The worker's cursor for a rule that has been built, in the current input. NULL when out of
 * memory. */
static struct start_cursor *cursor_of(const struct start_finder *finder,
                                      struct start_worker *worker, uint32_t rule)
{
    if (!worker->cursors &&
        !(worker->cursors = (struct start_cursor **)calloc(finder->rule_count, sizeof(void *))))
        return NULL;
    struct start_cursor *cursor = worker->cursors[rule];
    if (!cursor) {
        if (!(cursor = calloc(1, sizeof *cursor)))
            return NULL;
        cursor->search.program = &atomic_load(&finder->rules[rule])->program;
        cursor->next = worker->all_cursors;
        worker->all_cursors = worker->cursors[rule] = cursor;
        worker->cursor_bytes += sizeof *cursor;
    }
    if (cursor->input != worker->inputs)
        start_search_begin(&cursor->search);
    cursor->input = worker->inputs;
    return cursor;
}

/* ---- One item ---- */

/* The work on some consecutive matches of one item. */
struct start_pass {
    struct start_finder *finder;
    const struct start_request *request;
    struct start_worker *worker; /* Taken when a rule first needs one. */
    struct start_input input;
    struct riffle_match *matches;
    bool stopped;
};

static bool keeps_going(struct start_pass *pass)
{
    pass->input.work = 0;
    pass->stopped = pass->stopped || !pass->request->keep_going(pass->request->context);
    return !pass->stopped;
}

static bool take_worker(struct start_pass *pass)
{
    if (!pass->worker && (pass->worker = worker_take(pass->finder))) {
        pass->worker->inputs++;
        pass->input.shared = &pass->worker->scratch.shared;
    }
    return pass->worker;
}

/* Gives PCRE2 the deferred matches [from, to), which are those of one rule. */
static bool run_pcre(struct start_pass *pass, size_t from, size_t to)
{
    struct start_worker *worker = pass->worker;
    const uint64_t *keys = worker->deferred.items + from;
    uint32_t rule = (uint32_t)(keys[0] >> 32);
    size_t count = to - from;
    struct start_cursor *cursor = cursor_of(pass->finder, worker, rule);
    uint64_t *ends = malloc(2 * count * sizeof *ends);
    if (!cursor || !ends) {
        free(ends);
        return false;
    }
    for (size_t i = 0; i < count; i++)
        ends[i] = pass->matches[(uint32_t)keys[i]].end;
    const struct view view = {.data = pass->input.data, .end = pass->input.len, .last = true};
    const struct verify_context ctx = {&atomic_load(&pass->finder->rules[rule])->verifier,
                                       &worker->state, &worker->scratch, &cursor->cache, &view};
    struct verify_spans spans = {.ends = ends, .starts = ends + count, .count = count};
    bool ok = pcre_verify_find_starts(&ctx, &spans);
    for (size_t i = 0; ok && i < count; i++)
        pass->matches[(uint32_t)keys[i]].start = spans.starts[i];
    if (worker->state.incomplete)
        pass->request->incomplete(pass->request->context, rule, worker->state.incomplete);
    verify_state_reset(&worker->state);
    bitset_clear(&worker->scratch.starts);
    free(ends);
    return ok;
}

static bool run_deferred(struct start_pass *pass)
{
    struct keys *deferred = &pass->worker->deferred;
    bool ok = keys_sort(deferred);
    pass->worker->scratch.stretches.count = 0;
    for (size_t from = 0, to = 0; ok && from < deferred->count && keeps_going(pass); from = to) {
        while (to < deferred->count && deferred->items[to] >> 32 == deferred->items[from] >> 32)
            to++;
        ok = run_pcre(pass, from, to);
    }
    deferred->count = 0;
    return ok;
}

/* All that fill_block() does not do by itself. False when out of memory. */
static bool fill_slowly(struct start_pass *pass, struct riffle_match *match, uint32_t method)
{
    if (method == METHOD_TOO_LARGE) {
        match->start = match->end;
        pass->request->incomplete(pass->request->context, match->rule,
                                  "its starts need PCRE2, for which the rule is too large");
        return true;
    }
    if (!take_worker(pass))
        return false;
    if (method == METHOD_PCRE) {
        struct keys *deferred = &pass->worker->deferred;
        if (!keys_reserve(deferred, 1))
            return false;
        deferred->items[deferred->count++] =
            (uint64_t)match->rule << 32 | (uint64_t)(match - pass->matches);
        return true;
    }
    assert(method == METHOD_SEARCH);
    struct start_cursor *cursor = cursor_of(pass->finder, pass->worker, match->rule);
    return cursor && start_search_next(&cursor->search, &pass->input, match->end, &match->start);
}

/* Tries the short way for a rule with METHOD_SEARCH whose matches are dense. */
static inline bool fill_quickly(struct start_pass *pass, struct riffle_match *match)
{
    const struct start_worker *worker = pass->worker;
    struct start_cursor *cursor = worker && worker->cursors ? worker->cursors[match->rule] : NULL;
    return cursor && cursor->input == worker->inputs &&
           start_search_next_quickly(&cursor->search, &pass->input, match->end, &match->start);
}

/* Fills the starts from *next on, up to `limit` or the next item. False when out of memory. */
static bool fill_block(struct start_pass *pass, struct riffle_match **next,
                       const struct riffle_match *limit)
{
    _Atomic uint32_t *methods = pass->finder->methods;
    const uint32_t item = pass->matches->item;
    struct riffle_match *match = *next;
    for (; match < limit && match->item == item; match++) {
        assert(match->rule < pass->finder->rule_count && match->end <= pass->input.len);
        uint32_t method = atomic_load_explicit(&methods[match->rule], memory_order_acquire);
        if (UNLIKELY(method == METHOD_UNKNOWN)) {
            if ((method = choose_method(pass->finder, match->rule)) == METHOD_UNKNOWN)
                return false;
            atomic_store_explicit(&methods[match->rule], method, memory_order_release);
        }
        if (method >= METHOD_ZERO) {
            match->start = method == METHOD_ZERO ? 0 : match->end - (method - METHOD_LENGTH);
        } else if (method != METHOD_SEARCH || !fill_quickly(pass, match)) {
            if (!fill_slowly(pass, match, method))
                return false;
            if (pass->input.work > CHECK_WORK && !keeps_going(pass))
                break;
        }
    }
    *next = match;
    return true;
}

/* Fills the starts of the item that *next belongs to, and moves *next past them. */
static bool fill_item(struct start_pass *pass, struct riffle_match **next,
                      const struct riffle_match *limit)
{
    const size_t *offsets = pass->request->offsets + (*next)->item;
    pass->matches = *next;
    pass->input.len = offsets[1] - offsets[0];
    pass->input.data = pass->input.len ? pass->request->data + offsets[0] : (const uint8_t *)"";
    if (pass->worker)
        pass->worker->inputs++;
    limit = *next + MIN((size_t)(limit - *next), (size_t)UINT32_MAX); /* For the deferred keys. */
    do {
        if (!fill_block(pass, next, *next + MIN(limit - *next, (ptrdiff_t)BLOCK_MATCHES)))
            return false;
    } while (*next < limit && (*next)->item == pass->matches->item && keeps_going(pass));
    return !pass->worker || !pass->worker->deferred.count || run_deferred(pass);
}

/* ---- The finder ---- */

bool start_finder_run(struct start_finder *finder, const struct start_request *request)
{
    struct start_pass pass = {.finder = finder, .request = request};
    struct riffle_match *next = request->matches, *limit = next + request->count;
    bool ok = true;
    while (ok && next < limit && !pass.stopped) {
        ok = fill_item(&pass, &next, limit);
        if ((pass.input.work += ITEM_WORK) > CHECK_WORK)
            keeps_going(&pass);
    }
    if (pass.worker && ok)
        worker_return(finder, pass.worker);
    else if (pass.worker)
        worker_free(pass.worker);
    return ok;
}

struct start_finder *start_finder_new(size_t rule_count, bool whole, start_finder_rule_fn *rule,
                                      const void *context)
{
    struct start_finder *finder = malloc(sizeof *finder);
    if (!finder)
        return NULL;
    *finder = (struct start_finder){.whole = whole,
                                    .rule = rule,
                                    .context = context,
                                    .methods = calloc(rule_count + 1, sizeof *finder->methods),
                                    .rules = calloc(rule_count + 1, sizeof *finder->rules)};
    pthread_mutex_init(&finder->lock, NULL);
    if (!finder->methods || !finder->rules) {
        start_finder_free(finder);
        return NULL;
    }
    finder->rule_count = rule_count;
    return finder;
}

size_t start_finder_bytes(struct start_finder *finder)
{
    if (!finder)
        return 0;
    size_t bytes = sizeof *finder +
                   finder->rule_count * (sizeof *finder->methods + sizeof *finder->rules) +
                   atomic_load_explicit(&finder->rule_bytes, memory_order_relaxed);
    pthread_mutex_lock(&finder->lock);
    for (const struct start_worker *worker = finder->idle; worker; worker = worker->next)
        bytes += worker->bytes;
    pthread_mutex_unlock(&finder->lock);
    return bytes;
}

void start_finder_free(struct start_finder *finder)
{
    if (!finder)
        return;
    for (struct start_worker *worker; (worker = finder->idle);) {
        finder->idle = worker->next;
        worker_free(worker);
    }
    for (size_t i = 0; i < finder->rule_count; i++)
        rule_free(atomic_load_explicit(&finder->rules[i], memory_order_relaxed));
    pthread_mutex_destroy(&finder->lock);
    free((void *)finder->methods);
    free((void *)finder->rules);
    free(finder);
}
