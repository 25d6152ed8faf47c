/* riffled's command line. Each flag stands for a key of the configuration, and overrides it. */
#include <getopt.h>
#include <stdio.h>

#include "core/base/suggest.h"
#include "core/unpack/helper/serve.h"
#include "daemon/runtime/log.h"
#include "daemon/server.h"

enum {
    EXIT_USAGE = 2
};

static const char help[] =
    "Usage: riffled [FLAG]...\n"
    "Answers scan requests on a socket. Runs in the foreground and logs to stderr.\n"
    "\n"
    "  --config FILE       read settings from an INI file; flags override it\n"
    "  --rules NAME=PATH   serve a file or a folder as the set NAME (repeatable)\n"
    "  --listen ADDRESS    unix:PATH, tcp:HOST:PORT or tls:HOST:PORT (repeatable)\n"
    "  --http ADDRESS      serve /metrics, /healthz, /readyz and /v1/scan (repeatable)\n"
    "  --clamd ADDRESS     speak clamd's protocol, for its clients (repeatable)\n"
    "  --icap ADDRESS      speak ICAP, for proxies; a service is a set (repeatable)\n"
    "  --workers N         threads that share a large scan (default: one for each CPU)\n"
    "  --watch             reload when rule files or certificates change\n"
    "  --allow-plain-tcp   listen without TLS on other addresses than loopback\n"
    "  --option S.KEY=V    set any key of the configuration, such as limits.max_payload=1G\n"
    "  --check             load the configuration and the rules, report, and exit\n"
    "  --version, --help\n"
    "\n"
    "With no sets it serves built-in rules as `default`, and with no addresses it listens\n"
    "where `riffle` looks. SIGHUP reloads. SIGTERM finishes what has begun, and exits.\n"
    "\n"
    "Examples:\n"
    "  riffled --rules words=words.txt --listen unix:/tmp/riffle.sock\n"
    "  riffled --rules ids=/etc/suricata/rules --watch --http tcp:127.0.0.1:9464\n"
    "  riffled --config /etc/riffle/riffled.conf --check\n";

static const struct option flags[] = {
    {"config", required_argument, NULL, 'c'},
    {"rules", required_argument, NULL, 'r'},
    {"listen", required_argument, NULL, 'l'},
    {"http", required_argument, NULL, 'H'},
    {"clamd", required_argument, NULL, 'D'},
    {"icap", required_argument, NULL, 'I'},
    {"workers", required_argument, NULL, 'w'},
    {"watch", no_argument, NULL, 'W'},
    {"allow-plain-tcp", no_argument, NULL, 'P'},
    {"option", required_argument, NULL, 'o'},
    {"check", no_argument, NULL, 'C'},
    {"version", no_argument, NULL, 'V'},
    {"help", no_argument, NULL, 'h'},
    {0},
};

static int next_flag(int argc, char **argv)
{
    return getopt_long(argc, argv, "+:h", flags, NULL);
}

static int refuse_flag(int flag, const char *word)
{
    char name[64];
    const char *bare = word + strspn(word, "-");
    snprintf(name, sizeof name, "%.*s", (int)strcspn(bare, "="), bare);
    struct suggestion guess = {.word = name};
    for (const struct option *known = flags; known->name; known++)
        suggest_offer(&guess, known->name);
    if (flag == ':')
        log_write(LEVEL_ERROR, "%s needs a value; see riffled --help", word);
    else if (guess.nearest)
        log_write(LEVEL_ERROR, "unexpected '%s'; did you mean --%s?", word, guess.nearest);
    else
        log_write(LEVEL_ERROR, "unexpected '%s'; see riffled --help", word);
    return EXIT_USAGE;
}

/* The first --rules for a set replaces the paths that the file gave it, and keeps its options. */
static enum riffle_code apply_rules(struct config *config, const char *value,
                                    struct riffle_error *err)
{
    const char *equals = strchr(value, '=');
    if (!equals)
        return error_set(err, RIFFLE_ERR_ARGUMENT,
                         "--rules takes NAME=PATH, such as --rules default=%s", value);
    char section[128];
    snprintf(section, sizeof section, "set %.*s", (int)(equals - value), value);
    struct set_config *set;
    if (config_open_section(config, section, &set, err) != RIFFLE_OK)
        return err->code;
    if (set->line) {
        set->paths.count = set->line = 0;
        set->builtin = false;
    }
    return config_apply(config, section, "path", equals + 1, "", err);
}

static enum riffle_code apply_option(struct config *config, const char *value,
                                     struct riffle_error *err)
{
    const char *equals = strchr(value, '=');
    const char *dot = equals ? memrchr(value, '.', (size_t)(equals - value)) : NULL;
    if (!dot)
        return error_set(err, RIFFLE_ERR_ARGUMENT, "--option takes SECTION.KEY=VALUE, found '%s'",
                         value);
    char section[128], key[128];
    snprintf(section, sizeof section, "%.*s", (int)(dot - value), value);
    snprintf(key, sizeof key, "%.*s", (int)(equals - dot - 1), dot + 1);
    if (strncmp(section, "set.", 4) == 0)
        section[3] = ' ';
    return config_apply(config, section, key, equals + 1, "", err);
}

static enum riffle_code apply_flag(struct config *config, int flag, const char *value,
                                   struct riffle_error *err)
{
    switch (flag) {
    case 'r':
        return apply_rules(config, value, err);
    case 'l':
        return config_apply(config, "listen", "address", value, "", err);
    case 'H':
        return config_apply(config, "listen", "http", value, "", err);
    case 'D':
        return config_apply(config, "listen", "clamd", value, "", err);
    case 'I':
        return config_apply(config, "listen", "icap", value, "", err);
    case 'w':
        return config_apply(config, "daemon", "workers", value, "", err);
    case 'W':
        return config_apply(config, "daemon", "watch", "yes", "", err);
    case 'P':
        return config_apply(config, "listen", "allow_plain_tcp", "yes", "", err);
    case 'o':
        return apply_option(config, value, err);
    default:
        return RIFFLE_OK;
    }
}

/* What must be known before the other flags can be applied. */
struct early_flags {
    const char *file;
    bool listens, serves_http, serves_clamd, serves_icap, check_only;
};

/* Returns an exit status, or -1 to go on. */
static int read_early_flags(int argc, char **argv, struct early_flags *early)
{
    for (int at = optind, flag; (flag = next_flag(argc, argv)) != -1; at = optind) {
        if (flag == '?' || flag == ':')
            return refuse_flag(flag, argv[at]);
        if (flag == 'h')
            return fputs(help, stdout) < 0;
        if (flag == 'V')
            return printf("riffled %s\n", riffle_version()) < 0;
        early->file = flag == 'c' ? optarg : early->file;
        early->listens |= flag == 'l';
        early->serves_http |= flag == 'H';
        early->serves_clamd |= flag == 'D';
        early->serves_icap |= flag == 'I';
        early->check_only |= flag == 'C';
    }
    return optind < argc ? refuse_flag('?', argv[optind]) : -1;
}

static int configure_and_run(struct config *config, int argc, char **argv,
                             const struct early_flags *early, struct riffle_error *err)
{
    if (early->file && config_read(config, early->file, err) != RIFFLE_OK)
        return EXIT_FAILURE;
    if (early->listens)
        config->listen.count = 0;
    if (early->serves_http)
        config->http.count = 0;
    if (early->serves_clamd)
        config->clamd.count = 0;
    if (early->serves_icap)
        config->icap.count = 0;
    optind = 0;
    for (int flag; (flag = next_flag(argc, argv)) != -1;) {
        if (apply_flag(config, flag, optarg ? optarg : "", err) != RIFFLE_OK)
            return EXIT_USAGE;
    }
    if (config_finish(config, err) != RIFFLE_OK)
        return EXIT_FAILURE;
    log_init(config->log_level);
    return server_main(config, early->check_only);
}

int main(int argc, char **argv)
{
    unpack_helper_enter(argc, argv);
    log_init(LEVEL_INFO);
    struct early_flags early = {0};
    int status = read_early_flags(argc, argv, &early);
    if (status >= 0)
        return status;
    struct config config;
    struct riffle_error err = {0};
    config_init(&config);
    status = configure_and_run(&config, argc, argv, &early, &err);
    if (err.code)
        log_error(LEVEL_ERROR, "", &err);
    config_fini(&config);
    return status;
}
