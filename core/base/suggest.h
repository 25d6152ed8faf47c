/* Finding the name that a misspelt word was meant to be. */
#ifndef RIFFLE_BASE_SUGGEST_H
#define RIFFLE_BASE_SUGGEST_H
#include <stddef.h>

/* Set `word`, leave the rest zero, and offer each valid name. */
struct suggestion {
    const char *word;
    const char *nearest; /* The best name so far, borrowed; NULL while none is close. */
    size_t distance;
};

/* Keeps the name in `nearest` if it resembles the word, and more so than the earlier names did. */
void suggest_offer(struct suggestion *suggestion, const char *name);
#endif
