/* The riffle command: finds the subcommand, parses its arguments and runs it. */
#include <errno.h>

#include "cli/commands.h"
#include "cli/terminal.h"
#include "core/base/cpu.h"
#include "core/base/suggest.h"
#include "core/unpack/helper/serve.h"

static const struct command *const commands[] = {
    &scan_command,  &explain_command, &check_command, &eve_command,
    &pcap_command,  &bench_command,   &load_command,  &reload_command,
    &stats_command, &devices_command, &help_command,
};

static void print_overview(FILE *out)
{
    fputs("Find literals, regexes, indicators, and IDS and YARA rules in files and streams.\n\n"
          "Usage: riffle COMMAND [FLAGS] [ARGUMENTS]\n\nCommands:\n",
          out);
    for (size_t i = 0; i < ARRAY_LEN(commands); i++)
        fprintf(out, "  %-9s %s\n", commands[i]->name, commands[i]->summary);
    fputs("\nExamples:\n"
          "  riffle scan /var/log                   Scan a folder through the daemon\n"
          "  riffle scan --rules words.txt mail.eml Scan with your own rules and no daemon\n"
          "  riffle check --rules rules/            Find mistakes before a reload\n"
          "\n'riffle COMMAND --help' describes a command; 'riffle --version' names this build.\n",
          out);
}

/* On NULL, the mistake has been printed with the nearest command. */
static const struct command *find_command(const char *name)
{
    struct suggestion suggestion = {.word = name + strspn(name, "-")};
    for (size_t i = 0; i < ARRAY_LEN(commands); i++) {
        if (strcmp(commands[i]->name, name) == 0)
            return commands[i];
        suggest_offer(&suggestion, commands[i]->name);
    }
    suggest_offer(&suggestion, "--version");
    if (suggestion.nearest)
        complain("unknown command '%s'; did you mean '%s'?", name, suggestion.nearest);
    else if (name[0] == '-')
        complain("expected a command before '%s', as in 'riffle scan %s'", name, name);
    else
        complain("unknown command '%s'", name);
    fputs("Try 'riffle --help'.\n", stderr);
    return NULL;
}

static enum command_status run_help(const struct args *args)
{
    if (!args->operand_count) {
        print_overview(stdout);
        return STATUS_CLEAN;
    }
    const struct command *command = find_command(args->operands[0]);
    if (!command)
        return STATUS_TROUBLE;
    command_print_help(command, stdout);
    return STATUS_CLEAN;
}

const struct command help_command = {
    .name = "help",
    .summary = "Describe a command",
    .usage = "[COMMAND]",
    .details = "Examples:\n  riffle help scan\n",
    .max_operands = 1,
    .run = run_help,
};

static enum command_status dispatch(int argc, char **argv)
{
    if (argc < 2) {
        print_overview(stderr);
        return STATUS_TROUBLE;
    }
    const char *name = argv[1];
    if (strcmp(name, "--version") == 0 || strcmp(name, "-V") == 0) {
        printf("riffle %s (%s)\n", riffle_version(), cpu_isa_name(cpu_isa()));
        return STATUS_CLEAN;
    }
    bool asks_help = strcmp(name, "--help") == 0 || strcmp(name, "-h") == 0;
    const struct command *command = asks_help ? &help_command : find_command(name);
    if (!command)
        return STATUS_TROUBLE;

    struct args args;
    enum command_status status = STATUS_CLEAN;
    if (!args_parse(&args, command, argc - 2, argv + 2))
        status = STATUS_TROUBLE;
    else if (args.help)
        command_print_help(command, stdout);
    else
        status = command->run(&args);
    args_fini(&args);
    return status;
}

int main(int argc, char **argv)
{
    unpack_helper_enter(argc, argv);
    setvbuf(stderr, NULL, _IOLBF, BUFSIZ);
    enum command_status status = dispatch(argc, argv);
    progress_clear();
    errno = 0;
    if (fflush(stdout) == 0 && !ferror(stdout))
        return (int)status;
    /* A reader that has seen enough, such as head, needs no message. */
    if (errno != EPIPE)
        complain("cannot write the output%s%s", errno ? ": " : "", errno ? strerror(errno) : "");
    return STATUS_TROUBLE;
}
