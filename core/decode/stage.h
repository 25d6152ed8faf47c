/* One coding of a decoder: a thin, uniform cover for the library that undoes it. */
#ifndef RIFFLE_DECODE_STAGE_H
#define RIFFLE_DECODE_STAGE_H
#include "core/decode/decoder.h"

/* Start with all zero but the first two fields. */
struct decoder_stage {
    enum decoder_coding coding;
    size_t max_window;

    void *state;               /* The library's, made when the first bytes come. */
    size_t bytes;              /* The memory of that state. */
    bool begun;                /* It has had input. */
    bool ended;                /* The input so far is complete. */
    bool max_window_met;       /* An allocation was refused for its size. */
    uint8_t head[2], head_len; /* The first bytes, which tell deflate's variants apart. */
};

/* Decodes from *in to the `room` bytes at `out`, until either runs out or a frame ends. Moves *in
 * past what was used, and sets *made, also after an error. */
RIFFLE_MUST_USE enum riffle_code decoder_stage_step(struct decoder_stage *stage, struct span *in,
                                                    uint8_t *out, size_t room, size_t *made,
                                                    struct riffle_error *err);
void decoder_stage_fini(struct decoder_stage *stage);

const char *decoder_coding_name(enum decoder_coding coding);
#endif
