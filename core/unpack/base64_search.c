/* Words, paths and names are made of base64's letters too, so a stretch of them proves little. Two
 * signs are rare in ordinary text, and both are found with bitmaps, 4 KiB at a time.
 *
 * The first is 16 letters that decode to ASCII. Four letters hold three bytes, and the top bits of
 * those bytes lie in bit 5 of the first letter, bit 3 of the second and bit 1 of the third:
 *
 *     Q       U       t       J
 *     010000  010100  101101  001001   =   "AKI"
 *     ^         ^         ^
 *
 * Each bit has a class of letters in which it is clear. Shifting and combining the bitmaps of those
 * classes marks every such group, at any alignment. The second sign is 40 letters of which enough
 * are capitals, which is how binary data and other scripts look. */
#include "core/unpack/base64_search.h"

#include "core/base/byte_class.h"
#include "core/unpack/base64.h"

enum {
    TEXT_CHARS = 16,
    TEXT_BYTES = TEXT_CHARS / 4 * 3,
    BINARY_CHARS = 40,
    LEAST_CAPITALS = 6, /* Random data has fewer among 40 letters once in 10,000 times. */
    OVERLAP = 64,       /* Of one bitmap's text with the one before, so that no sign is cut. */
    JUDGED_CHARS = 256, /* A run that is not short is aligned by this many. */
    PIECES_PER_TASK = 8,
    MOST_WAITING_RUNS = 1 << 16,
};

static struct byte_class letters, top_bit_clear[3];

__attribute__((constructor)) static void make_classes(void)
{
    struct byteset all = {{0}}, clear[3] = {{{0}}};
    for (unsigned c = 0; c < 256; c++) {
        if (!base64_is_letter((uint8_t)c))
            continue;
        byteset_add(&all, (uint8_t)c);
        for (unsigned i = 0; i < 3; i++)
            if (!(base64_value((uint8_t)c) & 32 >> 2 * i))
                byteset_add(&clear[i], (uint8_t)c);
    }
    letters = byte_class_from(&all);
    for (unsigned i = 0; i < 3; i++)
        top_bit_clear[i] = byte_class_from(&clear[i]);
}

/* ---- Judging a stretch of letters ---- */

static bool is_text_byte(uint8_t c)
{
    return (c >= ' ' && c < 0x7f) || span_is_space(c);
}

/* The longest stretch of text that the letters decode to. A zero after a character counts, for the
 * sake of UTF-16. */
static size_t longest_text(const uint8_t *chars, size_t len)
{
    uint8_t bytes[BASE64_SHORT_CHARS];
    assert(len <= BASE64_SHORT_CHARS);
    size_t count = base64_decode_letters(chars, len, bytes), longest = 0, current = 0;
    for (size_t i = 0; i < count; i++) {
        bool goes_on = is_text_byte(bytes[i]) || (!bytes[i] && (!i || bytes[i - 1]));
        current = goes_on ? current + 1 : 0;
        longest = MAX(longest, current);
    }
    return longest;
}

static bool looks_binary(const uint8_t *chars)
{
    uint8_t capitals = 0, small = 0;
    for (size_t i = 0; i < BINARY_CHARS; i++) {
        capitals += (uint8_t)(chars[i] - 'A') < 26;
        small += (uint8_t)(chars[i] - 'a') < 26;
    }
    return capitals >= LEAST_CAPITALS && small;
}

size_t base64_line_break(struct span text, size_t width)
{
    size_t at = 0;
    text = span_head(text, BASE64_LOOKAHEAD_BYTES / 2);
    if (text.len >= 2 && text.data[0] == '\\' && text.data[1] == '/')
        return 1; /* JSON may write a slash in this way. */
    if (width < BASE64_LEAST_WIDTH)
        return 0;
    /* The break is a real one, or one that is written out in a quoted string. */
    for (const char *pair = "\rr\nn"; *pair; pair += 2) {
        size_t before = at;
        if (at < text.len && text.data[at] == (uint8_t)pair[0])
            at++;
        else if (at + 1 < text.len && text.data[at] == '\\' &&
                 text.data[at + 1] == (uint8_t)pair[1])
            at += 2;
        if (pair[0] == '\n' && at == before)
            return 0;
    }
    while (at < text.len && (text.data[at] == ' ' || text.data[at] == '\t'))
        at++;
    /* The next line must be letters alone, unlike "key: value" or "-----END". */
    size_t len = base64_count_letters(span_from(text, at)), end = at + len;
    if (!len || (len > 1 && text.data[at] == '-' && text.data[at + 1] == '-'))
        return 0;
    if (end + 1 < text.len && text.data[end] == '=' && base64_is_letter(text.data[end + 1]))
        return 0;
    return end == text.len || (text.data[end] && strchr("\r\n=\"'\\<", text.data[end])) ? at : 0;
}

/* The search of one piece. Offsets are indexes of `text`. */
struct piece_search {
    struct span text;
    uint64_t base;
    struct base64_runs *runs;
    size_t limit;  /* Runs that begin here or later belong to the next piece. */
    size_t resume; /* Signs before this belong to a run that has been dealt with. */
    bool failed;
};

/* The shifts at which the letters from `start` are to be decoded. */
static uint8_t choose_shifts(struct span text, size_t start, size_t len, bool is_short,
                             unsigned fallback)
{
    len = is_short ? len : MIN(len, (size_t)JUDGED_CHARS);
    unsigned shifts = 0, best = 0;
    size_t most = 0;
    for (unsigned shift = 0; shift < 4; shift++) {
        size_t longest = longest_text(text.data + start + shift, len - shift);
        if (longest == (len - shift) * 3 / 4)
            return (uint8_t)(1U << shift);
        shifts |= (unsigned)(longest >= TEXT_BYTES) << shift;
        best = longest > most ? shift : best;
        most = MAX(most, longest);
    }
    if (is_short && shifts)
        return (uint8_t)shifts;
    return (uint8_t)(1U << (most >= (size_t)2 * TEXT_BYTES ? best : fallback));
}

/* Adds the run that holds a sign which begins at `sign`. */
static void add_run(struct piece_search *search, size_t sign, bool is_text)
{
    const struct span text = search->text;
    size_t start = sign;
    while (start > search->resume && base64_is_letter(text.data[start - 1]))
        start--;
    size_t end = sign + base64_count_letters(span_from(text, sign)), len = end - start;
    search->resume = end;
    if (start >= search->limit)
        return;
    size_t skip = base64_line_break(span_from(text, end), len);
    bool is_short = !skip && len <= BASE64_SHORT_CHARS;

    /* An escape such as \n or %20 ends with letters that are no part of the run. */
    unsigned fallback = (unsigned)(sign - start) % 4;
    if (!is_text && start && text.data[start - 1] == '\\' && text.data[start] != '/')
        fallback = 1;
    else if (!is_text && start && text.data[start - 1] == '%')
        fallback = 2;
    struct base64_runs *runs = search->runs;
    search->failed |= !ARRAY_RESERVE(runs->items, runs->capacity, runs->count + 1);
    if (!search->failed)
        runs->items[runs->count++] =
            (struct base64_run){search->base + start, is_short ? (uint32_t)len : 0,
                                choose_shifts(text, start, len, is_short, fallback)};

    /* The decoder follows the lines in the same way. */
    for (size_t width = len; skip && end < search->limit;) {
        width = skip == 1 && text.data[end] == '\\' ? width : 0;
        len = base64_count_letters(span_from(text, end + skip));
        search->resume = end += skip + len;
        skip = base64_line_break(span_from(text, end), width += len);
    }
}

/* ---- Finding the signs ---- */

/* and_shifted() reads the word before the first. */
struct bitmap {
    uint64_t zero[8], words[BITMAP_WORDS];
};

/* In each bitmap, a bit marks the last letter of what was found. */
struct sign_bitmaps {
    const struct byte_kernels *kernels;
    size_t words;
    struct bitmap letters, text, binary, temporary[2];
};

static void classify(struct sign_bitmaps *maps, const struct byte_class *class, struct span text,
                     struct bitmap *out)
{
    memset(out->words + maps->words - 8, 0, 8 * sizeof *out->words);
    maps->kernels->classify(class, text.data, text.len, out->words);
}

/* out = here & (before << shift). Returns a bit for each word of `out` that is not zero. */
static uint64_t follows(const struct sign_bitmaps *maps, struct bitmap *out,
                        const struct bitmap *here, const struct bitmap *before, unsigned shift)
{
    return maps->kernels->and_shifted(out->words, here->words, before->words, shift, maps->words);
}

/* Fills `text` and `binary`, and returns a bit for each word in which either has a sign. */
static uint64_t mark_signs(struct sign_bitmaps *maps, struct span text)
{
    struct bitmap *a = &maps->temporary[0], *b = &maps->temporary[1];
    maps->words = (text.len + 511) / 512 * 8;
    classify(maps, &letters, text, &maps->letters);
    follows(maps, a, &maps->letters, &maps->letters, 1);
    follows(maps, b, a, a, 2);
    follows(maps, a, b, b, 4);
    if (!follows(maps, b, a, a, 8))
        return 0;
    follows(maps, a, b, b, 16);
    uint64_t signs = follows(maps, &maps->binary, a, a, BINARY_CHARS - 32);

    classify(maps, &top_bit_clear[0], text, a);
    classify(maps, &top_bit_clear[1], text, b);
    follows(maps, &maps->text, b, a, 1);
    classify(maps, &top_bit_clear[2], text, b);
    follows(maps, a, b, &maps->text, 1);
    follows(maps, b, &maps->letters, a, 1);
    follows(maps, a, b, b, 4);
    return signs | follows(maps, &maps->text, a, a, 8);
}

/* Choosing takes as long as searching a small text, so it is done once. */
static const struct byte_kernels *chosen_kernels(void)
{
    static const struct byte_kernels *_Atomic chosen;
    const struct byte_kernels *kernels = atomic_load_explicit(&chosen, memory_order_relaxed);
    if (!kernels)
        chosen = kernels = byte_kernels_for(cpu_isa());
    return kernels;
}

/* Looks at the signs in one word of the bitmaps, which begin at index `first` of the text. */
static void judge_word(struct piece_search *search, const struct sign_bitmaps *maps, size_t first,
                       size_t word)
{
    const uint64_t *binary = &maps->binary.words[word];
    uint64_t texts = maps->text.words[word], firsts = *binary & ~(*binary << 1 | binary[-1] >> 63);
    for (uint64_t signs = texts | firsts; signs; signs &= signs - 1) {
        uint64_t bit = signs & -signs;
        size_t end = first + word * 64 + (size_t)__builtin_ctzll(signs) + 1;
        if (end <= search->resume)
            continue;
        const uint8_t *after = search->text.data + end;
        if ((texts & bit) && longest_text(after - TEXT_CHARS, TEXT_CHARS) == TEXT_BYTES)
            add_run(search, end - TEXT_CHARS, true);
        else if ((firsts & bit) && looks_binary(after - BINARY_CHARS))
            add_run(search, end - BINARY_CHARS, false);
    }
}

bool base64_search_piece(struct span text, uint64_t base, struct base64_runs *runs)
{
    size_t limit = BASE64_PIECE_BYTES - base % BASE64_PIECE_BYTES;
    text = span_head(text, limit + BASE64_LOOKAHEAD_BYTES);
    struct piece_search search = {.text = text, .base = base, .runs = runs, .limit = limit};
    struct sign_bitmaps maps;
    maps.kernels = chosen_kernels();
    maps.letters.zero[7] = maps.text.zero[7] = maps.binary.zero[7] = 0;
    maps.temporary[0].zero[7] = maps.temporary[1].zero[7] = 0;

    size_t end = MIN(text.len, limit + OVERLAP);
    for (size_t first = 0; first + TEXT_CHARS <= end; first += BITMAP_BITS - OVERLAP) {
        if (search.resume >= first + BITMAP_BITS)
            continue;
        uint64_t words =
            mark_signs(&maps, span_head(span_from(span_head(text, end), first), BITMAP_BITS));
        for (words &= first ? ~UINT64_C(1) : UINT64_MAX; words; words &= words - 1)
            judge_word(&search, &maps, first, (size_t)__builtin_ctzll(words));
    }
    return !search.failed;
}

bool base64_has_run(struct span text)
{
    struct base64_runs runs = {0};
    bool found = false;
    for (size_t at = 0; at < text.len && !found; at += BASE64_PIECE_BYTES)
        found = !base64_search_piece(span_from(text, at), at, &runs) || runs.count;
    free(runs.items);
    return found;
}

/* ---- A text in memory ---- */

struct search_round {
    const struct base64_search *search;
    struct unpack_job *job;
    size_t upto;
    struct base64_runs *runs; /* For each task. */
};

static void search_task(void *context, size_t index, unsigned slot)
{
    const struct search_round *round = context;
    size_t at = round->search->searched + index * PIECES_PER_TASK * BASE64_PIECE_BYTES;
    for (size_t i = 0; i < PIECES_PER_TASK && at < round->upto; i++, at += BASE64_PIECE_BYTES)
        if (!base64_search_piece(span_from(round->search->text, at), at, &round->runs[index]))
            job_fail_nomem(round->job);
}

void base64_search_extend(struct base64_search *search, struct unpack_job *job, size_t upto)
{
    upto = upto < search->text.len ? upto - upto % BASE64_PIECE_BYTES : search->text.len;
    if (upto <= search->searched)
        return;
    const size_t task_bytes = (size_t)PIECES_PER_TASK * BASE64_PIECE_BYTES;
    size_t tasks = (upto - search->searched + task_bytes - 1) / task_bytes;
    struct search_round round = {search, job, upto,
                                 tasks > 1 ? calloc(tasks, sizeof *round.runs) : &search->runs};
    if (!round.runs)
        job_fail_nomem(job);
    else
        pool_for(job->options->scan.scan.pool, job_width(job), tasks, search_task, &round);
    search->searched = upto;
    if (tasks == 1 || !round.runs)
        return;
    struct base64_runs *all = &search->runs;
    for (const struct base64_runs *part = round.runs; part < round.runs + tasks; part++) {
        if (!ARRAY_RESERVE(all->items, all->capacity, all->count + part->count))
            job_fail_nomem(job);
        else
            for (size_t i = 0; i < part->count; i++)
                all->items[all->count++] = part->items[i];
        free(part->items);
    }
    free(round.runs);
}

void base64_search_follow(struct base64_search *search, struct unpack_job *job, size_t upto)
{
    const size_t step = (size_t)MOST_WAITING_RUNS * TEXT_CHARS * 8;
    for (size_t at = search->searched; at < upto && search->runs.count < MOST_WAITING_RUNS;
         at += step)
        base64_search_extend(search, job, MIN(upto, at + step));
}

void base64_search_fini(struct base64_search *search)
{
    free(search->runs.items);
}
