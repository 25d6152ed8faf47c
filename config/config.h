/* riffled's settings. They are read before any thread starts, and do not change after. */
#ifndef RIFFLE_CONFIG_CONFIG_H
#define RIFFLE_CONFIG_CONFIG_H
#include "core/base/arena.h"
#include "core/ruleset/ruleset.h"
#include "core/unpack/unpack.h"

/* The values of a key that may be repeated. */
struct strings {
    const char **items;
    size_t count, capacity;
};

/* A [set NAME] section. */
struct set_config {
    const char *name;
    struct strings paths;
    struct ruleset_settings settings;
    struct yara_define *defines; /* Owns the list in `settings`. */
    size_t define_capacity;
    bool builtin;     /* The built-in rules come before those of the paths. */
    bool allow_empty; /* A reload may empty a file that held rules. */
    unsigned line;    /* In the configuration file, or 0 once a flag has named the set. */
};

/* Who has a right. Users and groups count on Unix sockets, and certificates' names over TLS. */
struct grant {
    struct strings users, groups, names;
};

/* The [limits] section. A timeout of 0 is none. */
struct limits {
    uint64_t max_line, max_payload, max_batch, max_matches, max_streams, max_connections;
    uint64_t max_buffered, max_sets, max_rule_size, max_nesting, max_compile_memory;
    uint64_t scan_timeout_ms, idle_timeout_ms, stall_timeout_ms, drain_timeout_ms;
    uint64_t stuck_timeout_ms;
};

/* The sections [ids], [variables] and [eve]. */
struct ids_config {
    const char *classification, *thresholds, *suricata_yaml;
    struct ids_variable *variables;
    size_t variable_count, variable_capacity;
    uint64_t max_entries, flow_timeout_ms, work_limit, pcre_limit;
    struct strings eve_listen;
    const char *eve_set, *eve_alerts;
};

/* The [packets] section. */
struct packets_config {
    struct strings listen;
    const char *set, *alerts;
    uint64_t max_feeds, max_flows, max_memory, stream_depth, body_limit;
    bool midstream;
};

enum log_level {
    LEVEL_ERROR,
    LEVEL_WARNING,
    LEVEL_INFO,
    LEVEL_DEBUG,
};

/* config/riffled.conf describes each key. */
struct config {
    uint64_t workers; /* 0: one for each CPU. */
    bool watch, map_files;
    uint64_t watch_interval_ms;
    enum log_level log_level;

    struct strings listen, http, clamd, icap;
    uint64_t socket_mode;
    const char *socket_group;
    bool allow_plain_tcp;

    struct strings clamd_folders;
    bool icap_allows_incomplete;

    const char *certificate, *key, *client_ca;
    bool require_client_certificate;
    struct grant scanners, admins;

    struct set_config *sets;
    size_t set_count, set_capacity;
    struct limits limits;
    struct unpack_limits unpack;
    struct ids_config ids;
    struct packets_config packets;

    const char *file;     /* The configuration file, or NULL. */
    struct arena names;   /* Those of the sets' external variables. */
    struct strings owned; /* Every string above. */
};

/* Fills in the defaults. */
void config_init(struct config *config);
void config_fini(struct config *config);

/* Reads an INI file. Relative paths in it start at its folder. */
RIFFLE_MUST_USE enum riffle_code config_read(struct config *config, const char *path,
                                             struct riffle_error *err);

/* Applies one `key = value` of a section, such as "limits" or "set words". A key that may be
 * repeated adds to its list. `folder` is where relative paths start, and is empty or ends in '/'.
 */
RIFFLE_MUST_USE enum riffle_code config_apply(struct config *config, const char *section,
                                              const char *key, const char *value,
                                              const char *folder, struct riffle_error *err);

/* Checks a section's heading. For "set NAME" it adds the set if it is new, and gives it in *set. */
RIFFLE_MUST_USE enum riffle_code config_open_section(struct config *config, const char *section,
                                                     struct set_config **set,
                                                     struct riffle_error *err);

/* Checks the settings against each other, and adds the built-in set if there is no other. */
RIFFLE_MUST_USE enum riffle_code config_finish(struct config *config, struct riffle_error *err);

/* config/default.json, terminated. */
extern const uint8_t config_builtin_rules[];
#endif
