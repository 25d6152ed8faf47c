/* The internal flags of a rule that is an indicator. They share a word with those of block.h. */
#ifndef RIFFLE_RULES_INDICATORS_FLAGS_H
#define RIFFLE_RULES_INDICATORS_FLAGS_H
#include "core/riffle.h"

enum {
    /* An indicator is a caseless RIFFLE_LITERAL that core/engines/indicator matches, and no other
     * engine. It is a host name unless one of the next three is set. */
    RULE_INDICATOR = 1 << 20,
    RULE_NETWORK = 1 << 21, /* The text is an address or a network, which ip.h can read. */
    RULE_URL = 1 << 22,     /* A host, perhaps a port, and a path. */
    RULE_HASH = 1 << 23,
    RULE_WILDCARD = 1 << 24, /* A name in which * stands for any bytes. It does not end in one. */
    RULE_NO_SUBDOMAINS = 1 << 25,
    RULE_ONLY_SUBDOMAINS = 1 << 26,
    RULE_EXACT_PATH = 1 << 27, /* The path matches only in its own case. */
    RULE_OPEN_END = 1 << 28,   /* The path may go on with any byte. */
    RULE_EXCEPTION = 1 << 29,  /* It has no matches, and hides those of other indicators. */
    RULE_IMPORTANT = 1 << 30,  /* Only an exception that is important too can hide it. */
    RULE_NEAREST = 1 << 14,    /* An exception that does not hide a longer name. */
};
#endif
