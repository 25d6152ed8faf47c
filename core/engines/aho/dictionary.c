/* Divides literals between the automaton that folds case and the one that does not. */
#include "core/base/error.h"
#include "core/engines/aho/automaton.h"
#include "core/engines/aho/share.h"

static bool has_letter(const struct literal *literal)
{
    for (uint32_t i = 0; i < literal->len; i++) {
        if (ascii_is_letter(literal->bytes[i]))
            return true;
    }
    return false;
}

enum {
    BATCH_LITERALS = 2048
};

struct fold_job {
    const struct literal *literals;
    size_t count;
    bool *folds;
};

/* Notes which literals belong in the automaton that folds case. Literals without letters fit
 * either, so they never cause a second automaton. */
static void choose_folds(void *context, size_t batch, unsigned slot)
{
    const struct fold_job *job = context;
    for (size_t i = batch * BATCH_LITERALS, end = MIN(i + BATCH_LITERALS, job->count); i < end; i++)
        job->folds[i] = job->literals[i].caseless || !has_letter(&job->literals[i]);
}

/* Lists the literals of one automaton, and returns their number. */
static size_t select_literals(const struct fold_job *job, bool fold,
                              const struct literal **selected)
{
    size_t found = 0;
    for (size_t i = 0; i < job->count; i++) {
        selected[found] = &job->literals[i];
        found += job->folds[i] == fold;
    }
    return found;
}

enum riffle_code aho_dictionary_init(struct aho_dictionary *dictionary,
                                     const struct literal *literals, size_t count,
                                     const struct build *build, struct riffle_error *err)
{
    assert(count >= 1);
    *dictionary = (struct aho_dictionary){0};
    const struct literal **selected = (const struct literal **)malloc(count * sizeof *selected);
    struct fold_job job = {literals, count, calloc(count, sizeof *job.folds)};
    enum riffle_code code = selected && job.folds ? RIFFLE_OK : error_nomem(err);
    bool any_folds = false;
    for (size_t i = 0; i < count && !any_folds; i++)
        any_folds = literals[i].caseless && has_letter(&literals[i]);
    if (any_folds && selected && job.folds)
        aho_share(build, (count - 1) / BATCH_LITERALS + 1, choose_folds, &job);

    struct build rest = *build;
    for (int fold = 0; fold < 2 && code == RIFFLE_OK; fold++) {
        size_t found = select_literals(&job, fold, selected);
        if (!found)
            continue;
        struct aho *aho = &dictionary->parts[dictionary->count++];
        code = aho_init(aho, selected, found, fold, &rest, err);
        rest.max_bytes -= aho_bytes(aho) + aho_row_bytes(aho);
    }
    free(job.folds);
    free((void *)selected);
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
