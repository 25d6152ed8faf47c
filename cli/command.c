/* Parsing flags from a command's table, and printing its help from the same table. Flags may come
 * anywhere among the operands, as --name VALUE, --name=VALUE or letters; "--" ends them. */
#include "cli/command.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>

#include "cli/terminal.h"
#include "core/base/suggest.h"
#include "core/base/util.h"

const struct command_flag json_flags[] = {{.name = "json", .help = "Print JSON"}, {0}};

static const struct command_flag help_flag = {
    .name = "help", .help = "Show this help", .letter = 'h'};

/* The command's flags in order, then --help, then NULL. */
static const struct command_flag *flag_at(const struct command *command, size_t index)
{
    for (size_t list = 0; list < ARRAY_LEN(command->flags); list++)
        for (const struct command_flag *flag = command->flags[list]; flag && flag->name; flag++)
            if (index-- == 0)
                return flag;
    return index == 0 ? &help_flag : NULL;
}

enum command_status args_mistake(const struct args *args, const char *format, ...)
{
    char text[512];
    va_list values;
    va_start(values, format);
    vsnprintf(text, sizeof text, format, values);
    va_end(values);
    complain("%s", text);
    fprintf(stderr, "Try 'riffle %s --help'.\n", args->command->name);
    return STATUS_TROUBLE;
}

/* Finds --name or --name=VALUE. On NULL, the mistake has been printed with the nearest flag. */
static const struct command_flag *find_long(const struct args *args, const char *word)
{
    char name[64];
    const char *bare = word + strspn(word, "-");
    snprintf(name, sizeof name, "%.*s", (int)strcspn(bare, "="), bare);
    struct suggestion suggestion = {.word = name};
    const struct command_flag *flag;
    for (size_t i = 0; (flag = flag_at(args->command, i)); i++) {
        if (bare == word + 2 && strcmp(flag->name, name) == 0)
            return flag;
        suggest_offer(&suggestion, flag->name);
    }
    if (suggestion.nearest)
        args_mistake(args, "unknown flag '%s'; did you mean '--%s'?", word, suggestion.nearest);
    else
        args_mistake(args, "unknown flag '%s'", word);
    return NULL;
}

/* NULL when no flag has the letter. */
static const struct command_flag *find_letter(const struct command *command, char letter)
{
    const struct command_flag *flag;
    for (size_t i = 0; (flag = flag_at(command, i)) && flag->letter != letter;)
        i++;
    return flag;
}

/* Whether the word is several letters, as in -il. Only the last may take a value. */
static bool is_bundle(const struct command *command, const char *word)
{
    for (const char *letter = word + 1; *letter; letter++) {
        const struct command_flag *flag = find_letter(command, *letter);
        if (!flag || (flag->value && letter[1]))
            return false;
    }
    return true;
}

/* Reads the flag in `word`, which is argv[*at] or a part of it, and its value. */
static bool parse_flag(struct args *args, const char *word, int argc, char **argv, int *at)
{
    /* A number may touch its letter, as in -j4. Anything else is taken for a misspelt name. */
    const char *value = ascii_is_digit(word[2]) ? word + 2 : NULL;
    const struct command_flag *flag =
        word[2] && !value ? NULL : find_letter(args->command, word[1]);
    if (!flag) {
        flag = find_long(args, word);
        value = strchr(word, '=');
        value = value ? value + 1 : NULL;
    }
    if (!flag)
        return false;
    /* A value that looks like a flag was probably forgotten, but a regex may well start so. */
    if (flag->value && !value && *at + 1 < argc &&
        (strncmp(argv[*at + 1], "--", 2) != 0 || strcmp(flag->value, "REGEX") == 0))
        value = argv[++*at];
    if (flag->value && (!value || !value[0])) {
        args_mistake(args, "--%s needs a value: --%s %s", flag->name, flag->name, flag->value);
        return false;
    }
    if (!flag->value && value) {
        args_mistake(args, "--%s takes no value", flag->name);
        return false;
    }
    if (flag->value && !flag->repeats && args_has(args, flag->name)) {
        args_mistake(args, "--%s is given twice", flag->name);
        return false;
    }
    args->help |= flag == &help_flag;
    args->given[args->given_count++] = (struct args_flag){flag, value ? value : ""};
    return true;
}

static bool parse_word(struct args *args, int argc, char **argv, int *at)
{
    const char *word = argv[*at];
    if (!is_bundle(args->command, word))
        return parse_flag(args, word, argc, argv, at);
    for (const char *letter = word + 1; *letter; letter++)
        if (!parse_flag(args, (const char[]){'-', *letter, '\0'}, argc, argv, at))
            return false;
    return true;
}

bool args_parse(struct args *args, const struct command *command, int argc, char **argv)
{
    size_t most_flags = 1;
    for (int at = 0; at < argc; at++)
        most_flags += argv[at][0] == '-' && is_bundle(command, argv[at]) ? strlen(argv[at]) : 1;
    *args = (struct args){
        .command = command,
        .given = calloc(most_flags, sizeof *args->given),
        .operands = calloc((size_t)argc + 1, sizeof *args->operands),
    };
    if (!args->given || !args->operands) {
        complain("out of memory");
        return false;
    }
    bool flags_ended = false;
    for (int at = 0; at < argc; at++) {
        if (flags_ended || argv[at][0] != '-' || !argv[at][1])
            args->operands[args->operand_count++] = argv[at];
        else if (strcmp(argv[at], "--") == 0)
            flags_ended = true;
        else if (!parse_word(args, argc, argv, &at))
            return false;
    }
    if (args->help)
        return true;
    if (args->operand_count < command->min_operands)
        args_mistake(args, "too few arguments; expected: riffle %s %s", command->name,
                     command->usage);
    else if (args->operand_count > command->max_operands)
        args_mistake(args, "unexpected argument '%s'; expected: riffle %s %s",
                     args->operands[command->max_operands], command->name, command->usage);
    else
        return true;
    return false;
}

void args_fini(struct args *args)
{
    free(args->given);
    free(args->operands);
}

const char *args_nth(const struct args *args, const char *name, size_t nth)
{
    for (size_t i = 0; i < args->given_count; i++)
        if (strcmp(args->given[i].flag->name, name) == 0 && nth-- == 0)
            return args->given[i].value;
    return NULL;
}

bool args_number(const struct args *args, const char *name, uint64_t least, uint64_t most,
                 uint64_t *out)
{
    assert(least <= most);
    const char *text = args_value(args, name);
    if (!text)
        return true;
    char *end;
    errno = 0;
    uint64_t number = strtoull(text, &end, 10);
    if (!ascii_is_digit(text[0]) || *end || errno || number < least || number > most) {
        args_mistake(args, "--%s expects a number from %" PRIu64 " to %" PRIu64 ", found '%s'",
                     name, least, most, text);
        return false;
    }
    *out = number;
    return true;
}

bool args_choice(const struct args *args, const char *name, const char *const *choices,
                 unsigned *out)
{
    const char *text = args_value(args, name);
    if (!text)
        return true;
    char list[256] = "";
    for (unsigned i = 0; choices[i]; i++) {
        if (strcmp(choices[i], text) == 0) {
            *out = i;
            return true;
        }
        size_t used = strlen(list);
        const char *joint = choices[i + 1] ? ", " : " or ";
        snprintf(list + used, sizeof list - used, "%s%s", i ? joint : "", choices[i]);
    }
    args_mistake(args, "--%s expects %s, found '%s'", name, list, text);
    return false;
}

void command_print_help(const struct command *command, FILE *out)
{
    fprintf(out, "%s.\n\nUsage: riffle %s %s\n\nFlags:\n", command->summary, command->name,
            command->usage);
    const struct command_flag *flag;
    for (size_t i = 0; (flag = flag_at(command, i)); i++) {
        char form[64];
        snprintf(form, sizeof form, "--%s %s", flag->name, flag->value ? flag->value : "");
        if (flag->letter)
            fprintf(out, "  -%c, %-21s %s\n", flag->letter, form, flag->help);
        else
            fprintf(out, "      %-21s %s\n", form, flag->help);
    }
    if (command->details)
        fprintf(out, "\n%s", command->details);
}
