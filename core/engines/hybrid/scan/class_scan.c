/* A class trigger is the AND of its classes' bitmaps, each shifted by its check's offset. Triggers
 * have most checks in common, such as "a digit two bytes back". So for each chunk of 256 positions,
 * each distinct check is shifted once, and a trigger is then one AND for each of its checks:
 *
 *   input            a 1 2 - 3 4 b          the trigger \d-\d, which ends at offset 0
 *   digit, at -2     . . . 1 1 . 1
 *   dash,  at -1     . . . . 1 . .
 *   digit, at  0     . 1 1 . 1 1 .
 *   AND              . . . . 1 . .
 *
 * That is done in two stages. The first has each trigger's PLAN_EAGER_CHECKS rarest checks. The
 * second, with its classes, is left out for a chunk in which no trigger passes those. */
#include "core/engines/hybrid/scan/class_scan.h"

#include "core/engines/hybrid/scan/class_kernels.h"
#include "core/engines/hybrid/scan/marks.h"

enum {
    STAGES = 2,
    /* A check's offset lies in [-PLAN_MAX_CONTEXT, PLAN_MAX_CONTEXT]. */
    OFFSETS = 2 * PLAN_MAX_CONTEXT + 1,
    /* What one trigger costs for each block, and for each chunk of it. */
    WORK_BLOCK = 6,
    WORK_CHUNK = 10
};

struct class_scan {
    const struct hybrid_program *program;
    struct class_kernels kernels;
    /* Where each stage's classes begin in the program's, and its checks in `shifts`. */
    size_t class_firsts[STAGES + 1], shift_firsts[STAGES + 1];
    struct class_shift *shifts; /* The first is unused, as `chunks` has the same indices. */
    struct class_run *runs;     /* By trigger, as are `listed` and `fired`. */
    uint32_t *listed;
    class_chunk *chunks, *fired;
    uint64_t *bitmaps; /* CLASS_BITMAP_WORDS for each class, and a chunk more. */
    size_t bytes;
};

/* Numbers the distinct checks of one stage. `known` is by class and offset. */
static void list_shifts(struct class_scan *scan, unsigned stage, uint32_t *known)
{
    const struct hybrid_program *program = scan->program;
    const struct hybrid_trigger_list *list = &program->triggers[TRIGGER_CLASSES];
    size_t count = scan->shift_firsts[stage];
    for (size_t i = 0; i < list->count; i++) {
        unsigned end =
            stage ? list->items[i].check_count : MIN(list->items[i].check_count, PLAN_EAGER_CHECKS);
        for (unsigned k = stage ? PLAN_EAGER_CHECKS : 0; k < end; k++) {
            const struct hybrid_check *check = &program->checks[list->items[i].first_check + k];
            assert(check->class < scan->class_firsts[stage + 1]);
            uint32_t *index =
                &known[(size_t)check->class * OFFSETS + (size_t)(check->offset + PLAN_MAX_CONTEXT)];
            if (!*index) {
                *index = (uint32_t)count;
                scan->shifts[count++] = (struct class_shift){check->class * CLASS_BITMAP_WORDS + 1 +
                                                                 (check->offset > 0),
                                                             (unsigned)-check->offset % 64};
            }
            scan->runs[i].chunks[k] = *index;
        }
    }
    scan->shift_firsts[stage + 1] = count;
}

struct class_scan *class_scan_new(const struct hybrid_program *program)
{
    struct class_scan *scan = malloc(sizeof *scan);
    if (!scan)
        return NULL;
    size_t triggers = program->triggers[TRIGGER_CLASSES].count,
           checks = triggers * PLAN_MAX_CHECKS + 1;
    size_t words = program->bitmap_class_count * CLASS_BITMAP_WORDS + CHUNK_WORDS;
    *scan = (struct class_scan){
        .program = program,
        .kernels = class_kernels_for(program->common.build.isa),
        .class_firsts = {0, program->eager_class_count, program->bitmap_class_count},
        .shift_firsts = {1},
        .shifts = calloc(checks, sizeof *scan->shifts),
        .runs = calloc(triggers, sizeof *scan->runs),
        .listed = calloc(triggers, sizeof *scan->listed),
        .chunks = aligned_alloc(sizeof *scan->chunks, (checks + triggers) * sizeof *scan->chunks),
        .bitmaps = calloc(words, sizeof *scan->bitmaps),
        .bytes = sizeof *scan + checks * (sizeof *scan->shifts + sizeof *scan->chunks) +
                 triggers * (sizeof *scan->runs + sizeof *scan->listed + sizeof *scan->fired) +
                 words * sizeof *scan->bitmaps,
    };
    uint32_t *known = calloc(program->bitmap_class_count * OFFSETS + 1, sizeof *known);
    bool ok = known && scan->shifts && scan->runs && scan->listed && scan->chunks && scan->bitmaps;
    for (unsigned stage = 0; ok && stage < STAGES; stage++)
        list_shifts(scan, stage, known);
    free(known);
    if (!ok) {
        class_scan_free(scan);
        return NULL;
    }
    scan->fired = scan->chunks + checks;
    return scan;
}

size_t class_scan_bytes(const struct class_scan *scan)
{
    return scan ? scan->bytes : 0;
}

void class_scan_free(struct class_scan *scan)
{
    if (!scan)
        return;
    free(scan->bitmaps);
    free(scan->chunks);
    free(scan->listed);
    free(scan->runs);
    free(scan->shifts);
    free(scan);
}

/* The 64 bytes that end at `end`, which may reach outside the view at the input's start and at the
 * view's end. They are then copied to `copy`. */
static struct class_word word_before(const struct view *view, uint64_t end, uint8_t copy[64])
{
    uint64_t first = end - MIN(end, (uint64_t)64), last = MIN(end, view->end);
    uint64_t beyond =
        end > view->end ? ~(UINT64_MAX >> 1 >> (MIN(end - view->end, (uint64_t)64) - 1)) : 0;
    struct class_word word = {.unseen = view->last ? 0 : beyond};
    if (first >= last)
        return word;
    size_t len = last - first, skipped = 64 - (end - first);
    word.valid = UINT64_MAX >> (64 - len) << skipped;
    word.bytes = view_at(view, first);
    if (len < 64) {
        memset(copy, 0, 64);
        memcpy(copy + skipped, word.bytes, len);
        word.bytes = copy;
    }
    return word;
}

/* Makes one stage's bitmaps for the words of the block from `first` up to `end`, and for one more
 * on each side. */
static void make_bitmaps(struct class_scan *scan, const struct hybrid_scratch *scratch,
                         unsigned stage, size_t first, size_t end)
{
    const struct hybrid_program *program = scan->program;
    const struct hybrid_class *classes = program->classes + scan->class_firsts[stage];
    size_t count = scan->class_firsts[stage + 1] - scan->class_firsts[stage];
    uint64_t *bitmaps = scan->bitmaps + scan->class_firsts[stage] * CLASS_BITMAP_WORDS;
    const struct view *view = scratch->view;
    for (size_t w = first; count && w < end + 2;) {
        uint64_t word_end = scratch->block_from + w * 64;
        size_t whole =
            word_end >= 64 && word_end <= view->end ? (view->end - word_end) / 64 + 1 : 0;
        whole = MIN(whole, end + 2 - w);
        if (!whole) {
            uint8_t copy[64];
            scan->kernels.classify(classes, count, word_before(view, word_end, copy),
                                   bitmaps + w++);
            continue;
        }
        scan->kernels.classify_words(classes, count, view_at(view, word_end - 64), whole,
                                     bitmaps + w);
        w += whole;
    }
}

static void shift_stage(struct class_scan *scan, unsigned stage, size_t word)
{
    size_t first = scan->shift_firsts[stage];
    scan->kernels.shift(scan->shifts + first, scan->shift_firsts[stage + 1] - first,
                        scan->bitmaps + word, scan->chunks + first);
}

void class_scan_block(struct class_scan *scan, struct hybrid_scratch *scratch, uint64_t to)
{
    const struct hybrid_trigger_list *list = &scan->program->triggers[TRIGGER_CLASSES];
    size_t len = to - scratch->block_from, words = (len + 63) / 64;
    assert(len >= 1 && len <= BITMAP_BITS);
    scratch->class_work += WORK_BLOCK + WORK_CHUNK * ((words + CHUNK_WORDS - 1) / CHUNK_WORDS);
    make_bitmaps(scan, scratch, 0, 0, words);
    size_t second_stages = 0, second_end = 0;
    for (size_t word = 0; word < words; word += CHUNK_WORDS) {
        scan->kernels.begin(len - word * 64, scan->chunks);
        shift_stage(scan, 0, word);
        size_t count = scan->kernels.select(scan->runs, list->count, scan->chunks, scan->listed);
        if (!count)
            continue;
        /* One chunk that needs the second stage may be chance. After two, the rest will too. */
        if (word >= second_end) {
            second_end = second_stages++ ? words : MIN(word + CHUNK_WORDS, words);
            make_bitmaps(scan, scratch, 1, word, second_end);
        }
        shift_stage(scan, 1, word);
        count = scan->kernels.finish(scan->runs, count, scan->chunks, scan->listed, scan->fired);
        for (size_t i = 0; i < count; i++) {
            for (unsigned w = 0; w < CHUNK_WORDS; w++) {
                if (scan->fired[i][w])
                    hybrid_mark(scratch, &list->items[scan->listed[i]], (unsigned)word + w,
                                scan->fired[i][w]);
            }
        }
    }
}
