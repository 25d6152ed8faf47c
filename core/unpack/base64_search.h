/* Finds the runs of base64 in a text that are worth decoding. */
#ifndef RIFFLE_UNPACK_BASE64_SEARCH_H
#define RIFFLE_UNPACK_BASE64_SEARCH_H
#include "core/base/span.h"
#include "core/riffle.h"

enum {
    /* A text is searched in pieces that begin at multiples of this, whether it is streamed or
     * shared among workers, so that the same runs are found. */
    BASE64_PIECE_BYTES = 64 << 10,
    BASE64_LOOKAHEAD_BYTES = 4 << 10, /* The search of a piece reads this far past its end. */
    BASE64_SHORT_CHARS = 1024,        /* The most that a short run has. */
    BASE64_LEAST_WIDTH = 60,          /* A run goes on past the end of a line this long. */
};

struct base64_run {
    uint64_t start;
    /* A short run lies on one line, and has a length. For any other this is 0. */
    uint32_t len;
    /* Bit k: decode from start + k. Letters such as those of a URL's path may come before the
     * encoded text, and shift it. A run that is not short has one bit. */
    uint8_t shifts;
};

/* All zero is empty. */
struct base64_runs {
    struct base64_run *items; /* By start. One may begin inside the one before it. */
    size_t count, capacity;
};

/* `text` begins at offset `base`. Appends the runs that begin between there and the end of that
 * piece. False when out of memory. */
bool base64_search_piece(struct span text, uint64_t base, struct base64_runs *runs);

bool base64_has_run(struct span text);

/* The search of a text that is all in memory. Start with all zero but the first three fields. */
struct base64_search {
    struct span text;
    struct riffle_pool *pool;
    unsigned threads;
    bool failed;     /* Memory ran out, so runs are missing. */
    size_t searched; /* A multiple of the piece's size, or the text's length. */
    struct base64_runs runs;
};

/* Searches the whole pieces before `upto`, on the pool. */
void base64_search_extend(struct base64_search *search, size_t upto);

/* The same, unless many runs are waiting already. */
void base64_search_follow(struct base64_search *search, size_t upto);
void base64_search_fini(struct base64_search *search);

/* If `text` begins with the end of a line of `width` characters, and the next line continues the
 * run, returns the bytes to skip to get there. Otherwise 0. */
size_t base64_line_break(struct span text, size_t width);
#endif
