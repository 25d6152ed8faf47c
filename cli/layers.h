/* Matches that lie inside an input, such as in an archive's member. The command never has a
 * member's bytes, only an excerpt around each match, so it prints from that. */
#ifndef RIFFLE_CLI_LAYERS_H
#define RIFFLE_CLI_LAYERS_H
#include "cli/scanner.h"
#include "cli/source.h"
#include "core/unpack/unpack.h"
#include "proto/json/buffer.h"

/* These two give a finding its place, in the arena of its findings. Neighbours in one layer share
 * their `path`, so `before` is the finding before it in its list, or NULL. They return false when
 * out of memory, or when the reply's entry is malformed. */
bool layers_place_from_result(struct finding *finding, const struct unpack_place *place,
                              struct arena *arena);
bool layers_place_from_reply(struct finding *finding, const json_t *entry,
                             const struct finding *before, struct arena *arena);

static inline const struct unpack_path *finding_path(const struct finding *finding)
{
    return finding->place ? finding->place->path : NULL;
}

/* How many findings at the start of a list lie in the same layer. */
size_t layers_count_alike(const struct finding *found, size_t count);

/* Appends ,"path":[...] to a JSON line if the finding lies inside its input. */
void layers_write_path(struct buffer *line, const struct finding *finding);

/* Stands in for the input's source while one finding is printed. */
struct layer_source {
    struct source source;
    struct source_place marks[8];
    char name[4096];
};

/* The source that holds the finding's text: `input`, or else one made in `room`. The name of that
 * is the input's and then the path's, as in logs.tar.gz!logs.tar!app/a.env. */
struct source *layers_source_of(const struct finding *finding, struct source *input,
                                struct layer_source *room);
#endif
