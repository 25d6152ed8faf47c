/* Applying rules to Suricata's EVE log: lines of events go in, and lines of EVE alerts come out. */
#ifndef RIFFLE_PROTO_IDS_EVE_H
#define RIFFLE_PROTO_IDS_EVE_H
#include "core/ids/ids.h"
#include "proto/json/buffer.h"

#define EVE_MAX_LINE_BYTES ((size_t)16 << 20)

struct eve_totals {
    uint64_t events;    /* Lines that were events. */
    uint64_t inspected; /* Of those, the ones that held something for rules to look at. */
    uint64_t broken;
    uint64_t alerts;
    uint64_t incomplete; /* Times that a rule could not be decided. */
    uint64_t doubtful;   /* Alerts that a rule which the log cannot decide might have prevented. */
};

/* One log being read, by one thread at a time. Set the first three, and leave the rest zero. */
struct eve_reader {
    struct ids_set *set; /* These two are borrowed, and may change between calls. */
    struct ids_state *state;
    /* Told of each broken line and undecided rule. The text quotes nothing from the log. */
    void (*complain)(struct eve_reader *reader, const char *text);

    struct buffer alerts; /* The caller empties it. */
    struct eve_totals totals;
    struct ids_coverage seen;           /* What any event has held. */
    struct ids_coverage seen_unalerted; /* The same without Suricata's alerts, which are few. */
    uint64_t line;                      /* The number of the last line. The caller may reset it. */

    struct buffer pending; /* The start of a line. */
    bool overlong;         /* The rest of this line is being dropped. */
    struct ids_message message;
    struct ids_verdict verdict;
};

/* Takes the next bytes of the log, cut anywhere. False when memory ran out. */
bool eve_reader_feed(struct eve_reader *reader, struct span bytes);

/* Takes a last line that has no line end. Another log may follow. */
bool eve_reader_finish(struct eve_reader *reader);
void eve_reader_fini(struct eve_reader *reader);
#endif
