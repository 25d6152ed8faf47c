#include "core/yara/strings/tree.h"

#include <math.h>
#include <pthread.h>

#include "core/base/frequency.h"

/* The files that YARA rules meet are half programs, so half of the model is machine code, in which
 * a few opcodes, prefixes and small operands are common. The other half is that of traffic. */
static double chance_in_files(uint8_t c)
{
    static const uint8_t common[] = {0x01, 0x04, 0x08, 0x0f, 0x10, 0x24, 0x44, 0x45, 0x48, 0x4c,
                                     0x74, 0x83, 0x85, 0x89, 0x8b, 0x8d, 0xc0, 0xcc, 0xe8};
    double in_code = c == 0x00                          ? 0.2
                     : c == 0xff                        ? 0.06
                     : memchr(common, c, sizeof common) ? 0.0155
                                                        : 0.0019;
    return (in_code + byte_chance(c, false)) / 2;
}

static struct yara_class describe_class(const struct byteset *set)
{
    struct byteset others = *set;
    byteset_invert(&others);
    unsigned all_have = 0xff, some_has = 0;
    double chance = 1e-6;
    for (unsigned c = byteset_next(set, 0); c < 256; c = byteset_next(set, c + 1)) {
        all_have &= c;
        some_has |= c;
        chance += chance_in_files((uint8_t)c);
    }
    unsigned varying = all_have ^ some_has, count = byteset_count(set);
    return (struct yara_class){
        .set = *set,
        .members = byte_class_from(set),
        .others = byte_class_from(&others),
        .bits = count == 256 ? 0 : (float)-log2(MIN(chance, 0.999)),
        .masked = count == 1U << __builtin_popcount(varying),
        .value = (uint8_t)all_have,
        .mask = (uint8_t)~varying,
    };
}

static struct span key_of(const struct byteset *set)
{
    return (struct span){(const uint8_t *)set, sizeof *set};
}

uint32_t yara_class_of_set(struct yara_classes *classes, const struct byteset *set)
{
    if (byteset_count(set) == 1)
        return byteset_next(set, 0);
    struct span key = key_of(set);
    size_t known = strmap_get(&classes->by_set, 0, key);
    if (known != STRMAP_ABSENT)
        return (uint32_t)known;
    struct yara_class class = describe_class(set); /* `set` may lie in the array that now moves. */
    if (!strmap_put(&classes->by_set, 0, key, classes->count) ||
        !ARRAY_RESERVE(classes->items, classes->capacity, classes->count + 1)) {
        strmap_fini(&classes->by_set);
        classes->failed = true;
        return 0;
    }
    classes->items[classes->count] = class;
    return (uint32_t)classes->count++;
}

/* Every set starts with these: each byte, each letter in either case, and any byte. */
enum {
    FIRST_LETTER = 256,
    ANY_BYTE = FIRST_LETTER + 26,
    FIXED_CLASSES
};
static struct yara_class fixed_classes[FIXED_CLASSES];

static void describe_fixed_classes(void)
{
    for (unsigned i = 0; i < FIXED_CLASSES; i++) {
        struct byteset set = {0};
        if (i == ANY_BYTE) {
            byteset_invert(&set);
        } else if (i >= FIRST_LETTER) {
            byteset_add(&set, (uint8_t)('a' + i - FIRST_LETTER));
            byteset_add(&set, (uint8_t)('A' + i - FIRST_LETTER));
        } else {
            byteset_add(&set, (uint8_t)i);
        }
        fixed_classes[i] = describe_class(&set);
    }
}

bool yara_classes_init(struct yara_classes *classes)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, describe_fixed_classes);
    *classes = (struct yara_classes){.any = ANY_BYTE, .count = FIXED_CLASSES};
    if (!ARRAY_RESERVE(classes->items, classes->capacity, FIXED_CLASSES))
        return false;
    memcpy(classes->items, fixed_classes, sizeof fixed_classes);
    for (unsigned letter = 0; letter < 26; letter++)
        classes->either_case[letter] = FIRST_LETTER + letter;
    for (unsigned i = FIRST_LETTER; i < FIXED_CLASSES; i++)
        if (!strmap_put(&classes->by_set, 0, key_of(&fixed_classes[i].set), i))
            return false;
    return true;
}

void yara_classes_fini(struct yara_classes *classes)
{
    free(classes->items);
    strmap_fini(&classes->by_set);
}

struct yara_node *yara_tree_add(struct yara_tree_builder *builder, struct yara_node node)
{
    return arena_copy(builder->arena, &node, sizeof node);
}

struct yara_node *yara_tree_fail(struct yara_tree_builder *builder, const char *problem)
{
    builder->problem = problem;
    return NULL;
}

struct yara_node *yara_tree_of_text(struct yara_tree_builder *builder, struct span text)
{
    struct yara_node *nodes = arena_alloc(builder->arena, (text.len + 1) * sizeof *nodes);
    if (!nodes)
        return NULL;
    nodes[0] = (struct yara_node){YARA_NODE_SEQUENCE, .child = text.len ? nodes + 1 : NULL};
    for (size_t i = 1; i <= text.len; i++)
        nodes[i] = (struct yara_node){
            YARA_NODE_BYTE, yara_class_of_byte(builder->classes, text.data[i - 1], builder->nocase),
            .next = i < text.len ? nodes + i + 1 : NULL};
    return nodes;
}

bool yara_skip_blanks(const uint8_t **at, const uint8_t *end)
{
    for (;;) {
        while (*at < end && span_is_space(**at))
            ++*at;
        if (end - *at < 2 || **at != '/' || ((*at)[1] != '/' && (*at)[1] != '*'))
            return true;
        bool block = (*at)[1] == '*';
        size_t left = (size_t)(end - *at) - 2;
        const uint8_t *close = block ? memmem(*at + 2, left, "*/", 2) : memchr(*at + 2, '\n', left);
        if (block && !close)
            return false;
        *at = close ? close + 1 + block : end;
    }
}

struct yara_lengths yara_tree_lengths(const struct yara_node *node)
{
    if (node->kind == YARA_NODE_BYTE)
        return (struct yara_lengths){1, 1};
    if (node->kind == YARA_NODE_REPEAT) {
        struct yara_lengths one = yara_tree_lengths(node->child);
        return (struct yara_lengths){yara_length_cap((uint64_t)one.min * node->min),
                                     yara_length_cap((uint64_t)one.max * node->max)};
    }
    bool choice = node->kind == YARA_NODE_CHOICE;
    struct yara_lengths all = {choice ? YARA_UNBOUNDED : 0, 0};
    for (const struct yara_node *child = node->child; child; child = child->next) {
        struct yara_lengths one = yara_tree_lengths(child);
        all.min = choice ? MIN(all.min, one.min) : yara_length_cap((uint64_t)all.min + one.min);
        all.max = choice ? MAX(all.max, one.max) : yara_length_cap((uint64_t)all.max + one.max);
    }
    return all;
}
