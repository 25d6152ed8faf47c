/* Lists an automaton's rules and figures for `riffle explain`, and draws it for Graphviz. */
#include "core/engines/aho/describe.h"

#include "core/base/search.h"
#include "core/matcher/explain.h"

/* Several literals may share a rule. Without memory to sort them, the rule is named for each. */
static void describe_rules(const struct aho *aho, const char *engine, const char *reason,
                           struct explain *out)
{
    uint32_t *rules = calloc(aho->literals, sizeof *rules);
    for (uint32_t i = 0; i < aho->literals; i++) {
        if (rules)
            rules[i] = aho->outputs[i + 1].rule;
        else
            out->rule(out, aho->outputs[i + 1].rule, engine, reason, 0);
    }
    if (!rules)
        return;
    search_sort_u32(rules, aho->literals);
    for (uint32_t i = 0; i < aho->literals; i++) {
        if (i == 0 || rules[i] != rules[i - 1])
            out->rule(out, rules[i], engine, reason, 0);
    }
    free(rules);
}

/* Failure links are dashed, and left out where they lead to the root. */
static void draw(const struct aho *aho, const char *engine, FILE *dot)
{
    uint8_t byte_of[256] = {0};
    for (unsigned c = 0; c < 256; c++)
        byte_of[aho->letter_of[c]] = (uint8_t)c;
    fprintf(dot, "digraph %s {\n  rankdir=LR;\n  node [shape=circle];\n", engine);
    for (uint32_t state = 0; state < aho->states; state++) {
        const struct aho_node *node = &aho->nodes[state];
        if (node->terminal)
            fprintf(dot, "  %u [shape=doublecircle];\n", state);
        for (uint32_t child = node->child; child < node[1].child; child++) {
            uint8_t c = byte_of[aho->labels[child]];
            if (c > ' ' && c < 127 && !strchr("\"\\&", c))
                fprintf(dot, "  %u -> %u [label=\"%c\"];\n", state, child, c);
            else
                fprintf(dot, "  %u -> %u [label=\"0x%02x\"];\n", state, child, c);
        }
        if (node->fail)
            fprintf(dot, "  %u -> %u [style=dashed, constraint=false];\n", state, node->fail);
    }
    fputs("}\n", dot);
}

void aho_describe(const struct aho *aho, const char *engine, const char *reason, uint32_t rows,
                  struct explain *out)
{
    describe_rules(aho, engine, reason, out);
    const struct explain_figure figures[] = {
        {"literals", aho->literals}, {"states", aho->states},
        {"letters", aho->letters},   {"table_states", rows},
        {"bytes", aho_bytes(aho)},   {"table_bytes", rows * aho_row_bytes(aho)},
    };
    out->automaton(out, engine, figures, ARRAY_LEN(figures));
    if (out->dot)
        draw(aho, engine, out->dot);
}
