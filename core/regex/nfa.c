/* Builds the automaton. Every node's size is known first, so each is laid out in a range of its
 * own that begins with its entry, and no edge needs patching. */
#include "core/regex/nfa.h"

#include "core/base/error.h"

enum {
    MAX_STATES = 1 << 28,
    MANY_COPIES = 8
};

/* A node that waits to be laid out at state `at`, leading on to `next`. */
struct placement {
    uint32_t node, at, next;
};

struct builder {
    struct nfa *nfa;
    struct nfa_state *states;
    const struct regex *regex;
    const uint32_t *sizes;      /* The states of each node of `regex`. */
    const struct byteset **set; /* For each state, what it takes. */
    struct placement *pending;
    size_t pending_count, pending_capacity;
    bool failed;
};

static uint64_t repeat_size(const struct regex *regex, const struct regex_node *node,
                            uint64_t child)
{
    bool unbounded = node->max == REGEX_UNBOUNDED;
    if (child == 0)
        return 0;
    if (regex->nodes[node->child].kind == REGEX_BYTE)
        return unbounded ? (uint64_t)node->min + 1 : node->max;
    if (unbounded)
        return MAX(node->min, 1U) * child + 1;
    return node->max * child + (node->max - node->min);
}

static void measure(const struct regex *regex, uint32_t *sizes)
{
    for (uint32_t i = 0; i < regex->node_count; i++) {
        const struct regex_node *node = &regex->nodes[i];
        uint64_t size = 1;
        if (node->kind == REGEX_REPEAT) {
            size = repeat_size(regex, node, sizes[node->child]);
        } else if (node->kind == REGEX_CONCAT || node->kind == REGEX_ALT) {
            size = node->kind == REGEX_ALT ? node->count - 1 : 0;
            for (uint32_t k = 0; k < node->count; k++)
                size += sizes[regex->kids[node->first + k]];
        }
        sizes[i] = (uint32_t)MIN(size, (uint64_t)MAX_STATES);
    }
}

static void put(struct builder *b, uint32_t at, enum nfa_kind kind, uint32_t next, uint32_t other)
{
    b->states[at] = (struct nfa_state){.kind = kind, .next = next, .other = other};
}

static void put_byte(struct builder *b, uint32_t at, uint32_t set, uint32_t next, uint32_t other)
{
    put(b, at, NFA_BYTE, next, other);
    b->set[at] = &b->regex->sets[set];
}

/* Returns the node's entry. */
static uint32_t place(struct builder *b, uint32_t node, uint32_t at, uint32_t next)
{
    if (b->sizes[node] == 0)
        return next;
    if (b->regex->nodes[node].kind == REGEX_BYTE)
        put_byte(b, at, b->regex->nodes[node].set, next, NFA_NONE);
    else if (ARRAY_RESERVE(b->pending, b->pending_capacity, b->pending_count + 1))
        b->pending[b->pending_count++] = (struct placement){node, at, next};
    else
        b->failed = true;
    return at;
}

static void lay_byte_repeat(struct builder *b, const struct regex_node *node, struct placement p)
{
    uint32_t set = b->regex->nodes[node->child].set, size = b->sizes[p.node];
    for (uint32_t i = 0; i < size; i++) {
        uint32_t at = p.at + i;
        uint32_t last_next = node->max == REGEX_UNBOUNDED ? at : p.next;
        put_byte(b, at, set, i + 1 < size ? at + 1 : last_next, i < node->min ? NFA_NONE : p.next);
        if (i > node->min)
            b->nfa->masks[at / 64].covered |= UINT64_C(1) << at % 64;
    }
}

/* An outer repeat is laid out first, and keeps its twins. */
static void pair_twins(struct builder *b, uint32_t first, uint32_t end, uint32_t period)
{
    struct nfa *nfa = b->nfa;
    if (nfa->masks[first / 64].twinned >> first % 64 & 1)
        return;
    nfa->twins = nfa->twins ? nfa->twins : calloc(nfa->state_count, sizeof *nfa->twins);
    b->failed |= !nfa->twins;
    for (uint32_t s = first; nfa->twins && s < end; s++) {
        nfa->twins[s] = first + (s - first) % period;
        nfa->masks[s / 64].twinned |= UINT64_C(1) << s % 64;
    }
}

static void lay_repeat(struct builder *b, const struct regex_node *node, struct placement p)
{
    uint32_t size = b->sizes[node->child], end = p.at + b->sizes[p.node], at = p.at;
    for (uint32_t i = 0; i < node->min; i++, at += size)
        place(b, node->child, at, at + size < end ? at + size : p.next);
    if (node->max == REGEX_UNBOUNDED) {
        put(b, at, NFA_SPLIT, node->min ? at - size : place(b, node->child, at + 1, at), p.next);
        return;
    }
    if (node->max - node->min >= MANY_COPIES)
        pair_twins(b, at, end, size + 1);
    for (; at < end; at += size + 1) {
        uint32_t after = at + size + 1 < end ? at + size + 1 : p.next;
        put(b, at, NFA_SPLIT, place(b, node->child, at + 1, after), p.next);
    }
}

static void lay(struct builder *b, struct placement p)
{
    const struct regex_node *node = &b->regex->nodes[p.node];
    uint32_t at = p.at, end = p.at + b->sizes[p.node];
    switch (node->kind) {
    case REGEX_BYTE: /* place() lays these itself. */
        break;
    case REGEX_ASSERT:
        put(b, at, NFA_ASSERT, p.next, node->contexts);
        break;
    case REGEX_CONCAT:
        for (uint32_t k = 0; k < node->count; k++) {
            uint32_t kid = b->regex->kids[node->first + k], after = at + b->sizes[kid];
            place(b, kid, at, after < end ? after : p.next);
            at = after;
        }
        break;
    case REGEX_ALT:
        at += node->count - 1;
        for (uint32_t k = 0; k < node->count; k++) {
            uint32_t kid = b->regex->kids[node->first + k], entry = place(b, kid, at, p.next);
            if (k + 1 < node->count)
                put(b, p.at + k, NFA_SPLIT, entry, p.at + k + 1);
            else
                b->states[p.at + k - 1].other = entry;
            at += b->sizes[kid];
        }
        break;
    case REGEX_REPEAT:
        if (b->regex->nodes[node->child].kind == REGEX_BYTE)
            lay_byte_repeat(b, node, p);
        else
            lay_repeat(b, node, p);
        break;
    }
}

/* The first count - 1 states choose a regex. Each regex is followed by its NFA_MATCH. */
static void lay_all(struct builder *b, const struct regex *const *regexes, const uint32_t *sizes)
{
    uint32_t count = b->nfa->regex_count, at = count - 1;
    for (uint32_t i = 0; i < count; sizes += regexes[i++]->node_count) {
        b->regex = regexes[i];
        b->sizes = sizes;
        uint32_t match = at + sizes[b->regex->root];
        put(b, match, NFA_MATCH, 0, i);
        uint32_t entry = place(b, b->regex->root, at, match);
        while (b->pending_count)
            lay(b, b->pending[--b->pending_count]);
        if (i + 1 < count)
            put(b, i, NFA_SPLIT, entry, i + 1);
        else if (i > 0)
            b->states[i - 1].other = entry;
        at = match + 1;
    }
}

/* Overwrites `states`. False when out of memory. */
static bool pack_runs(struct nfa *nfa, struct nfa_state *states)
{
    nfa->run_of = malloc(nfa->state_count);
    if (!nfa->run_of)
        return false;
    uint32_t count = 0;
    for (uint32_t s = 0; s < nfa->state_count; s++) {
        struct nfa_state run = states[s];
        run.next -= s;
        if (s % 64 == 0)
            nfa->masks[s / 64].first_run = count;
        if (s % 64 == 0 || memcmp(&run, &states[count - 1], sizeof run) != 0)
            states[count++] = run;
        nfa->run_of[s] = (uint8_t)(count - 1 - nfa->masks[s / 64].first_run);
    }
    nfa->run_count = count;
    nfa->runs = malloc(count * sizeof *states);
    if (nfa->runs)
        memcpy(nfa->runs, states, count * sizeof *states);
    return nfa->runs != NULL;
}

/* The byte classes so far, as disjoint sets. */
struct partition {
    struct byteset classes[256];
    unsigned count;
};

static void refine(struct partition *partition, const struct byteset *set)
{
    for (unsigned i = 0, count = partition->count; i < count; i++) {
        struct byteset inside, outside;
        uint64_t any_inside = 0, any_outside = 0;
        for (int w = 0; w < 4; w++) {
            any_inside |= inside.words[w] = partition->classes[i].words[w] & set->words[w];
            any_outside |= outside.words[w] = partition->classes[i].words[w] & ~set->words[w];
        }
        if (any_inside && any_outside) {
            partition->classes[i] = outside;
            partition->classes[partition->count++] = inside;
        }
    }
}

static bool tells_before(uint32_t contexts, unsigned one, unsigned other)
{
    return (contexts >> one * AFTER_COUNT ^ contexts >> other * AFTER_COUNT) &
           ((1U << AFTER_COUNT) - 1);
}

static bool tells_after(uint32_t contexts, unsigned one, unsigned other)
{
    uint32_t column = 0;
    for (unsigned before = 0; before < BEFORE_COUNT; before++)
        column |= REGEX_CONTEXT(before, 0);
    return (contexts >> one ^ contexts >> other) & column;
}

static void refine_by_assertions(struct nfa *nfa, struct partition *partition)
{
    bool newline = false, word = false;
    memset(nfa->before_of, BEFORE_OTHER, sizeof nfa->before_of);
    for (uint32_t s = 0; s < nfa->run_count; s++) {
        if (nfa->runs[s].kind != NFA_ASSERT)
            continue;
        uint32_t contexts = nfa->runs[s].other;
        for (unsigned before = 0; before < BEFORE_OTHER; before++) {
            if (tells_before(contexts, before, BEFORE_OTHER))
                nfa->before_of[before] = (uint8_t)before;
        }
        newline |= tells_after(contexts, AFTER_NEWLINE, AFTER_OTHER);
        word |= tells_after(contexts, AFTER_WORD, AFTER_OTHER);
    }
    struct byteset newlines = {0}, words = {0};
    if (newline || nfa->before_of[BEFORE_NEWLINE] != BEFORE_OTHER)
        byteset_add(&newlines, '\n');
    for (unsigned c = 0; c < 128 && (word || nfa->before_of[BEFORE_WORD] != BEFORE_OTHER); c++) {
        if (ascii_is_word((uint8_t)c))
            byteset_add(&words, (uint8_t)c);
    }
    refine(partition, &newlines);
    refine(partition, &words);
}

static bool make_classes(struct nfa *nfa, const struct regex *const *regexes)
{
    struct partition partition;
    partition.count = 1;
    memset(&partition.classes[0], 0xff, sizeof partition.classes[0]);
    refine_by_assertions(nfa, &partition);
    for (uint32_t i = 0; i < nfa->regex_count; i++) {
        for (uint32_t k = 0; k < regexes[i]->set_count; k++)
            refine(&partition, &regexes[i]->sets[k]);
    }
    nfa->class_count = partition.count;
    nfa->class_byte = malloc(partition.count);
    nfa->accepts = calloc((size_t)partition.count * nfa->word_count, sizeof *nfa->accepts);
    if (!nfa->class_byte || !nfa->accepts)
        return false;
    for (unsigned i = 0; i < partition.count; i++) {
        const struct byteset *class = &partition.classes[i];
        nfa->class_byte[i] = (uint8_t)byteset_next(class, 0);
        for (unsigned c = nfa->class_byte[i]; c < 256; c = byteset_next(class, c + 1))
            nfa->class_of[c] = (uint8_t)i;
    }
    return true;
}

static void fill_masks(struct nfa *nfa, const struct byteset *const *set)
{
    struct byteset members = {0};
    for (uint32_t i = 0; i < nfa->class_count; i++)
        byteset_add(&members, nfa->class_byte[i]);
    for (uint32_t s = 0; s < nfa->state_count; s++) {
        struct nfa_state state = nfa_state(nfa, s);
        uint64_t bit = UINT64_C(1) << s % 64;
        if (state.kind != NFA_BYTE || state.other != NFA_NONE)
            nfa->masks[s / 64].branches |= bit;
        if (!set[s])
            continue;
        if (state.next == s + 1)
            nfa->masks[s / 64].shifts |= bit;
        for (unsigned w = 0; w < 4; w++) {
            for (uint64_t rest = set[s]->words[w] & members.words[w]; rest; rest &= rest - 1) {
                size_t class = nfa->class_of[w * 64 + (unsigned)__builtin_ctzll(rest)];
                nfa->accepts[class * nfa->word_count + s / 64] |= bit;
            }
        }
    }
    uint32_t end = nfa->word_count * 64;
    for (uint32_t w = nfa->word_count; w-- > 0;) {
        nfa->masks[w].covered_end = end;
        if (~nfa->masks[w].covered)
            end = w * 64 + (unsigned)__builtin_ctzll(~nfa->masks[w].covered);
    }
}

static bool leads_to_mindful(const struct nfa *nfa, struct nfa_state state)
{
    if (state.kind == NFA_ASSERT)
        return tells_before(state.other, BEFORE_NEWLINE, BEFORE_OTHER) ||
               tells_before(state.other, BEFORE_WORD, BEFORE_OTHER) ||
               nfa_is_mindful(nfa, state.next);
    return (state.kind == NFA_SPLIT && nfa_is_mindful(nfa, state.next)) ||
           (state.kind != NFA_MATCH && state.other != NFA_NONE && nfa_is_mindful(nfa, state.other));
}

/* Only the edges that close loops lead backwards, so each level of nesting costs at most a pass. */
static void find_mindful(struct nfa *nfa)
{
    bool again = nfa->before_of[BEFORE_NEWLINE] != BEFORE_OTHER ||
                 nfa->before_of[BEFORE_WORD] != BEFORE_OTHER;
    while (again) {
        again = false;
        for (uint32_t s = nfa->state_count; s-- > 0;) {
            if (!nfa_is_mindful(nfa, s) && leads_to_mindful(nfa, nfa_state(nfa, s))) {
                nfa->masks[s / 64].mindful |= UINT64_C(1) << s % 64;
                again = true;
            }
        }
    }
}

enum riffle_code nfa_build(const struct regex *const *regexes, size_t count, struct nfa *out,
                           struct riffle_error *err)
{
    struct builder b = {.nfa = out};
    enum riffle_code rc = RIFFLE_ERR_NOMEM;
    *out = (struct nfa){.regex_count = (uint32_t)count};
    size_t nodes = 1;
    for (size_t i = 0; i < count; i++)
        nodes += regexes[i]->node_count;
    uint32_t *sizes = calloc(nodes, sizeof *sizes);
    if (!sizes)
        goto cleanup;

    uint64_t states = count - 1;
    for (size_t i = 0, first = 0; i < count; first += regexes[i++]->node_count) {
        measure(regexes[i], sizes + first);
        states += sizes[first + regexes[i]->root] + 1;
    }
    if (states > MAX_STATES) {
        rc = error_set(err, RIFFLE_ERR_TOO_LARGE, "an automaton needs over %d states", MAX_STATES);
        goto cleanup;
    }
    out->state_count = (uint32_t)states;
    out->word_count = (uint32_t)(states + 63) / 64;
    b.states = calloc(states, sizeof *b.states);
    out->masks = calloc(out->word_count, sizeof *out->masks);
    b.set = calloc(states, sizeof *b.set);
    if (!b.states || !out->masks || !b.set)
        goto cleanup;
    lay_all(&b, regexes, sizes);
    if (b.failed || !pack_runs(out, b.states) || !make_classes(out, regexes))
        goto cleanup;
    fill_masks(out, b.set);
    find_mindful(out);
    rc = RIFFLE_OK;
cleanup:
    free(b.pending);
    free(b.set);
    free(b.states);
    free(sizes);
    if (rc != RIFFLE_OK)
        nfa_fini(out);
    return rc == RIFFLE_ERR_NOMEM ? error_nomem(err) : rc;
}

void nfa_fini(struct nfa *nfa)
{
    free(nfa->class_byte);
    free(nfa->twins);
    free(nfa->accepts);
    free(nfa->masks);
    free(nfa->run_of);
    free(nfa->runs);
    *nfa = (struct nfa){0};
}

size_t nfa_bytes(const struct nfa *nfa)
{
    return nfa->run_count * sizeof *nfa->runs + nfa->state_count * sizeof *nfa->run_of +
           (nfa->twins ? nfa->state_count * sizeof *nfa->twins : 0) + nfa->class_count +
           nfa->word_count * (sizeof *nfa->masks + nfa->class_count * sizeof *nfa->accepts);
}
