/* The regex parser: it accepts what PCRE2 does, and its trees keep their promises. The first byte
 * gives the flags. A small rule that PCRE2 confirms is also run on its own text. */
#include "core/engines/confirm/verifier.h"
#include "tests/regex/verdict.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void require(bool condition)
{
    if (!condition)
        abort();
}

/* Returns the size of the tree when it is written out in full. */
static uint64_t check_tree(const struct regex *regex)
{
    uint64_t *sizes = calloc(regex->node_count, sizeof *sizes);
    require(sizes && regex->root < regex->node_count);
    for (uint32_t i = 0; i < regex->node_count; i++) {
        const struct regex_node *node = &regex->nodes[i];
        sizes[i] = 1;
        require(node->kind != REGEX_BYTE || node->set < regex->set_count);
        require(node->kind != REGEX_ALT || node->count >= 2);
        if (node->kind == REGEX_REPEAT) {
            require(node->child < i && node->max >= MAX(node->min, 1));
            sizes[i] +=
                sizes[node->child] * (node->max == REGEX_UNBOUNDED ? node->min + 1 : node->max);
        }
        for (uint32_t k = 0;
             (node->kind == REGEX_CONCAT || node->kind == REGEX_ALT) && k < node->count; k++) {
            require(regex->kids[node->first + k] < i);
            sizes[i] += sizes[regex->kids[node->first + k]];
        }
    }
    uint64_t size = sizes[regex->root];
    free(sizes);
    require(size <= REGEX_MAX_SIZE);
    return size;
}

static void find_own_starts(const struct riffle_rule *rule)
{
    struct verifier verifier;
    struct riffle_error err;
    enum riffle_code rc = verifier_init(&verifier, rule, false, cpu_isa(), &err);
    require(rc == RIFFLE_OK || rc == RIFFLE_ERR_TOO_LARGE);
    if (rc != RIFFLE_OK)
        return;
    struct verify_state state = {0};
    struct verify_scratch scratch = {0};
    struct reverse_cache cache = {0};
    uint64_t end = MIN(rule->length, 16), start = 0;
    const struct view view = {rule->pattern, 0, end, true};
    const struct verify_context ctx = {&verifier, &state, &scratch, &cache, &view};
    struct verify_spans spans = {&end, &start, 1};
    require(verifier.exact || (pcre_verify_find_starts(&ctx, &spans) && start <= end));
    reverse_cache_fini(&cache);
    verify_scratch_fini(&scratch);
    verify_state_fini(&state);
    verifier_fini(&verifier);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2)
        return 0;
    unsigned flags = (data[0] & (RIFFLE_CASELESS | RIFFLE_DOTALL | RIFFLE_MULTILINE)) |
                     (data[0] & 0x70) * (RIFFLE_UTF8 / 0x10);
    struct riffle_rule rule = {.id = "1", .pattern = data + 1, .length = size - 1, .flags = flags};
    struct regex regex;
    struct riffle_error err;
    enum riffle_code rc = regex_parse(&rule, NULL, &regex, &err);
    require(verdicts_agree(&rule, rc, &err));
    if (rc == RIFFLE_OK && check_tree(&regex) < 500 && regex.approximate)
        find_own_starts(&rule);
    regex_fini(&regex);
    return 0;
}
