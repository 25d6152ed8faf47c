/* Builds the trie from sorted literals, in parallel and without following a single edge.
 *
 * Among sorted words, each adds one state for every letter past those that it shares with the
 * word before. With he, his and she, `he` adds states at depths 1 and 2, `his` shares one letter
 * and adds states at depths 2 and 3, and `she` adds one at each depth. The states of one depth
 * appear in breadth-first order. So each part of the list counts its states by depth, a prefix
 * sum gives it their numbers, and it then writes them without touching another part's. The
 * result does not depend on where the parts are cut. */
#include "core/base/error.h"
#include "core/base/huge.h"
#include "core/base/pool.h"
#include "core/engines/aho/automaton.h"
#include "core/engines/aho/sort.h"

enum {
    MAX_PARTS = 32,
    PART_WORDS = 1024, /* About the fewest words that are worth a task. */
};

struct trie_part {
    size_t from, to;
    uint32_t longest;
    uint32_t *next; /* By depth, to longest + 1: first a count, then the next state's number. */
};

struct trie_builder {
    struct aho *aho;
    struct aho_word *words;
    struct trie_part parts[MAX_PARTS];
    size_t part_count;
};

bool aho_table_init(struct aho_table *table, const struct aho *aho, uint32_t rows)
{
    assert(rows >= 1 && rows <= aho->states);
    table->entries = huge_alloc(rows * aho_row_bytes(aho));
    table->states = table->entries ? rows : 0;
    return table->entries != NULL;
}

/* Gives each byte its letter. Both cases get the same one when folding, and all the bytes that
 * no literal has share the last. */
static void map_alphabet(struct aho *aho, const struct literal *const *literals, bool fold)
{
    bool used[256] = {false};
    for (size_t i = 0; i < aho->literals; i++) {
        const uint8_t *bytes = literals[i]->bytes;
        for (uint32_t at = 0, len = literals[i]->len; at < len; at++)
            used[bytes[at]] = true;
    }
    for (unsigned c = 'a'; fold && c <= 'z'; c++)
        used[c] = used[c ^ 0x20] = used[c] || used[c ^ 0x20];
    unsigned letters = 0;
    for (unsigned c = 0; c < 256; c++) {
        if (used[c])
            aho->letter_of[c] =
                fold && c >= 'a' && c <= 'z' ? aho->letter_of[c ^ 0x20] : (uint8_t)letters++;
    }
    aho->letters = letters;
    for (unsigned c = 0; c < 256; c++) {
        if (!used[c]) {
            aho->letter_of[c] = (uint8_t)letters;
            aho->letters = letters + 1;
        }
    }
}

/* Counts the part's states at each depth. A word adds one to a range of depths, so the ends of
 * the ranges are noted and then summed. Leaves part->next NULL when out of memory. */
static void count_part(void *context, size_t index, unsigned slot)
{
    struct trie_builder *builder = context;
    struct trie_part *part = &builder->parts[index];
    uint32_t longest = 0;
    for (size_t i = part->from; i < part->to; i++)
        longest = MAX(longest, builder->words[i].len);
    part->longest = longest;
    uint32_t *count = part->next = calloc((size_t)longest + 2, sizeof *count);
    if (!count)
        return;
    for (size_t i = part->from; i < part->to; i++) {
        count[builder->words[i].shared + 1]++;
        count[builder->words[i].len + 1]--;
    }
    for (uint32_t depth = 1; depth <= longest + 1; depth++)
        count[depth] += count[depth - 1];
}

/* Turns each part's counts into the number of its first state at each depth, and fills
 * aho->level. */
static void number_states(struct trie_builder *builder)
{
    struct aho *aho = builder->aho;
    uint32_t states = 1;
    aho->level[0] = 0;
    for (uint32_t depth = 1; depth <= aho->longest + 1; depth++) {
        aho->level[depth] = states;
        for (size_t i = 0; i < builder->part_count; i++) {
            struct trie_part *part = &builder->parts[i];
            if (depth <= part->longest + 1) {
                uint32_t count = part->next[depth];
                part->next[depth] = states;
                states += count;
            }
        }
    }
    assert(states == aho->states);
}

/* Writes the nodes, labels and outputs of one part. A state's first child, if it has one, is the
 * next state to be numbered one level down. */
static void fill_part(void *context, size_t index, unsigned slot)
{
    const struct trie_builder *builder = context;
    const struct aho *aho = builder->aho;
    const struct trie_part *part = &builder->parts[index];
    uint32_t *next = part->next;
    for (size_t i = part->from; i < part->to; i++) {
        const struct aho_word *word = &builder->words[i];
        for (uint32_t depth = word->shared + 1; depth <= word->len; depth++) {
            uint32_t state = next[depth]++;
            bool last = depth == word->len;
            aho->labels[state] = aho->letter_of[word->bytes[depth - 1]];
            aho->nodes[state] = (struct aho_node){
                .child = next[depth + 1], .output = last ? (uint32_t)i + 1 : 0, .terminal = last};
        }
        bool repeated = i + 1 < aho->literals && word[1].shared == word[1].len;
        aho->outputs[i + 1] = (struct aho_output){
            .rule = word->rule, .len = word->len, .next = repeated ? (uint32_t)i + 2 : 0};
    }
}

static bool fill(struct trie_builder *builder, const struct build *build)
{
    struct aho *aho = builder->aho;
    size_t parts = builder->part_count = MIN((size_t)MAX_PARTS, aho->literals / PART_WORDS + 1);
    for (size_t i = 0; i < parts; i++) {
        builder->parts[i].from = aho->literals * i / parts;
        builder->parts[i].to = aho->literals * (i + 1) / parts;
    }
    pool_for(build->pool, build->threads, parts, count_part, builder);
    for (size_t i = 0; i < parts; i++) {
        if (!builder->parts[i].next)
            return false;
    }
    aho->nodes = huge_alloc(((size_t)aho->states + 1) * sizeof *aho->nodes);
    aho->labels = huge_alloc((size_t)aho->states + 8);
    aho->outputs = huge_alloc(((size_t)aho->literals + 1) * sizeof *aho->outputs);
    aho->level = malloc(((size_t)aho->longest + 2) * sizeof *aho->level);
    if (!aho->nodes || !aho->labels || !aho->outputs || !aho->level)
        return false;
    number_states(builder);
    aho->nodes[0] = (struct aho_node){.child = 1};
    aho->nodes[aho->states] = (struct aho_node){.child = aho->states};
    aho->outputs[0] = (struct aho_output){0};
    aho->labels[0] = 0;
    memset(aho->labels + aho->states, 0, 8);
    pool_for(build->pool, build->threads, parts, fill_part, builder);
    return true;
}

/* Works out the trie's size from the sorted words, and refuses it before it is allocated if it
 * is too large. */
static enum riffle_code measure(struct aho *aho, const struct aho_word *words, size_t max_bytes,
                                struct riffle_error *err)
{
    uint64_t states = 1, total = 0;
    for (size_t i = 0; i < aho->literals; i++) {
        states += words[i].len - words[i].shared;
        total += words[i].len;
        aho->longest = MAX(aho->longest, words[i].len);
    }
    aho->mean_len = (uint32_t)(total / MAX(aho->literals, 1U));
    aho->states = (uint32_t)MIN(states, (uint64_t)AHO_MATCH);
    if (aho->states == AHO_MATCH || aho_bytes(aho) + aho_row_bytes(aho) > max_bytes)
        return error_set(err, RIFFLE_ERR_TOO_LARGE,
                         "a trie of %llu states does not fit the memory budget of %zu bytes",
                         (unsigned long long)states, max_bytes);
    return RIFFLE_OK;
}

enum riffle_code aho_init(struct aho *aho, const struct literal *const *literals, size_t count,
                          bool fold, const struct build *build, struct riffle_error *err)
{
    assert(count >= 1);
    *aho = (struct aho){.literals = (uint32_t)count};
    if (count >= AHO_MATCH - 1)
        return error_set(err, RIFFLE_ERR_TOO_LARGE, "%zu literals are too many for a trie", count);
    struct trie_builder builder = {.aho = aho, .words = huge_alloc(count * sizeof *builder.words)};
    if (!builder.words)
        return error_nomem(err);
    for (size_t i = 0; i < count; i++)
        builder.words[i] = (struct aho_word){
            .bytes = literals[i]->bytes, .len = literals[i]->len, .rule = literals[i]->rule};
    map_alphabet(aho, literals, fold);
    enum riffle_code code = aho_sort(builder.words, count, aho->letter_of, build)
                                ? measure(aho, builder.words, build->max_bytes, err)
                                : error_nomem(err);
    if (code == RIFFLE_OK && !fill(&builder, build))
        code = error_nomem(err);
    for (size_t i = 0; i < builder.part_count; i++)
        free(builder.parts[i].next);
    free(builder.words);
    return code;
}

void aho_fini(struct aho *aho)
{
    free(aho->hot.entries);
    free(aho->complete.entries);
    free(aho->level);
    free(aho->outputs);
    free(aho->labels);
    free(aho->nodes);
    *aho = (struct aho){0};
}

size_t aho_bytes(const struct aho *aho)
{
    return ((size_t)aho->states + 1) * (sizeof *aho->nodes + sizeof *aho->labels) +
           ((size_t)aho->literals + 1) * sizeof *aho->outputs +
           ((size_t)aho->longest + 2) * sizeof *aho->level +
           ((size_t)aho->complete.states + aho->hot.states) * aho_row_bytes(aho);
}
