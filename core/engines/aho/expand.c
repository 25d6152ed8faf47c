/* Expansion walks the regex once for each question: whether it is caseless, how many literals it
 * gives, and what their bytes are. Literal i is i written in a mixed radix, with one digit for
 * each position's choice of byte. */
#include "core/engines/aho/expand.h"

struct expansion_walk {
    struct aho_expansion shape;
    void (*visit)(struct expansion_walk *walk, const struct byteset *set);
    uint8_t *bytes;
    size_t at;     /* The position being written. */
    size_t stride; /* How many consecutive literals have the same byte there. */
};

/* Visits each position's set in order. Returns false if the node is not a fixed sequence of
 * sets. */
static bool walk_node(struct expansion_walk *walk, const struct regex *regex, uint32_t index)
{
    const struct regex_node *node = &regex->nodes[index];
    if (node->kind == REGEX_BYTE) {
        walk->visit(walk, &regex->sets[node->set]);
        return true;
    }
    bool repeat = node->kind == REGEX_REPEAT && node->min == node->max;
    if (!repeat && node->kind != REGEX_CONCAT)
        return false;
    for (uint32_t i = 0; i < (repeat ? node->min : node->count); i++) {
        if (!walk_node(walk, regex, repeat ? node->child : regex->kids[node->first + i]))
            return false;
    }
    return true;
}

/* A caseless literal needs only one case of each letter. */
static size_t list_members(const struct byteset *set, bool caseless, uint8_t out[256])
{
    size_t count = 0;
    for (unsigned c = byteset_next(set, 0); c < 256; c = byteset_next(set, c + 1)) {
        if (!caseless || ascii_lower((uint8_t)c) == c)
            out[count++] = (uint8_t)c;
    }
    return count;
}

static void note_case(struct expansion_walk *walk, const struct byteset *set)
{
    for (unsigned c = 'a'; c <= 'z' && walk->shape.caseless; c++)
        walk->shape.caseless = byteset_has(set, (uint8_t)c) == byteset_has(set, (uint8_t)c ^ 0x20);
}

static void count_choices(struct expansion_walk *walk, const struct byteset *set)
{
    uint8_t members[256];
    size_t count = walk->shape.count * list_members(set, walk->shape.caseless, members);
    walk->shape.count = MIN(count, (size_t)AHO_MAX_EXPANSION + 1);
    walk->shape.len++;
}

static void write_choices(struct expansion_walk *walk, const struct byteset *set)
{
    uint8_t members[256] = {0};
    size_t count = list_members(set, walk->shape.caseless, members);
    for (size_t i = 0; count && i < walk->shape.count; i++)
        walk->bytes[i * walk->shape.len + walk->at] = members[i / walk->stride % count];
    walk->stride *= count;
    walk->at++;
}

struct aho_expansion aho_expansion_of(const struct regex *regex)
{
    struct expansion_walk walk = {.shape = {.count = 1, .caseless = true}, .visit = note_case};
    if (regex->approximate || regex->matches_empty || !walk_node(&walk, regex, regex->root))
        return (struct aho_expansion){0};
    walk.visit = count_choices;
    walk_node(&walk, regex, regex->root);
    return walk.shape;
}

void aho_expand(const struct regex *regex, uint32_t rule, uint8_t *bytes, struct literal *out)
{
    struct expansion_walk walk = {aho_expansion_of(regex), write_choices, bytes, .stride = 1};
    walk_node(&walk, regex, regex->root);
    assert(walk.shape.count <= AHO_MAX_EXPANSION && walk.at == walk.shape.len);
    for (size_t i = 0; i < walk.shape.count; i++)
        out[i] =
            (struct literal){bytes + i * walk.shape.len, walk.shape.len, rule, walk.shape.caseless};
}
