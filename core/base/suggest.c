/* Suggestions by edit distance. Case is ignored, and swapping two neighbouring letters counts as
 * one edit (the optimal string alignment distance). */
#include "core/base/suggest.h"

#include "core/base/util.h"

/* The longest name that is compared. It bounds the table on the stack. */
#define LONGEST 48

static size_t edit_distance(const char *a, size_t a_len, const char *b, size_t b_len)
{
    assert(a_len <= LONGEST && b_len <= LONGEST);
    /* cost[i][j] is the distance between the first i bytes of a and the first j of b. */
    uint8_t cost[LONGEST + 1][LONGEST + 1];
    for (size_t i = 0; i <= a_len; i++) {
        for (size_t j = 0; j <= b_len; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = (uint8_t)(i + j);
                continue;
            }
            int best = MIN(cost[i - 1][j], cost[i][j - 1]) + 1;
            best = MIN(best, cost[i - 1][j - 1] + (ascii_lower(a[i - 1]) != ascii_lower(b[j - 1])));
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                best = MIN(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = (uint8_t)best;
        }
    }
    return cost[a_len][b_len];
}

void suggest_offer(struct suggestion *suggestion, const char *name)
{
    size_t word_len = strlen(suggestion->word), name_len = strlen(name);
    if (word_len > LONGEST || name_len > LONGEST)
        return;
    size_t distance = edit_distance(suggestion->word, word_len, name, name_len);
    /* A name is close when the word starts it, or when about a third of it at most must change. */
    bool abbreviates = word_len >= 3 && strncmp(suggestion->word, name, word_len) == 0;
    if (!abbreviates && distance > (MAX(word_len, name_len) + 2) / 3)
        return;
    if (!suggestion->nearest || distance < suggestion->distance) {
        suggestion->nearest = name;
        suggestion->distance = distance;
    }
}
