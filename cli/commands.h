/* The subcommands. main.c lists them. */
#ifndef RIFFLE_CLI_COMMANDS_H
#define RIFFLE_CLI_COMMANDS_H
#include "cli/command.h"

extern const struct command devices_command;
extern const struct command scan_command;
extern const struct command explain_command;
extern const struct command check_command;
extern const struct command eve_command;
extern const struct command pcap_command;
extern const struct command bench_command;
extern const struct command load_command;
extern const struct command reload_command;
extern const struct command stats_command;
extern const struct command help_command;
#endif
