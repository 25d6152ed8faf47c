/* The keys of riffled.conf. One table says where each key is stored, what it takes and how far
 * it may range. Flags on the command line are applied through the same table. */
#include "config/config.h"

#include <inttypes.h>
#include <stdio.h>
#include <strings.h>

#include "config/value.h"
#include "core/base/suggest.h"
#include "core/ids/net/sensor.h"
#include "core/matcher/engine_names.h"
#include "proto/address.h"
#include "proto/native/request.h"

enum setting_type {
    FLAG,
    NUMBER,
    BYTES,
    DURATION,
    MODE,
    TEXT, /* From here to ADDRESSES the values are strings. The plural types may be repeated. */
    TEXTS,
    PATH,
    PATHS,
    ADDRESSES,
    DEFINE,
    FORMAT,
    ENGINE,
    LEVEL,
};

/* What an error says that each type of value should look like. */
static const char *const expectations[] = {
    [FLAG] = "yes or no",
    [NUMBER] = "a whole number",
    [BYTES] = "a size such as 4096, 64K, 256M or 2G",
    [DURATION] = "a time such as 250ms, 30s or 5m",
    [MODE] = "permissions such as 0660",
    [FORMAT] = RULESET_FORMAT_NAMES,
    [ENGINE] = ENGINE_NAMES_TEXT,
    [LEVEL] = "error, warning, info or debug",
};

#define MIB (UINT64_C(1) << 20)
#define MOST (SIZE_MAX / 4)
#define YEAR_MS UINT64_C(31536000000)
#define AT(member) offsetof(struct config, member)
#define IN_SET(member) offsetof(struct set_config, member)

/* A key. Those of the section "set" go into a struct set_config, and the others into the struct
 * config. A number is stored as a uint64_t, and is not checked if `most` is 0. */
static const struct config_setting {
    const char *section, *key;
    enum setting_type type;
    size_t offset;
    uint64_t initial, least, most; /* For numbers. */
} settings[] = {
    {"daemon", "workers", NUMBER, AT(workers), 0, 0, 1024},
    {"daemon", "watch", FLAG, AT(watch), false, 0, 0},
    {"daemon", "watch_interval", DURATION, AT(watch_interval_ms), 500, 10, YEAR_MS},
    {"daemon", "map_files", FLAG, AT(map_files), true, 0, 0},
    {"log", "level", LEVEL, AT(log_level), 0, 0, 0},

    {"listen", "address", ADDRESSES, AT(listen), 0, 0, 0},
    {"listen", "http", ADDRESSES, AT(http), 0, 0, 0},
    {"listen", "clamd", ADDRESSES, AT(clamd), 0, 0, 0},
    {"listen", "icap", ADDRESSES, AT(icap), 0, 0, 0},
    {"listen", "socket_mode", MODE, AT(socket_mode), 0666, 0, 0777},
    {"listen", "socket_group", TEXT, AT(socket_group), 0, 0, 0},
    {"listen", "allow_plain_tcp", FLAG, AT(allow_plain_tcp), false, 0, 0},

    {"clamd", "folder", PATHS, AT(clamd_folders), 0, 0, 0},
    {"icap", "allow_incomplete", FLAG, AT(icap_allows_incomplete), false, 0, 0},

    {"tls", "certificate", PATH, AT(certificate), 0, 0, 0},
    {"tls", "key", PATH, AT(key), 0, 0, 0},
    {"tls", "client_ca", PATH, AT(client_ca), 0, 0, 0},
    {"tls", "require_client_certificate", FLAG, AT(require_client_certificate), true, 0, 0},

    {"access", "scan_user", TEXTS, AT(scanners.users), 0, 0, 0},
    {"access", "scan_group", TEXTS, AT(scanners.groups), 0, 0, 0},
    {"access", "scan_name", TEXTS, AT(scanners.names), 0, 0, 0},
    {"access", "admin_user", TEXTS, AT(admins.users), 0, 0, 0},
    {"access", "admin_group", TEXTS, AT(admins.groups), 0, 0, 0},
    {"access", "admin_name", TEXTS, AT(admins.names), 0, 0, 0},

    {"limits", "max_line", BYTES, AT(limits.max_line), 16 * MIB, 256, MOST},
    {"limits", "max_payload", BYTES, AT(limits.max_payload), 512 * MIB, 1, MOST},
    {"limits", "max_batch", NUMBER, AT(limits.max_batch), 4 * MIB, 1, UINT32_MAX},
    {"limits", "max_matches", NUMBER, AT(limits.max_matches), 10000000, 1, MOST},
    {"limits", "max_streams", NUMBER, AT(limits.max_streams), 16384, 1, MOST},
    {"limits", "max_connections", NUMBER, AT(limits.max_connections), 4096, 1, INT32_MAX},
    {"limits", "max_buffered", BYTES, AT(limits.max_buffered), 2048 * MIB, 1, SIZE_MAX},
    {"limits", "max_sets", NUMBER, AT(limits.max_sets), 1024, 1, MOST},
    {"limits", "max_rule_size", BYTES, AT(limits.max_rule_size), MIB, 1, MOST},
    {"limits", "max_nesting", NUMBER, AT(limits.max_nesting), 250, 1, 1000},
    {"limits", "max_compile_memory", BYTES, AT(limits.max_compile_memory), 1024 * MIB, 1, SIZE_MAX},
    {"limits", "scan_timeout", DURATION, AT(limits.scan_timeout_ms), 600000, 0, YEAR_MS},
    {"limits", "idle_timeout", DURATION, AT(limits.idle_timeout_ms), 3600000, 0, YEAR_MS},
    {"limits", "stall_timeout", DURATION, AT(limits.stall_timeout_ms), 30000, 0, YEAR_MS},
    {"limits", "drain_timeout", DURATION, AT(limits.drain_timeout_ms), 30000, 0, YEAR_MS},
    {"limits", "stuck_timeout", DURATION, AT(limits.stuck_timeout_ms), 120000, 0, YEAR_MS},

    {"unpack", "max_bytes", BYTES, AT(unpack.max_bytes), 0, 1, MOST},
    {"unpack", "max_members", NUMBER, AT(unpack.max_members), UNPACK_DEFAULT_MEMBERS, 1,
     UINT32_MAX},
    {"unpack", "max_depth", NUMBER, AT(unpack.max_depth), UNPACK_DEFAULT_DEPTH, 1,
     UNPACK_MAX_DEPTH},
    {"unpack", "timeout", DURATION, AT(unpack.timeout_ms), 0, 1, UINT32_MAX},

    {"ids", "classification", PATH, AT(ids.classification), 0, 0, 0},
    {"ids", "threshold_file", PATH, AT(ids.thresholds), 0, 0, 0},
    {"ids", "suricata_yaml", PATH, AT(ids.suricata_yaml), 0, 0, 0},
    {"ids", "max_entries", NUMBER, AT(ids.max_entries), IDS_DEFAULT_STATE_ENTRIES, 1, INT32_MAX},
    {"ids", "flow_timeout", DURATION, AT(ids.flow_timeout_ms), IDS_DEFAULT_FLOW_TIMEOUT_S * 1000ULL,
     1000, YEAR_MS},
    {"ids", "work_limit", NUMBER, AT(ids.work_limit), IDS_DEFAULT_WORK_LIMIT, 1, UINT32_MAX},
    {"ids", "pcre_limit", NUMBER, AT(ids.pcre_limit), IDS_DEFAULT_PCRE_LIMIT, 1, UINT32_MAX},
    {"eve", "address", ADDRESSES, AT(ids.eve_listen), 0, 0, 0},
    {"eve", "set", TEXT, AT(ids.eve_set), 0, 0, 0},
    {"eve", "alerts", PATH, AT(ids.eve_alerts), 0, 0, 0},

    {"packets", "address", ADDRESSES, AT(packets.listen), 0, 0, 0},
    {"packets", "set", TEXT, AT(packets.set), 0, 0, 0},
    {"packets", "alerts", PATH, AT(packets.alerts), 0, 0, 0},
    {"packets", "midstream", FLAG, AT(packets.midstream), false, 0, 0},
    {"packets", "stream_depth", BYTES, AT(packets.stream_depth), IDS_DEFAULT_STREAM_DEPTH, 1, MOST},
    {"packets", "body_limit", BYTES, AT(packets.body_limit), IDS_DEFAULT_BODY_LIMIT, 1, 1024 * MIB},
    {"packets", "max_feeds", NUMBER, AT(packets.max_feeds), 16, 1, INT32_MAX},
    {"packets", "max_flows", NUMBER, AT(packets.max_flows), IDS_DEFAULT_MAX_FLOWS, 1, UINT32_MAX},
    {"packets", "max_memory", BYTES, AT(packets.max_memory), IDS_DEFAULT_MAX_MEMORY, 1, SIZE_MAX},

    {"set", "path", PATHS, IN_SET(paths), 0, 0, 0},
    {"set", "builtin", FLAG, IN_SET(builtin), 0, 0, 0},
    {"set", "format", FORMAT, IN_SET(settings.format), 0, 0, 0},
    {"set", "column", TEXT, IN_SET(settings.column), 0, 0, 0},
    {"set", "engine", ENGINE, IN_SET(settings.engine), 0, 0, 0},
    {"set", "whole", FLAG, IN_SET(settings.whole), 0, 0, 0},
    {"set", "caseless", FLAG, IN_SET(settings.caseless), 0, 0, 0},
    {"set", "iupac", FLAG, IN_SET(settings.iupac), 0, 0, 0},
    {"set", "skip_invalid", FLAG, IN_SET(settings.skip_invalid), 0, 0, 0},
    {"set", "unpack", FLAG, IN_SET(settings.unpack), 0, 0, 0},
    {"set", "define", DEFINE, IN_SET(defines), 0, 0, 0},
    {"set", "allow_empty", FLAG, IN_SET(allow_empty), 0, 0, 0},
};
static const struct config_setting *const settings_end = settings + ARRAY_LEN(settings);

void config_init(struct config *config)
{
    *config = (struct config){.log_level = LEVEL_INFO};
    for (const struct config_setting *setting = settings; setting < settings_end; setting++) {
        void *slot = (char *)config + setting->offset;
        assert(!setting->initial || strcmp(setting->section, "set") != 0);
        if (setting->initial && setting->type == FLAG)
            *(bool *)slot = true;
        else if (setting->initial)
            *(uint64_t *)slot = setting->initial;
    }
}

void config_fini(struct config *config)
{
    for (const struct config_setting *setting = settings; setting < settings_end; setting++) {
        if (setting->type == TEXTS || setting->type == ADDRESSES)
            free(((struct strings *)(void *)((char *)config + setting->offset))->items);
    }
    for (size_t i = 0; i < config->set_count; i++) {
        free(config->sets[i].paths.items);
        free(config->sets[i].defines);
    }
    arena_fini(&config->names);
    for (size_t i = 0; i < config->owned.count; i++)
        free((char *)config->owned.items[i]);
    free(config->owned.items);
    free(config->clamd_folders.items);
    free(config->sets);
    free(config->ids.variables);
}

static bool strings_add(struct strings *list, const char *text)
{
    if (!text || !ARRAY_RESERVE(list->items, list->capacity, list->count + 1))
        return false;
    list->items[list->count++] = text;
    return true;
}

/* Joins the two into a string that the configuration owns. NULL when out of memory. */
static const char *keep(struct config *config, const char *prefix, const char *text)
{
    char *copy;
    if (asprintf(&copy, "%s%s", prefix, text) < 0)
        return NULL;
    if (strings_add(&config->owned, copy))
        return copy;
    free(copy);
    return NULL;
}

/* Whether the heading is "set", alone or before a name. */
static bool names_set(const char *section)
{
    return strncasecmp(section, "set", 3) == 0 && strchr(" \t", section[3]);
}

/* Finds the set of this name, or adds it. */
static enum riffle_code open_set(struct config *config, const char *name, struct set_config **set,
                                 struct riffle_error *err)
{
    if (!set_name_is_valid(name))
        return error_set(err, RIFFLE_ERR_SYNTAX, "a set's name is " SET_NAME_RULE ", found '%s'",
                         name);
    size_t index = 0;
    while (index < config->set_count && strcmp(config->sets[index].name, name) != 0)
        index++;
    if (index == config->set_count) {
        name = keep(config, "", name);
        if (!name || !ARRAY_RESERVE(config->sets, config->set_capacity, index + 1))
            return error_nomem(err);
        config->sets[config->set_count++] = (struct set_config){.name = name};
    }
    *set = &config->sets[index];
    return RIFFLE_OK;
}

enum riffle_code config_open_section(struct config *config, const char *section,
                                     struct set_config **set, struct riffle_error *err)
{
    *set = NULL;
    if (names_set(section))
        return open_set(config, section + 3 + strspn(section + 3, " \t"), set, err);
    if (strcasecmp(section, "variables") == 0)
        return RIFFLE_OK;
    char word[32];
    snprintf(word, sizeof word, "%.*s", (int)strcspn(section, " \t"), section);
    struct suggestion guess = {.word = word};
    suggest_offer(&guess, "variables");
    for (const struct config_setting *setting = settings; setting < settings_end; setting++) {
        if (strcasecmp(section, setting->section) == 0)
            return RIFFLE_OK;
        suggest_offer(&guess, setting->section);
    }
    if (guess.nearest)
        return error_set(err, RIFFLE_ERR_SYNTAX, "unknown section [%s]; did you mean [%s%s]?",
                         section, guess.nearest, names_set(guess.nearest) ? " NAME" : "");
    return error_set(err, RIFFLE_ERR_SYNTAX,
                     "unknown section [%s]; expected daemon, log, listen, tls, access, limits, "
                     "ids, variables, eve, packets or set NAME",
                     section);
}

/* Suggests the nearest key, in this section if one is as near as any elsewhere. */
static enum riffle_code refuse_key(const char *section, const char *key, struct riffle_error *err)
{
    struct suggestion here = {.word = key}, anywhere = {.word = key};
    for (const struct config_setting *setting = settings; setting < settings_end; setting++) {
        suggest_offer(strcasecmp(setting->section, section) ? &anywhere : &here, setting->key);
    }
    char where[160] = "before any section";
    if (*section)
        snprintf(where, sizeof where, "in [%s]", section);
    if (here.nearest && (!anywhere.nearest || here.distance <= anywhere.distance))
        return error_set(err, RIFFLE_ERR_SYNTAX, "unknown key '%s' %s; did you mean '%s'?", key,
                         where, here.nearest);
    for (const struct config_setting *setting = settings; setting < settings_end; setting++) {
        if (anywhere.nearest && strcmp(setting->key, anywhere.nearest) == 0)
            return error_set(err, RIFFLE_ERR_SYNTAX,
                             "unknown key '%s' %s; did you mean '%s' in [%s]?", key, where,
                             setting->key, setting->section);
    }
    return error_set(err, RIFFLE_ERR_SYNTAX, "unknown key '%s' %s", key, where);
}

static bool read_level(const char *value, enum log_level *out)
{
    static const char *const names[] = {"error", "warning", "info", "debug"};
    for (size_t i = 0; i < ARRAY_LEN(names); i++) {
        if (strcasecmp(value, names[i]) == 0) {
            *out = (enum log_level)i;
            return true;
        }
    }
    return false;
}

static bool read_format(const char *value, const struct ruleset_format **out)
{
    *out = ruleset_format_named(value);
    return *out;
}

static bool read_scalar(enum setting_type type, const char *value, void *slot)
{
    switch (type) {
    case FLAG:
        return value_flag(value, slot);
    case NUMBER:
        return value_number(value, slot);
    case BYTES:
        return value_bytes(value, slot);
    case DURATION:
        return value_duration(value, slot);
    case MODE:
        return value_mode(value, slot);
    case FORMAT:
        return read_format(value, slot);
    case ENGINE:
        return riffle_engine_from_name(value, slot);
    default:
        assert(type == LEVEL);
        return read_level(value, slot);
    }
}

static enum riffle_code store_scalar(const struct config_setting *setting, const char *value,
                                     void *slot, struct riffle_error *err)
{
    if (!read_scalar(setting->type, value, slot))
        return error_set(err, RIFFLE_ERR_SYNTAX, "'%s' takes %s, found '%s'", setting->key,
                         expectations[setting->type], value);
    if (setting->most && (*(uint64_t *)slot < setting->least || *(uint64_t *)slot > setting->most))
        return error_set(err, RIFFLE_ERR_SYNTAX,
                         "'%s' goes from %" PRIu64 " to %" PRIu64 "%s, found '%s'", setting->key,
                         setting->least, setting->most, setting->type == DURATION ? " ms" : "",
                         value);
    return RIFFLE_OK;
}

static enum riffle_code store_text(struct config *config, enum setting_type type, const char *value,
                                   const char *folder, void *slot, struct riffle_error *err)
{
    struct address address;
    if (type == ADDRESSES && address_parse(value, &address, err) != RIFFLE_OK)
        return err->code;
    bool relative = (type == PATH || type == PATHS) && value[0] != '/';
    const char *kept = keep(config, relative ? folder : "", value);
    if (type == TEXT || type == PATH)
        *(const char **)slot = kept;
    else if (!strings_add(slot, kept))
        kept = NULL;
    return kept ? RIFFLE_OK : error_nomem(err);
}

static enum riffle_code add_variable(struct config *config, const char *name, const char *value,
                                     struct riffle_error *err)
{
    struct ids_config *ids = &config->ids;
    struct ids_variable variable = {keep(config, "", name + (name[0] == '$')),
                                    keep(config, "", value)};
    if (!variable.name || !variable.value ||
        !ARRAY_RESERVE(ids->variables, ids->variable_capacity, ids->variable_count + 1))
        return error_nomem(err);
    ids->variables[ids->variable_count++] = variable;
    return RIFFLE_OK;
}

static enum riffle_code add_define(struct config *config, struct set_config *set, const char *text,
                                   struct riffle_error *err)
{
    size_t count = set->settings.define_count;
    const char *kept = keep(config, "", text);
    if (!kept || !ARRAY_RESERVE(set->defines, set->define_capacity, count + 1))
        return error_nomem(err);
    set->settings.defines = set->defines;
    if (yara_define_parse(kept, &config->names, &set->defines[count], err))
        return err->code;
    set->settings.define_count++;
    return RIFFLE_OK;
}

enum riffle_code config_apply(struct config *config, const char *section, const char *key,
                              const char *value, const char *folder, struct riffle_error *err)
{
    assert(!*folder || folder[strlen(folder) - 1] == '/');
    struct set_config *set = NULL;
    if (*section && config_open_section(config, section, &set, err) != RIFFLE_OK)
        return err->code;
    if (strcasecmp(section, "variables") == 0)
        return add_variable(config, key, value, err);
    section = set ? "set" : section;
    for (const struct config_setting *setting = settings; setting < settings_end; setting++) {
        if (strcasecmp(setting->section, section) != 0 || strcasecmp(setting->key, key) != 0)
            continue;
        void *slot = (set ? (char *)set : (char *)config) + setting->offset;
        if (!*value)
            return error_set(err, RIFFLE_ERR_SYNTAX, "'%s' has no value", key);
        if (set && setting->type == DEFINE)
            return add_define(config, set, value, err);
        if (setting->type >= TEXT && setting->type <= ADDRESSES)
            return store_text(config, setting->type, value, folder, slot, err);
        return store_scalar(setting, value, slot, err);
    }
    return refuse_key(section, key, err);
}

/* The first pair of settings that do not fit together, as a message, or NULL. */
static const char *find_conflict(const struct config *config)
{
    if (!config->certificate != !config->key)
        return "[tls] needs both 'certificate' and 'key'";
    if (config->client_ca && !config->certificate)
        return "'client_ca' needs 'certificate' and 'key' in [tls]";
    if ((config->admins.names.count || config->scanners.names.count) && !config->client_ca)
        return "'admin_name' and 'scan_name' need 'client_ca' in [tls]";
    if (config->ids.eve_listen.count && !config->ids.eve_alerts)
        return "[eve] needs 'alerts', the file that alerts go to";
    if (config->packets.listen.count && !config->packets.alerts)
        return "[packets] needs 'alerts', the file that alerts go to";
    return NULL;
}

enum riffle_code config_finish(struct config *config, struct riffle_error *err)
{
    if (!config->set_count && config_apply(config, "set default", "builtin", "yes", "", err))
        return err->code;
    for (size_t i = 0; i < config->set_count; i++) {
        const struct set_config *set = &config->sets[i];
        if (!set->paths.count && !set->builtin) {
            error_set(err, RIFFLE_ERR_SYNTAX, "[set %s] needs a 'path'", set->name);
            error_locate(err, config->file, set->line, 0);
            return err->code;
        }
    }
    const char *conflict = find_conflict(config);
    if (!conflict)
        return RIFFLE_OK;
    error_set(err, RIFFLE_ERR_SYNTAX, "%s", conflict);
    error_locate(err, config->file, 0, 0);
    return err->code;
}
