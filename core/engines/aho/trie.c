/* Builds the trie from sorted literals, in parallel and without following a single edge.
 *
 * Among sorted words, each adds one state for every letter past those that it shares with the
 * word before. With he, his and she, `he` adds states at depths 1 and 2, `his` shares one letter
 * and adds states at depths 2 and 3, and `she` adds one at each depth. The states of one depth
 * appear in breadth-first order. So each part of the list counts its states by depth, a prefix
 * sum gives it their numbers, and it then writes them without touching another part's. The
 * result does not depend on where the parts are cut. */
#include "core/base/byteset.h"
#include "core/base/error.h"
#include "core/base/huge.h"
#include "core/engines/aho/automaton.h"
#include "core/engines/aho/share.h"
#include "core/engines/aho/sort.h"

enum {
    MAX_PARTS = 64,
    PART_WORDS = 256, /* About the fewest words that are worth a task. */
};

struct trie_part {
    size_t from, to;
    struct byteset used;
    uint64_t states, total_len;
    uint32_t longest;
    uint32_t *next; /* By depth, to longest + 1: first a count, then the next state's number. */
};

struct trie_builder {
    struct aho *aho;
    const struct literal *const *literals;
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

/* Makes a part's words from the literals, and notes which bytes they use. */
static void read_part(void *context, size_t index, unsigned slot)
{
    struct trie_builder *builder = context;
    struct trie_part *part = &builder->parts[index];
    bool used[256] = {false};
    for (size_t i = part->from; i < part->to; i++) {
        const struct literal literal = *builder->literals[i];
        builder->words[i] =
            (struct aho_word){.bytes = literal.bytes, .len = literal.len, .rule = literal.rule};
        for (uint32_t at = 0; at < literal.len; at++)
            used[literal.bytes[at]] = true;
    }
    for (unsigned c = 0; c < 256; c++)
        part->used.words[c / 64] |= (uint64_t)used[c] << c % 64;
}

/* Gives each byte its letter. Both cases get the same one when folding, and all the bytes that
 * no literal has share the last. */
static void map_alphabet(const struct trie_builder *builder, bool fold)
{
    struct aho *aho = builder->aho;
    struct byteset all = {0};
    for (size_t i = 0; i < builder->part_count; i++)
        byteset_union(&all, &builder->parts[i].used);
    bool used[256];
    for (unsigned c = 0; c < 256; c++)
        used[c] = byteset_has(&all, (uint8_t)c);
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
    uint64_t states = 0, total_len = 0;
    for (size_t i = part->from; i < part->to; i++) {
        longest = MAX(longest, builder->words[i].len);
        states += builder->words[i].len - builder->words[i].shared;
        total_len += builder->words[i].len;
    }
    part->states = states;
    part->total_len = total_len;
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
    size_t states = aho->states;
    struct aho_array arrays[] = {{.bytes = (states + 1) * sizeof *aho->nodes},
                                 {.bytes = states + 8},
                                 {.bytes = ((size_t)aho->literals + 1) * sizeof *aho->outputs}};
    aho->nodes = arrays[0].memory = huge_alloc(arrays[0].bytes);
    aho->labels = arrays[1].memory = huge_alloc(arrays[1].bytes);
    aho->outputs = arrays[2].memory = huge_alloc(arrays[2].bytes);
    aho->level = malloc(((size_t)aho->longest + 2) * sizeof *aho->level);
    if (!aho->nodes || !aho->labels || !aho->outputs || !aho->level)
        return false;
    aho_share_page_faults(build, arrays, ARRAY_LEN(arrays));
    number_states(builder);
    aho->nodes[0] = (struct aho_node){.child = 1};
    aho->nodes[aho->states] = (struct aho_node){.child = aho->states};
    aho->outputs[0] = (struct aho_output){0};
    aho->labels[0] = 0;
    memset(aho->labels + aho->states, 0, 8);
    aho_share(build, builder->part_count, fill_part, builder);
    return true;
}

/* Works out the trie's size from the sorted words, and refuses it before it is allocated if it
 * is too large. */
static enum riffle_code measure(struct trie_builder *builder, const struct build *build,
                                struct riffle_error *err)
{
    struct aho *aho = builder->aho;
    size_t max_bytes = build->max_bytes;
    uint64_t states = 1, total = 0;
    aho_share(build, builder->part_count, count_part, builder);
    for (const struct trie_part *part = builder->parts; part < builder->parts + builder->part_count;
         part++) {
        if (!part->next)
            return error_nomem(err);
        states += part->states;
        total += part->total_len;
        aho->longest = MAX(aho->longest, part->longest);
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
    /* The second half is the sort's spare. */
    struct aho_array words = {.bytes = 2 * count * sizeof(struct aho_word)};
    struct trie_builder builder = {.aho = aho,
                                   .literals = literals,
                                   .part_count = MIN((size_t)MAX_PARTS, count / PART_WORDS + 1)};
    builder.words = words.memory = huge_alloc(words.bytes);
    if (!builder.words)
        return error_nomem(err);
    for (size_t i = 0; i < builder.part_count; i++) {
        builder.parts[i].from = count * i / builder.part_count;
        builder.parts[i].to = count * (i + 1) / builder.part_count;
    }
    aho_share_page_faults(build, &words, 1);
    aho_share(build, builder.part_count, read_part, &builder);
    map_alphabet(&builder, fold);
    enum riffle_code code =
        aho_sort(builder.words, builder.words + count, count, aho->letter_of, build)
            ? measure(&builder, build, err)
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
