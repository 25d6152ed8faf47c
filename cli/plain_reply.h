/* Reads the usual reply to a scan straight from its text. A folder of small files brings one for
 * each, and building a JSON tree of it would take longer than scanning the file. */
#ifndef RIFFLE_CLI_PLAIN_REPLY_H
#define RIFFLE_CLI_PLAIN_REPLY_H
#include "cli/scanner.h"

/* Takes a line that has exactly the members below, in the daemon's order and without escapes. False
 * leaves any other line to a JSON parser, and the findings to be cleared.
 *
 *     {"ok":true,"generation":1,"bytes":6,"scan_us":2,"matches":[{"rule":"1","start":2,"end":4}]}
 */
bool plain_reply_read(struct span line, struct findings *out);
#endif
