/* Chooses the anchors of a pattern.
 *
 * The tree is first laid out as a row of cells. A cell is one byte of a class, or a gap that stands
 * for anything whose length or content varies. The anchor is the rarest stretch of exact bytes, or
 * where there is none worth having, the rarest stretch of classes.
 *
 * When that is still common, a gap that is a choice is replaced by each of its alternatives in
 * turn, and each of the resulting rows gets its own anchor. For /\d+\.(exe|dll)/ the first row is
 * \d, gap, '.', gap, whose best literal is ".". Opening the choice gives ".exe" and ".dll". */
#include <math.h>

#include "core/yara/strings/pattern.h"

enum {
    MAX_WIDTH = 64,      /* Of an anchor without a literal. */
    MAX_COPIES = 32,     /* The cells that a repeat of one class is written out to. */
    MAX_ANCHORS = 512,   /* Of one pattern. */
    MAX_OPENED = 4,      /* The choices that are opened, one within or after another. */
    MAX_EFFORT = 1 << 17 /* The cells that are looked at for the sake of opening choices. */
};

#define GOOD_BITS 30.0F   /* A literal this rare needs no improving. */
#define USEFUL_BITS 11.0F /* A literal that is more common is not worth a place in the index. */
#define ANCHOR_PRICE 1e-9 /* What one more anchor costs, as a rate of false hits. */
#define SEARCH_PRICE                                                                               \
    5e-4 /* The same for one that is not in the index, and needs its own search.                   \
          */

struct cell {
    const struct yara_node *gap; /* NULL for a byte. */
    uint32_t class;              /* Of a byte. */
    struct yara_lengths lengths; /* In bytes. */
};

struct row {
    struct cell *cells;
    size_t count, capacity;
};

struct chooser {
    struct yara_classes *classes;
    struct arena *scratch;
    bool wide, failed;
    size_t effort;
    struct yara_anchor *anchors;
    size_t count, capacity;
};

/* ---- Laying out ---- */

static void add_cell(struct chooser *chooser, struct row *row, struct cell cell)
{
    if (ARRAY_RESERVE(row->cells, row->capacity, row->count + 1))
        row->cells[row->count++] = cell;
    else
        chooser->failed = true;
}

static void add_gap(struct chooser *chooser, struct row *row, const struct yara_node *node,
                    uint64_t min, uint64_t max)
{
    struct yara_lengths bytes = {yara_length_cap(min << chooser->wide),
                                 yara_length_cap(max << chooser->wide)};
    if (max)
        add_cell(chooser, row, (struct cell){node, .lengths = bytes});
}

static void lay_out(struct chooser *chooser, struct row *row, const struct yara_node *node)
{
    if (node->kind == YARA_NODE_BYTE) {
        add_cell(chooser, row, (struct cell){NULL, node->class, {1, 1}});
        if (chooser->wide)
            add_cell(chooser, row, (struct cell){NULL, 0, {1, 1}});
    } else if (node->kind == YARA_NODE_REPEAT) {
        struct yara_lengths one = yara_tree_lengths(node->child);
        uint32_t copies = MIN(node->min, node->child->kind == YARA_NODE_BYTE ? MAX_COPIES : 1U);
        for (uint32_t i = 0; i < copies; i++)
            lay_out(chooser, row, node->child);
        uint32_t more = node->max == YARA_UNBOUNDED ? YARA_UNBOUNDED : node->max - copies;
        add_gap(chooser, row, node, yara_length_cap((uint64_t)one.min * (node->min - copies)),
                yara_length_cap((uint64_t)one.max * more));
    } else if (node->kind == YARA_NODE_CHOICE && node->child->next) {
        struct yara_lengths lengths = yara_tree_lengths(node);
        add_gap(chooser, row, node, lengths.min, lengths.max);
    } else {
        for (const struct yara_node *child = node->child; child; child = child->next)
            lay_out(chooser, row, child);
    }
}

/* ---- The best anchor of one row ---- */

/* Whether a literal can hold the cell: it is one byte, or one letter in either case. */
static bool is_exact(const struct chooser *chooser, const struct cell *cell)
{
    return !cell->gap && cell->class <= chooser->classes->either_case[25];
}

/* What a cell tells. Files are full of runs and of wide text, so one that repeats either of the two
 * before it tells little. */
static float cell_bits(const struct chooser *chooser, const struct row *row, size_t at)
{
    const struct cell *cell = &row->cells[at];
    float bits = chooser->classes->items[cell->class].bits;
    for (size_t back = 1; back <= MIN(at, (size_t)2); back++)
        if (!(cell - back)->gap && (cell - back)->class == cell->class)
            return bits * (cell->class == 0 || cell->class == 0xff || back == 1 ? 0.25F : 0.6F);
    return bits;
}

struct stretch {
    size_t first, count;
    float bits;
};

static struct stretch rarest_stretch(const struct chooser *chooser, const struct row *row,
                                     bool exact)
{
    struct stretch best = {0}, now = {0};
    for (size_t i = 0; i < row->count; i++) {
        if (exact ? !is_exact(chooser, &row->cells[i]) : row->cells[i].gap != NULL) {
            now = (struct stretch){.first = i + 1};
            continue;
        }
        now.bits += cell_bits(chooser, row, i);
        if (++now.count > (exact ? YARA_MAX_ATOM : MAX_WIDTH)) {
            now.bits -= cell_bits(chooser, row, now.first++);
            now.count--;
        }
        if (now.bits > best.bits + 0.01F)
            best = now;
    }
    return best;
}

/* Picks the rarest cells. Neighbours tend to pass or fail together, so they count for less. */
static void choose_tests(const struct chooser *chooser, const struct cell *cells,
                         struct yara_anchor *anchor)
{
    float worth[MAX_WIDTH];
    for (size_t i = 0; i < anchor->width; i++)
        worth[i] = chooser->classes->items[cells[i].class].bits;
    while (anchor->width && anchor->test_count < YARA_MAX_TESTS && anchor->bits < GOOD_BITS) {
        size_t best = 0;
        for (size_t i = 1; i < anchor->width; i++)
            best = worth[i] > worth[best] ? i : best;
        if (worth[best] <= 0)
            break;
        anchor->bits += worth[best];
        anchor->test_classes[anchor->test_count] = cells[best].class;
        anchor->test_offsets[anchor->test_count++] = (uint8_t)best;
        for (size_t i = best - MIN(best, (size_t)4); i <= best + 4 && i < anchor->width; i++)
            worth[i] *= i == best ? 0 : 0.9F;
    }
}

static void add_alphabet(const struct chooser *chooser, const struct yara_node *node,
                         struct byteset *set)
{
    if (node->kind == YARA_NODE_BYTE)
        byteset_union(set, &chooser->classes->items[node->class].set);
    for (const struct yara_node *child = node->child; child; child = child->next)
        add_alphabet(chooser, child, set);
}

static void describe_lead(struct chooser *chooser, const struct cell *cells, size_t count,
                          struct yara_anchor *anchor)
{
    for (size_t i = 0; i < count; i++) {
        anchor->lead.min = yara_length_cap((uint64_t)anchor->lead.min + cells[i].lengths.min);
        anchor->lead.max = yara_length_cap((uint64_t)anchor->lead.max + cells[i].lengths.max);
    }
    if (anchor->lead.min == anchor->lead.max && anchor->lead.max != YARA_UNBOUNDED)
        return;
    struct byteset set = {0};
    if (chooser->wide)
        byteset_add(&set, 0);
    for (size_t i = 0; i < count; i++) {
        if (cells[i].gap)
            add_alphabet(chooser, cells[i].gap, &set);
        else
            byteset_union(&set, &chooser->classes->items[cells[i].class].set);
    }
    anchor->lead_class = yara_class_of_set(chooser->classes, &set);
}

static struct yara_anchor best_anchor(struct chooser *chooser, const struct row *row)
{
    struct yara_anchor anchor = {.lead_class = YARA_NONE, .atom = YARA_NONE};
    if (!row->count)
        return anchor;
    struct stretch best = rarest_stretch(chooser, row, true);
    uint8_t *literal = NULL;
    if (best.bits >= USEFUL_BITS && best.count >= 2)
        literal = arena_alloc(chooser->scratch, best.count);
    if (literal) {
        for (size_t i = 0; i < best.count; i++) {
            uint32_t class = row->cells[best.first + i].class;
            literal[i] = chooser->classes->items[class].value;
            anchor.caseless |= class > 0xff;
        }
        anchor.literal = literal;
        anchor.literal_len = (uint8_t)best.count;
        anchor.literal_bits = best.bits;
        /* The classes that follow make better tests than a short literal does alone. */
        while (best.count < 16 && best.first + best.count < row->count &&
               !row->cells[best.first + best.count].gap)
            best.count++;
    } else {
        best = rarest_stretch(chooser, row, false);
    }
    anchor.width = (uint8_t)best.count;
    choose_tests(chooser, row->cells + best.first, &anchor);
    describe_lead(chooser, row->cells, best.first, &anchor);
    return anchor;
}

/* ---- Opening choices ---- */

static double price_of(const struct yara_anchor *anchor)
{
    return anchor->literal ? ANCHOR_PRICE + exp2f(-anchor->literal_bits)
                           : SEARCH_PRICE + exp2f(-anchor->bits);
}

static double add_anchors(struct chooser *chooser, const struct row *row, unsigned opened);

/* Adds the anchors of the row with each alternative of the choice at cell `at`, and returns their
 * price. It gives up once that has reached `ceiling`. */
static double open_choice(struct chooser *chooser, const struct row *row, size_t at,
                          unsigned opened, double ceiling)
{
    struct row changed = {0};
    double price = 0;
    for (const struct yara_node *child = row->cells[at].gap->child; child && price < ceiling;
         child = child->next) {
        changed.count = 0;
        for (size_t i = 0; i < row->count; i++) {
            if (i == at)
                lay_out(chooser, &changed, child);
            else
                add_cell(chooser, &changed, row->cells[i]);
        }
        chooser->effort += changed.count + 16;
        price += add_anchors(chooser, &changed, opened + 1);
        if (chooser->count > MAX_ANCHORS)
            price = INFINITY;
    }
    free(changed.cells);
    return price;
}

/* Appends the cheapest anchors that cover the row, and returns their price. */
static double add_anchors(struct chooser *chooser, const struct row *row, unsigned opened)
{
    size_t base = chooser->count;
    if (!ARRAY_RESERVE(chooser->anchors, chooser->capacity, base + 1)) {
        chooser->failed = true;
        return INFINITY;
    }
    struct yara_anchor plain = best_anchor(chooser, row);
    chooser->anchors[chooser->count++] = plain;
    double price = price_of(&plain);
    if (plain.literal_bits >= GOOD_BITS || opened == MAX_OPENED)
        return price;
    for (size_t i = 0; i < row->count && chooser->effort < MAX_EFFORT; i++) {
        if (!row->cells[i].gap || row->cells[i].gap->kind != YARA_NODE_CHOICE)
            continue;
        size_t kept = chooser->count;
        double other = open_choice(chooser, row, i, opened, price / 2);
        if (other < price / 2) {
            memmove(chooser->anchors + base, chooser->anchors + kept,
                    (chooser->count - kept) * sizeof *chooser->anchors);
            kept = base + chooser->count - kept;
            price = other;
        }
        chooser->count = kept;
    }
    return price;
}

bool yara_choose_anchors(struct yara_tree_builder *builder, struct arena *keep,
                         const struct yara_node *tree, struct yara_pattern *pattern)
{
    struct chooser chooser = {
        .classes = builder->classes, .scratch = builder->arena, .wide = pattern->wide};
    struct row row = {0};
    lay_out(&chooser, &row, tree);
    add_anchors(&chooser, &row, 0);
    for (struct yara_anchor *a = chooser.anchors; a < chooser.anchors + chooser.count; a++)
        if (a->literal)
            a->literal = arena_copy(keep, a->literal, a->literal_len);
    pattern->anchors = arena_copy(keep, chooser.anchors, chooser.count * sizeof *chooser.anchors);
    pattern->anchor_count = (uint32_t)chooser.count;
    free(row.cells);
    free(chooser.anchors);
    return !chooser.failed && !keep->failed;
}
