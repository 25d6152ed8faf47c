/* A class trigger is the AND of its classes' bitmaps, each shifted by its check's offset. A class's
 * bitmap is made once for a block, on first use. In a long block the ANDs are vector kernels, and a
 * trigger that has few positions left tests them one by one. In a short one they are a few scalar
 * instructions, and the first EAGER_CHECKS of them are made without a branch. */
#include "core/engines/hybrid/scan/class_scan.h"

#include "core/engines/hybrid/scan/marks.h"

enum {
    SHORT_WORDS = 4,
    /* With candidates in at most this many words of a full block, testing them singly beats
     * another AND, or making a bitmap and then the AND. */
    FEW_WORDS = 4,
    FEW_WORDS_UNMADE = 12,
    /* The kernels work on this many words at a time. */
    WORD_MULTIPLE = 8,
    /* What one trigger costs for each block, and for each word of it. */
    WORK_BLOCK = 8,
    WORK_WORD = 3
};

struct class_bitmap {
    uint64_t block;                   /* Which block it was made for. */
    uint64_t words[BITMAP_WORDS + 2]; /* With the 64 bytes on each side of the block. */
};

struct class_scan {
    struct hybrid_scratch *scratch;
    uint64_t block;      /* The current block's serial number. */
    const uint8_t *data; /* Its bytes. */
    size_t before, len;  /* How many can be read before `data`, up to 64, and from there on. */
    size_t words;        /* Its length in words, as the ANDs take it. */
    uint8_t padded[64];  /* A copy of an input that is shorter than a vector. */
    struct class_bitmap bitmaps[];
};

size_t class_scan_bytes(const struct hybrid_program *program)
{
    return sizeof(struct class_scan) + program->bitmap_class_count * sizeof(struct class_bitmap);
}

struct class_scan *class_scan_new(const struct hybrid_program *program)
{
    return calloc(1, class_scan_bytes(program));
}

static void make_bitmap(struct class_scan *scan, uint32_t index)
{
    const struct hybrid_program *program = scan->scratch->program;
    const struct hybrid_class *class = &program->classes[index];
    struct class_bitmap *bitmap = &scan->bitmaps[index];
    uint64_t *bits = bitmap->words + 1, outside = -(uint64_t) class->allowed.or_outside;
    uint64_t unseen = scan->scratch->view->last ? outside : UINT64_MAX;
    size_t len = scan->len;
    bitmap->block = scan->block;
    if (scan->before == 64) {
        program->common.kernels->classify(&class->rows, scan->data - 64, len + 64, bitmap->words);
    } else {
        bitmap->words[0] = outside >> scan->before;
        for (size_t i = 1; i <= scan->before; i++)
            bitmap->words[0] |= (uint64_t)byte_class_has(&class->rows, *(scan->data - i))
                                << (64 - i);
        program->common.kernels->classify(&class->rows, len < 64 ? scan->padded : scan->data,
                                          MAX(len, (size_t)64), bits);
    }
    if (len % 64)
        bits[len / 64] = (bits[len / 64] & ~(UINT64_MAX << len % 64)) | unseen << len % 64;
    for (size_t i = (len + 63) / 64; i <= scan->words; i++)
        bits[i] = unseen;
}

/* The words of a check's bitmap, which are to be shifted up by -offset % 64. */
static inline const uint64_t *bits_of(const struct class_scan *scan,
                                      const struct hybrid_check *check)
{
    assert(check->class < scan->scratch->program->bitmap_class_count);
    assert(scan->bitmaps[check->class].block == scan->block);
    return scan->bitmaps[check->class].words + 1 + (check->offset > 0);
}

static inline void need_bitmap(struct class_scan *scan, const struct hybrid_check *check)
{
    if (scan->bitmaps[check->class].block != scan->block)
        make_bitmap(scan, check->class);
}

/* The positions of one word that pass a check. */
static inline uint64_t passing(const struct class_scan *scan, const struct hybrid_check *check,
                               size_t word)
{
    const uint64_t *bits = bits_of(scan, check) + word;
    unsigned shift = (unsigned)-check->offset % 64;
    return bits[0] << shift | bits[-1] >> 1 >> (63 - shift);
}

static ALWAYS_INLINE void scan_short(struct class_scan *scan, const struct hybrid_trigger *trigger,
                                     size_t words, uint64_t last_word)
{
    const struct hybrid_check *check = scan->scratch->program->checks + trigger->first_check;
    unsigned eager = MIN((unsigned)trigger->check_count, (unsigned)EAGER_CHECKS);
    for (size_t word = 0; word < words; word++) {
        uint64_t bits = word + 1 < words ? UINT64_MAX : last_word;
        if (LIKELY(eager == EAGER_CHECKS)) {
            bits &= passing(scan, check, word) & passing(scan, check + 1, word) &
                    passing(scan, check + 2, word) & passing(scan, check + 3, word);
        }
        for (unsigned k = eager == EAGER_CHECKS ? eager : 0; bits && k < trigger->check_count;
             k++) {
            need_bitmap(scan, check + k);
            bits &= passing(scan, check + k, word);
        }
        if (bits)
            hybrid_mark(scan->scratch, trigger, (unsigned)word, bits);
    }
}

/* Whether at most `most` bits are set. */
static inline bool has_few_bits(uint64_t bits, size_t most)
{
    bits -= bits >> 1 & UINT64_C(0x5555555555555555);
    bits = (bits & UINT64_C(0x3333333333333333)) + (bits >> 2 & UINT64_C(0x3333333333333333));
    bits = (bits + (bits >> 4)) & UINT64_C(0x0f0f0f0f0f0f0f0f);
    return bits * UINT64_C(0x0101010101010101) >> 56 <= most;
}

/* `inside` has a bit for each byte of the block. */
static void scan_long(struct class_scan *scan, const struct hybrid_trigger *trigger,
                      const uint64_t *inside)
{
    struct hybrid_scratch *scratch = scan->scratch;
    const struct hybrid_program *program = scratch->program;
    const struct hybrid_check *check = program->checks + trigger->first_check;
    const uint64_t *left = inside;
    uint64_t kept[BITMAP_WORDS], filled = UINT64_MAX >> (64 - scan->words);
    uint32_t count = trigger->check_count;
    for (; count > 0; check++, count--) {
        bool made = scan->bitmaps[check->class].block == scan->block;
        if (has_few_bits(filled,
                         (made ? FEW_WORDS : FEW_WORDS_UNMADE) * scan->words / BITMAP_WORDS))
            break;
        need_bitmap(scan, check);
        filled = program->common.kernels->and_shifted(kept, left, bits_of(scan, check),
                                                      (unsigned)-check->offset % 64, scan->words);
        left = kept;
    }
    for (; filled; filled &= filled - 1) {
        unsigned word = (unsigned)__builtin_ctzll(filled);
        uint64_t bits = left[word];
        for (uint64_t rest = count ? bits : 0; rest; rest &= rest - 1) {
            uint64_t last = scratch->block_from + word * 64 + (unsigned)__builtin_ctzll(rest);
            if (!hybrid_checks_pass(program, scratch->view, check, count, last))
                bits ^= rest & -rest;
        }
        if (bits)
            hybrid_mark(scratch, trigger, word, bits);
    }
}

void class_scan_block(struct class_scan *scan, struct hybrid_scratch *scratch, uint64_t to)
{
    const struct hybrid_program *program = scratch->program;
    const struct hybrid_trigger_list *list = &program->triggers[TRIGGER_CLASSES];
    const struct hybrid_trigger *end = list->items + list->count;
    uint64_t from = scratch->block_from;
    size_t len = to - from, words = (len + 63) / 64;
    assert(len >= 1 && len <= BITMAP_BITS);
    scan->scratch = scratch;
    scan->block++;
    scan->data = view_at(scratch->view, from);
    scan->before = MIN(from, (uint64_t)64);
    scan->len = MIN(to + 64, scratch->view->end) - from;
    if (scan->len < 64 && scan->before < 64)
        memcpy(scan->padded, scan->data, scan->len);
    scratch->class_work += WORK_BLOCK + WORK_WORD * words;

    uint64_t last_word = UINT64_MAX >> (64 * words - len);
    if (words <= SHORT_WORDS) {
        scan->words = words;
        for (uint32_t i = 0; i < program->eager_class_count; i++)
            make_bitmap(scan, i);
        for (const struct hybrid_trigger *t = list->items; words == 1 && t < end; t++)
            scan_short(scan, t, 1, last_word);
        for (const struct hybrid_trigger *t = list->items; words > 1 && t < end; t++)
            scan_short(scan, t, words, last_word);
        return;
    }
    uint64_t inside[BITMAP_WORDS];
    scan->words = (words + WORD_MULTIPLE - 1) / WORD_MULTIPLE * WORD_MULTIPLE;
    memset(inside, 0xff, sizeof inside);
    for (size_t i = words - 1; i < scan->words; i++)
        inside[i] = i < words ? last_word : 0;
    for (const struct hybrid_trigger *t = list->items; t < end; t++) {
        if (!hybrid_has_read(scratch, t->unit, to - 1) &&
            !hybrid_is_too_late(&program->units[t->unit], from))
            scan_long(scan, t, inside);
    }
}
