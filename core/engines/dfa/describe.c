/* What `riffle explain` says of a DFA matcher, and the Graphviz drawings of its DFA and SFA. */
#include "core/engines/dfa/enumerators.h"
#include "core/engines/dfa/matcher.h"
#include "core/matcher/explain.h"

enum {
    MAX_DRAWN_STATES = 400,
    MAX_LABELLED_MAPPING = 12,      /* Longer mappings are left out of an SFA state's label. */
    CACHED_TABLE_BYTES = 256 << 10, /* A larger table is estimated to be half as fast. */
};

static const struct form_text {
    const char *name, *reason;
    double cost; /* Nanoseconds for each KiB of input. */
} forms[] = {
    [DFA_FORM_SERIAL] = {"dfa", "a whole DFA, read in order on one worker", 2000},
    [DFA_FORM_SHENG] = {"shuffle", "a whole DFA, small enough for a shuffle to step all its states",
                        500},
    [DFA_FORM_SFA] = {"sfa", "a whole DFA, split across lanes and workers by its SFA's mappings",
                      600},
    [DFA_FORM_PAREM] =
        {"parem", "a whole DFA, split across lanes and workers by running feasible entry states",
         600},
};

/* Only letters, digits and harmless punctuation are written as they are. */
static void draw_byte(FILE *dot, unsigned byte)
{
    if (byte > ' ' && byte < 0x7f && !strchr("\"\\&-^", (int)byte))
        fputc((int)byte, dot);
    else
        fprintf(dot, "\\\\x%02x", byte);
}

/* Writes a set of bytes as ranges, or its complement after "not" if that is smaller. */
static void draw_set(FILE *dot, struct byteset set)
{
    unsigned count = byteset_count(&set);
    if (count > 128) {
        fputs(count == 256 ? "any" : "not ", dot);
        byteset_invert(&set);
    }
    for (unsigned low = byteset_next(&set, 0), high; low < 256;
         low = byteset_next(&set, high + 1)) {
        for (high = low; high < 255 && byteset_has(&set, (uint8_t)(high + 1));)
            high++;
        draw_byte(dot, low);
        if (high > low + 1)
            fputc('-', dot);
        if (high > low)
            draw_byte(dot, high);
    }
}

/* States are drawn in breadth-first order, which does not depend on how they are numbered. */
struct drawing {
    FILE *dot;
    const struct dfa_table *table;
    uint32_t order[MAX_DRAWN_STATES], count;
};

/* Returns the state's number in the drawing, giving it the next one if it has none yet. */
static uint32_t node_of(struct drawing *drawing, uint32_t state)
{
    uint32_t node = 0;
    while (node < drawing->count && drawing->order[node] != state)
        node++;
    assert(node < MAX_DRAWN_STATES);
    if (node == drawing->count)
        drawing->order[drawing->count++] = state;
    return node;
}

/* Draws one edge to each successor, labelled with all the bytes that lead there. */
static void draw_edges(struct drawing *drawing, uint32_t node)
{
    const struct dfa_table *table = drawing->table;
    int32_t row = table->row_of[drawing->order[node]];
    struct byteset left = {{0}};
    byteset_invert(&left);
    for (unsigned first = 0; first < 256; first = byteset_next(&left, first + 1)) {
        struct byteset label = {{0}};
        for (unsigned byte = first; byte < 256; byte++) {
            if (table->column[byte][row] == table->column[first][row])
                byteset_add(&label, (uint8_t)byte);
        }
        for (size_t i = 0; i < ARRAY_LEN(left.words); i++)
            left.words[i] &= ~label.words[i];
        fprintf(drawing->dot, "  %u -> %u [label=\"", node,
                node_of(drawing, dfa_table_state(table, table->column[first][row])));
        draw_set(drawing->dot, label);
        fputs("\"];\n", drawing->dot);
    }
}

/* Opens a graph and draws its edges, or says that it is too large. */
static void draw_graph(struct drawing *drawing, const char *name, uint32_t state_count)
{
    fprintf(drawing->dot, "digraph %s {\n  rankdir=LR;\n  node [shape=circle];\n", name);
    if (state_count > MAX_DRAWN_STATES) {
        fprintf(drawing->dot, "  note [shape=box, label=\"%u states; at most %d are drawn\"];\n",
                state_count, MAX_DRAWN_STATES);
        return;
    }
    fputs("  start [shape=point];\n  start -> 0;\n", drawing->dot);
    node_of(drawing, 0);
    for (uint32_t node = 0; node < drawing->count; node++)
        draw_edges(drawing, node);
}

static void draw_mapping(FILE *dot, struct drawing *of_dfa, const struct sfa *sfa, uint32_t state)
{
    for (uint32_t node = 0; node < of_dfa->count; node++)
        fprintf(dot, "%s%u", node ? "," : "\\n",
                node_of(of_dfa, mappings_apply(&sfa->mappings, state, of_dfa->order[node])));
}

static void draw(const struct dfa_matcher *self, FILE *dot)
{
    const struct dfa *dfa = &self->exec.dfa;
    struct drawing of_dfa = {.dot = dot, .table = &self->exec.table};
    draw_graph(&of_dfa, "dfa", dfa->state_count);
    for (uint32_t node = 0; node < of_dfa.count; node++) {
        if (dfa_when(dfa, of_dfa.order[node]))
            fprintf(dot, "  %u [shape=doublecircle];\n", node);
    }
    fputs("}\n", dot);
    if (self->form != DFA_FORM_SFA)
        return;

    const struct sfa *sfa = sfa_enumerator_sfa(self->enumerator);
    struct drawing of_sfa = {.dot = dot, .table = sfa_enumerator_table(self->enumerator)};
    draw_graph(&of_sfa, "sfa", sfa->state_count);
    for (uint32_t node = 0; node < of_sfa.count; node++) {
        fprintf(dot, "  %u [label=\"s%u", node, node);
        if (dfa->state_count <= MAX_LABELLED_MAPPING)
            draw_mapping(dot, &of_dfa, sfa, of_sfa.order[node]);
        bool accepts = dfa_when(dfa, sfa->facts[of_sfa.order[node]].first) != 0;
        fprintf(dot, "\"%s];\n", accepts ? ", shape=doublecircle" : "");
    }
    fputs("}\n", dot);
}

void dfa_matcher_explain(const struct matcher *matcher, struct explain *out)
{
    const struct dfa_matcher *self = (const struct dfa_matcher *)matcher;
    const struct dfa_exec *exec = &self->exec;
    const struct form_text *form = &forms[self->form];
    const char *name = self->engine == RIFFLE_ENGINE_DFA ? "dfa" : form->name;
    double cost = form->cost * (exec->table.bytes > CACHED_TABLE_BYTES ? 2 : 1);
    for (size_t i = 0; i < self->rule_count; i++)
        out->rule(out, self->rules[i], name, form->reason, cost / (double)self->rule_count);

    struct explain_figure figures[6] = {{"dfa_states", exec->dfa.state_count}};
    size_t count = 1;
    if (self->form == DFA_FORM_SFA) {
        const struct sfa *sfa = sfa_enumerator_sfa(self->enumerator);
        figures[count++] = (struct explain_figure){"sfa_states", sfa->state_count};
        figures[count++] = (struct explain_figure){"mapping_bytes", sfa->mappings.slab_bytes};
    }
    figures[count++] = (struct explain_figure){"classes", exec->dfa.class_count};
    figures[count++] = (struct explain_figure){"rules", self->rule_count};
    figures[count++] = (struct explain_figure){"bytes", matcher->ops->bytes(matcher)};
    out->automaton(out, name, figures, count);
    if (out->dot)
        draw(self, out->dot);
}
