/* The clients of virus scanners know two outcomes of a scan: clean, or the name of a threat. So a
 * scan that left something unread is given one of the names that ClamAV uses for that, which some
 * clients tell from a finding and all others take for one. It is never clean. */
#ifndef RIFFLE_PROTO_THREAT_H
#define RIFFLE_PROTO_THREAT_H
#include "proto/operation.h"

#define THREAT_ENCRYPTED "Heuristics.Encrypted"
#define THREAT_LIMIT "Heuristics.Limits.Exceeded"

enum threat_kind {
    THREAT_NONE,
    THREAT_MATCH,
    THREAT_INCOMPLETE,
};

struct threat {
    enum threat_kind kind;
    char name[256]; /* Only letters, digits, '.', '_' and '-', so that no protocol misreads it. */
};

/* The first match of a scan, or else the reason why it is incomplete. */
struct threat threat_of(const struct response *response);

/* The rule of the match with this index. */
struct threat threat_of_match(const struct response *response, size_t index);
#endif
