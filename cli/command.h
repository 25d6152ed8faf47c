/* A subcommand of riffle, and its parsed arguments. */
#ifndef RIFFLE_CLI_COMMAND_H
#define RIFFLE_CLI_COMMAND_H
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

/* The exit status. Of several, the highest counts. */
enum command_status {
    STATUS_CLEAN,
    STATUS_MATCHED,
    STATUS_TROUBLE, /* An error, or a scan that could not decide a rule. */
};

struct command_flag {
    const char *name;  /* Without dashes. NULL ends a list. */
    const char *value; /* Its name in the help, such as PATH; NULL for a switch. */
    const char *help;
    char letter;  /* The short form, or 0. */
    bool repeats; /* May be given more than once with a value. */
};

extern const struct command_flag json_flags[]; /* --json alone. */

struct args;

struct command {
    const char *name;
    const char *summary; /* One line, for the list of commands. */
    const char *usage;   /* What follows "riffle NAME". */
    const char *details; /* Paragraphs that follow the flags in the help, with examples. */
    const struct command_flag *flags[6]; /* Lists of flags; commands share some. */
    size_t min_operands, max_operands;
    enum command_status (*run)(const struct args *args);
};

/* One use of a flag on the command line. */
struct args_flag {
    const struct command_flag *flag;
    const char *value; /* "" for a switch. */
};

/* A command line, taken apart. The strings are borrowed from argv. */
struct args {
    const struct command *command;
    struct args_flag *given;
    size_t given_count;
    const char **operands;
    size_t operand_count;
    bool help;
};

/* Reads what follows the command's name. On false, the mistake has been printed. Either way the
 * caller calls args_fini(). */
bool args_parse(struct args *args, const struct command *command, int argc, char **argv);
void args_fini(struct args *args);

/* The value of the flag's nth use, from 0, or NULL. */
const char *args_nth(const struct args *args, const char *name, size_t nth);

static inline const char *args_value(const struct args *args, const char *name)
{
    return args_nth(args, name, 0);
}

static inline bool args_has(const struct args *args, const char *name)
{
    return args_nth(args, name, 0) != NULL;
}

/* These two leave *out alone when the flag is absent, and on false have printed the mistake.
 * `choices` ends with NULL. */
bool args_number(const struct args *args, const char *name, uint64_t least, uint64_t most,
                 uint64_t *out);
bool args_choice(const struct args *args, const char *name, const char *const *choices,
                 unsigned *out);

/* Prints a mistake in the arguments and where to find help. Returns STATUS_TROUBLE. */
enum command_status args_mistake(const struct args *args, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

void command_print_help(const struct command *command, FILE *out);
#endif
