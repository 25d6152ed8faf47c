/* The recursion over layers, and the openers between which it chooses. */
#ifndef RIFFLE_UNPACK_WALK_H
#define RIFFLE_UNPACK_WALK_H
#include "core/unpack/format.h"
#include "core/unpack/input.h"

/* Scans the input's layer, unless `scanned` says that its bytes have been scanned as part of the
 * layer around it, and then everything inside it. */
void walk_layer(struct unpack_input *input, bool scanned);

enum {
    MEMBER_NAME_BYTES = 1024 /* A longer name loses its middle. */
};

/* The layers directly inside one layer. Small ones are gathered, and then shared among the workers.
 * Start with all zero but `parent`. */
struct unpack_members {
    const struct unpack_layer *parent;
    struct unpack_member **batch;
    size_t count, capacity, bytes;
};

/* Reads a member from the source, which is not used after the call. Returns false if the caller
 * should stop, because the job has, or wants no later layer. The source may then be half read.
 * `number` rises from one member to the next. */
bool members_add(struct unpack_members *members, struct span name, uint64_t number,
                 struct unpack_source *source, bool scanned);

/* Walks the members that are still waiting, and frees everything. */
void members_finish(struct unpack_members *members);

/* Copies a name as members_add() does, into MEMBER_NAME_BYTES + 1 bytes. */
void member_name_copy(char *out, struct span name);

/* The openers. Each reads its input from the start, and may leave some of it unread. */
struct base64_search;
void open_archive(struct unpack_input *input, const struct unpack_format *format,
                  uint64_t first_number);
void open_mail(struct unpack_input *input);
void open_office(struct unpack_input *input);
void open_unicode(struct unpack_input *input);
/* `search` is NULL, or one that has been begun on the whole layer. */
void open_base64_runs(struct unpack_input *input, struct base64_search *search);
#endif
