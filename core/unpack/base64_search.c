/* Words, paths and names are made of base64's letters too, so a stretch of them proves little. Two
 * signs are rare in ordinary text, and both are found by vector kernels (base64_signs.h).
 *
 * The first is 16 letters that decode to ASCII. Four letters hold three bytes, and the top bits of
 * those bytes lie in bit 5 of the first letter, bit 3 of the second and bit 1 of the third:
 *
 *     Q       U       t       J
 *     010000  010100  101101  001001   =   "AKI"
 *     ^         ^         ^
 *
 * Each of those bits gives a mask over the text. Shifting and combining the three masks marks every
 * such group, at any alignment. The second sign is 40 letters of which enough
 * are capitals, which is how binary data and other scripts look. */
#include "core/unpack/base64_search.h"

#include <stdatomic.h>

#include "core/base/pool.h"
#include "core/unpack/base64.h"
#include "core/unpack/base64_signs.h"

enum {
    TEXT_CHARS = 16,
    TEXT_BYTES = TEXT_CHARS / 4 * 3,
    BINARY_CHARS = 40,
    LEAST_CAPITALS = 6, /* Random data has fewer among 40 letters once in 10,000 times. */
    JUDGED_CHARS = 256, /* A run that is not short is aligned by this many. */
    PIECES_PER_TASK = 8,
    MOST_WAITING_RUNS = 1 << 16,
};

/* ---- Judging a stretch of letters ---- */

static bool is_text_byte(uint8_t c)
{
    return ((uint8_t)(c - ' ') < 0x5f) | ((uint8_t)(c - '\t') < 5);
}

/* The longest stretch of text that the letters decode to. A zero after a character counts, for the
 * sake of UTF-16. */
static size_t longest_text(const uint8_t *chars, size_t len)
{
    uint8_t bytes[BASE64_SHORT_CHARS];
    assert(len <= BASE64_SHORT_CHARS);
    size_t count = base64_decode_letters(chars, len, bytes), longest = 0, current = 0;
    bool after_zero = false;
    for (size_t i = 0; i < count; i++) {
        bool goes_on = is_text_byte(bytes[i]) | (!bytes[i] & !after_zero);
        after_zero = !bytes[i];
        current = (current + 1) & -(size_t)goes_on;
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

/* Choosing takes as long as searching a small text, so it is done once. */
static base64_sign_kernel *chosen_kernel(void)
{
    static base64_sign_kernel *_Atomic chosen;
    base64_sign_kernel *kernel = atomic_load_explicit(&chosen, memory_order_relaxed);
    if (!kernel)
        chosen = kernel = base64_signs_for(cpu_isa());
    return kernel;
}

/* Adds a run if the letters around `at` are enough, and look like binary data. */
static void judge_binary(struct piece_search *search, size_t at)
{
    const struct span text = search->text;
    size_t len = base64_count_letters(span_head(span_from(text, at), BINARY_CHARS));
    for (; len < BINARY_CHARS && at > search->resume && base64_is_letter(text.data[at - 1]); len++)
        at--;
    if (len == BINARY_CHARS && looks_binary(text.data + at))
        add_run(search, at, false);
}

/* Looks at the signs of the window that begins at index `first` of the text. */
static void judge_window(struct piece_search *search, size_t first, const struct base64_sign *sign)
{
    if (first + SIGN_WINDOW_BYTES <= search->resume)
        return;
    for (uint64_t bits = sign->text | sign->binary; bits; bits &= bits - 1) {
        uint64_t bit = bits & -bits;
        size_t at = first + (size_t)__builtin_ctzll(bits);
        if (at < search->resume)
            continue;
        if ((sign->text & bit) && longest_text(search->text.data + at, TEXT_CHARS) == TEXT_BYTES)
            add_run(search, at, true);
        else if (sign->binary & bit)
            judge_binary(search, at);
    }
}

bool base64_search_piece(struct span text, uint64_t base, struct base64_runs *runs)
{
    size_t limit = BASE64_PIECE_BYTES - base % BASE64_PIECE_BYTES;
    text = span_head(text, limit + BASE64_LOOKAHEAD_BYTES);
    struct piece_search search = {.text = text, .base = base, .runs = runs, .limit = limit};
    base64_sign_kernel *kernel = chosen_kernel();
    struct base64_sign signs[SIGN_MAX_WINDOWS];
    /* A run that begins just before the limit may show its first sign after it. */
    size_t end = MIN(text.len, limit + (size_t)2 * SIGN_WINDOW_BYTES);
    for (size_t first = 0, windows; first + TEXT_CHARS <= end; first += windows * SIGN_STRIDE) {
        uint8_t last[SIGN_WINDOW_BYTES];
        const uint8_t *data = text.data + first;
        if (end - first < SIGN_WINDOW_BYTES) {
            memset(last, 0, sizeof last);
            data = memcpy(last, data, end - first);
            windows = 1;
        } else {
            windows = MIN((end - first - SIGN_WINDOW_BYTES) / SIGN_STRIDE + 1, SIGN_MAX_WINDOWS);
        }
        if (search.resume >= first + windows * SIGN_STRIDE)
            continue;
        size_t count = kernel(data, windows, signs);
        for (size_t i = 0; i < count; i++)
            judge_window(&search, first + signs[i].window * SIGN_STRIDE, &signs[i]);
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
    size_t upto;
    struct base64_runs *runs; /* For each task. */
    atomic_bool failed;
};

static void search_task(void *context, size_t index, unsigned slot)
{
    struct search_round *round = context;
    size_t at = round->search->searched + index * PIECES_PER_TASK * BASE64_PIECE_BYTES;
    for (size_t i = 0; i < PIECES_PER_TASK && at < round->upto; i++, at += BASE64_PIECE_BYTES)
        if (!base64_search_piece(span_from(round->search->text, at), at, &round->runs[index]))
            round->failed = true;
}

void base64_search_extend(struct base64_search *search, size_t upto)
{
    upto = upto < search->text.len ? upto - upto % BASE64_PIECE_BYTES : search->text.len;
    if (upto <= search->searched)
        return;
    const size_t task_bytes = (size_t)PIECES_PER_TASK * BASE64_PIECE_BYTES;
    size_t tasks = (upto - search->searched + task_bytes - 1) / task_bytes;
    struct search_round round = {.search = search,
                                 .upto = upto,
                                 .runs =
                                     tasks > 1 ? calloc(tasks, sizeof *round.runs) : &search->runs};
    if (round.runs)
        pool_for(search->pool, search->threads, tasks, search_task, &round);
    search->failed |= !round.runs || round.failed;
    search->searched = upto;
    if (tasks == 1 || !round.runs)
        return;
    struct base64_runs *all = &search->runs;
    for (const struct base64_runs *part = round.runs; part < round.runs + tasks; part++) {
        if (!ARRAY_RESERVE(all->items, all->capacity, all->count + part->count))
            search->failed = true;
        else
            for (size_t i = 0; i < part->count; i++)
                all->items[all->count++] = part->items[i];
        free(part->items);
    }
    free(round.runs);
}

void base64_search_follow(struct base64_search *search, size_t upto)
{
    const size_t step = (size_t)MOST_WAITING_RUNS * TEXT_CHARS * 8;
    for (size_t at = search->searched; at < upto && search->runs.count < MOST_WAITING_RUNS;
         at += step)
        base64_search_extend(search, MIN(upto, at + step));
}

void base64_search_fini(struct base64_search *search)
{
    free(search->runs.items);
}
