/* The subcommands. Each is defined in the file of its name and listed in main.c. */
#ifndef RIFFLE_CLI_COMMANDS_H
#define RIFFLE_CLI_COMMANDS_H
#include "cli/command.h"

extern const struct command devices_command;
extern const struct command help_command;
#endif
