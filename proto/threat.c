#include "proto/threat.h"

static struct threat named(enum threat_kind kind, const char *name)
{
    struct threat threat = {.kind = kind};
    for (size_t i = 0; name[i] && i + 1 < sizeof threat.name; i++) {
        char c = name[i];
        threat.name[i] = ascii_is_word((uint8_t)c) || c == '.' || c == '-' ? c : '_';
    }
    if (!threat.name[0])
        threat.name[0] = '_';
    return threat;
}

struct threat threat_of_match(const struct response *response, size_t index)
{
    const struct riffle_result *found = &response->result.found;
    assert(index < found->match_count);
    return named(THREAT_MATCH, ruleset_id(response->rules, found->matches[index].rule));
}

/* rspamd takes every name that begins with THREAT_LIMIT for a scan that did not finish, so the
 * reasons that ClamAV has no name for begin with that too. */
static const char *name_of_gap(enum unpack_reason reason)
{
    switch (reason) {
    case UNPACK_ENCRYPTED:
        return THREAT_ENCRYPTED;
    case UNPACK_DAMAGED:
        return THREAT_LIMIT ".Damaged";
    case UNPACK_UNSUPPORTED:
        return THREAT_LIMIT ".Unsupported";
    case UNPACK_FAILED:
        return THREAT_LIMIT ".Failed";
    case UNPACK_TOO_DEEP:
        return THREAT_LIMIT ".MaxRecursion";
    case UNPACK_TOO_LARGE:
        return THREAT_LIMIT ".MaxScanSize";
    case UNPACK_TOO_MANY:
        return THREAT_LIMIT ".MaxFiles";
    case UNPACK_TOO_SLOW:
        return THREAT_LIMIT ".MaxScanTime";
    }
    return THREAT_LIMIT;
}

struct threat threat_of(const struct response *response)
{
    const struct riffle_result *found = &response->result.found;
    if (found->match_count)
        return threat_of_match(response, 0);
    if (response->inside.gap_count)
        return named(THREAT_INCOMPLETE, name_of_gap(response->inside.gaps[0].reason));
    if (found->incomplete_count || found->truncated)
        return named(THREAT_INCOMPLETE, THREAT_LIMIT ".Undecided");
    return (struct threat){0};
}
