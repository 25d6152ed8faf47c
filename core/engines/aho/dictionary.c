/* Divides literals between the automaton that folds case and the one that does not. */
#include "core/base/error.h"
#include "core/engines/aho/automaton.h"

static bool has_letter(const struct literal *literal)
{
    for (uint32_t i = 0; i < literal->len; i++) {
        if (ascii_is_letter(literal->bytes[i]))
            return true;
    }
    return false;
}

/* Lists the literals that belong in the automaton that folds case, or in the other, and returns
 * their number. Literals without letters fit either, so they never cause a second automaton. */
static size_t select_literals(const struct literal *literals, size_t count, bool fold,
                              bool any_folds, const struct literal **selected)
{
    size_t found = 0;
    for (size_t i = 0; i < count; i++) {
        if ((any_folds && (literals[i].caseless || !has_letter(&literals[i]))) == fold)
            selected[found++] = &literals[i];
    }
    return found;
}

enum riffle_code aho_dictionary_init(struct aho_dictionary *dictionary,
                                     const struct literal *literals, size_t count,
                                     const struct build *build, struct riffle_error *err)
{
    assert(count >= 1);
    *dictionary = (struct aho_dictionary){0};
    const struct literal **selected = calloc(count, sizeof *selected);
    if (!selected)
        return error_nomem(err);
    bool any_folds = false;
    for (size_t i = 0; i < count && !any_folds; i++)
        any_folds = literals[i].caseless && has_letter(&literals[i]);

    enum riffle_code code = RIFFLE_OK;
    struct build rest = *build;
    for (int fold = 0; fold < 2 && code == RIFFLE_OK; fold++) {
        size_t found = select_literals(literals, count, fold, any_folds, selected);
        if (!found)
            continue;
        struct aho *aho = &dictionary->parts[dictionary->count++];
        code = aho_init(aho, selected, found, fold, &rest, err);
        rest.max_bytes -= aho_bytes(aho) + aho_row_bytes(aho);
    }
    free(selected);
    if (code != RIFFLE_OK)
        aho_dictionary_fini(dictionary);
    return code;
}

void aho_dictionary_fini(struct aho_dictionary *dictionary)
{
    for (size_t i = 0; i < dictionary->count; i++)
        aho_fini(&dictionary->parts[i]);
    dictionary->count = 0;
}

size_t aho_dictionary_bytes(const struct aho_dictionary *dictionary)
{
    size_t bytes = 0;
    for (size_t i = 0; i < dictionary->count; i++)
        bytes += aho_bytes(&dictionary->parts[i]);
    return bytes;
}
