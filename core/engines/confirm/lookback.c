/* Rules with like alphabets share one backward search for a stop byte. */
#include "core/engines/confirm/lookback.h"

enum {
    SHORT_BYTES = 128 /* Keeping this many costs less than looking for a stop byte. */
};

/* How many bytes a union adds to the larger of two alphabets. */
static unsigned growth(const struct byteset *a, const struct byteset *b)
{
    struct byteset both = *a;
    byteset_union(&both, b);
    return byteset_count(&both) - MAX(byteset_count(a), byteset_count(b));
}

void lookback_add(struct lookback *lookback, const struct verifier *verifier)
{
    struct verifier_reach reach = verifier_reach(verifier);
    lookback->margin = MAX(lookback->margin, reach.margin);
    if (reach.match <= SHORT_BYTES || byteset_count(&verifier->alphabet) == 256) {
        lookback->fixed = MAX(lookback->fixed, reach.match);
        return;
    }
    struct lookback_alphabet *best = NULL;
    unsigned least = 256;
    for (size_t i = 0; i < lookback->alphabet_count; i++) {
        unsigned more = growth(&lookback->alphabets[i].bytes, &verifier->alphabet);
        if (more < least) {
            least = more;
            best = &lookback->alphabets[i];
        }
    }
    if (!best || (least > 0 && lookback->alphabet_count < LOOKBACK_MAX_ALPHABETS))
        best = &lookback->alphabets[lookback->alphabet_count++];
    byteset_union(&best->bytes, &verifier->alphabet);
    best->most = MAX(best->most, reach.match);
}

uint64_t lookback_from(const struct lookback *lookback, const struct view *view, uint64_t end)
{
    assert(view->base <= end && end <= view->end);
    uint64_t held = end - view->base, back = MIN(held, lookback->fixed);
    for (size_t i = 0; i < lookback->alphabet_count; i++) {
        const struct lookback_alphabet *alphabet = &lookback->alphabets[i];
        uint64_t most = MIN(held, alphabet->most), len = 0;
        while (most > back && len < most &&
               byteset_has(&alphabet->bytes, *view_at(view, end - len - 1)))
            len++;
        back = MAX(back, len);
    }
    return end - back - MIN(held - back, lookback->margin);
}
