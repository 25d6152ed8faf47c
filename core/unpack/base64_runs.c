/* Opens a plain layer: each run of base64 in it becomes a member, named by its offset. */
#include <inttypes.h>
#include <stdio.h>

#include "core/unpack/base64.h"
#include "core/unpack/base64_search.h"
#include "core/unpack/walk.h"

enum {
    ROUND_BYTES = 4 << 20 /* A layer in memory is searched this far ahead of the decoding. */
};

/* Decodes from an input for as long as the run lasts, across the ends of lines. */
struct run_source {
    struct unpack_source source;
    struct unpack_input *input;
    struct base64_decoder decoder;
    size_t width; /* The letters of the current line so far. */
    bool one_line, ended;
};

static size_t read_run(struct unpack_source *source, uint8_t *out, size_t room)
{
    struct run_source *run = (struct run_source *)source;
    uint8_t *to = out;
    while (!run->ended && to < out + room) {
        struct span text = span_head(input_peek(run->input, 1), (size_t)(out + room - to));
        size_t letters = base64_decode(&run->decoder, text, &to);
        input_skip(run->input, letters);
        run->width += letters;
        if (letters == text.len && letters)
            continue;
        text = input_peek(run->input, run->one_line ? 0 : BASE64_LOOKAHEAD_BYTES);
        size_t skip = run->one_line ? 0 : base64_line_break(text, run->width);
        if (skip != 1 || text.data[0] != '\\')
            run->width = 0;
        input_skip(run->input, skip);
        run->ended = !skip;
    }
    return (size_t)(to - out);
}

/* Adds the run's members, and moves the input past it. False if no more are wanted. */
static bool add_run(struct unpack_members *members, struct unpack_input *input,
                    const struct base64_run *run)
{
    if (run->start < input_offset(input))
        return true; /* It was the rest of the run before. */
    input_skip(input, (size_t)(run->start - input_offset(input)));
    bool more = true;
    for (unsigned shift = 0; more && shift < 4; shift++) {
        if (!(run->shifts >> shift & 1))
            continue;
        struct unpack_input line =
            input_of_bytes(input->layer, span_head(input_peek(input, 0), run->len));
        struct run_source source = {
            {read_run, run->len}, run->len ? &line : input, .width = shift, .one_line = run->len};
        input_skip(source.input, shift);
        char name[32];
        snprintf(name, sizeof name, "base64@%" PRIu64, run->start + shift);
        more = members_add(members, span_of(name), run->start + shift, &source.source, false);
    }
    input_skip(input, run->len);
    return more;
}

static bool add_runs(struct unpack_members *members, struct unpack_input *input,
                     struct base64_runs *runs)
{
    bool more = job_stage(input->layer->job) == JOB_RUNNING;
    for (size_t i = 0; more && i < runs->count; i++)
        more = add_run(members, input, &runs->items[i]);
    runs->count = 0;
    return more;
}

static void open_in_memory(struct unpack_members *members, struct unpack_input *input,
                           struct base64_search *search)
{
    while (add_runs(members, input, &search->runs) && search->searched < search->text.len) {
        if (search->searched > input->at)
            input_skip(input, search->searched - input->at);
        if (search->searched && job_poll(input->layer) != JOB_RUNNING)
            return;
        base64_search_extend(search, search->searched + ROUND_BYTES);
    }
    if (search->failed)
        job_fail_nomem(input->layer->job);
}

/* A run may carry the input past the start of the next piece. The rest of that piece is then
 * searched from there. */
static void open_in_stream(struct unpack_members *members, struct unpack_input *input,
                           struct base64_runs *runs)
{
    for (struct span text;
         (text = input_peek(input, BASE64_PIECE_BYTES + BASE64_LOOKAHEAD_BYTES)).len;) {
        uint64_t base = input_offset(input);
        uint64_t next = base + MIN(text.len, BASE64_PIECE_BYTES - base % BASE64_PIECE_BYTES);
        if (!base64_search_piece(text, base, runs))
            job_fail_nomem(input->layer->job);
        if (!add_runs(members, input, runs))
            return;
        if (input_offset(input) < next)
            input_skip(input, (size_t)(next - input_offset(input)));
    }
}

void open_base64_runs(struct unpack_input *input, struct base64_search *search)
{
    assert(input_offset(input) == 0);
    struct unpack_members members = {.parent = input->layer};
    struct base64_search own = job_search(input->layer->job, input_peek(input, 0));
    if (input->ended)
        open_in_memory(&members, input, search ? search : &own);
    else
        open_in_stream(&members, input, &own.runs);
    base64_search_fini(&own);
    members_finish(&members);
}
