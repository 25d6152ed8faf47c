/* Users and groups are looked up once, at the start, and a peer's rights once for each connection.
 */
#include "daemon/net/access.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "config/value.h"
#include "core/base/error.h"
#include "daemon/net/tls.h"
#include "daemon/runtime/log.h"

static enum riffle_code look_up(const char *name, bool is_group, id_t *out,
                                struct riffle_error *err)
{
    const struct group *group = is_group ? getgrnam(name) : NULL;
    const struct passwd *user = is_group ? NULL : getpwnam(name);
    uint64_t number;
    if (group || user)
        *out = group ? group->gr_gid : user->pw_uid;
    else if (value_number(name, &number) && number < UINT32_MAX)
        *out = (id_t)number;
    else
        return error_set(err, RIFFLE_ERR_ARGUMENT, "there is no %s '%s'",
                         is_group ? "group" : "user", name);
    return RIFFLE_OK;
}

static enum riffle_code look_up_all(const struct strings *names, bool are_groups, id_t **out,
                                    struct riffle_error *err)
{
    *out = calloc(names->count + 1, sizeof **out);
    enum riffle_code rc = *out ? RIFFLE_OK : error_nomem(err);
    for (size_t i = 0; i < names->count && rc == RIFFLE_OK; i++)
        rc = look_up(names->items[i], are_groups, &(*out)[i], err);
    return rc;
}

static void warn_of_wildcards(const struct strings *names)
{
    for (size_t i = 0; i < names->count; i++) {
        if (names->items[i][0] == '.')
            log_write(LEVEL_WARNING, "[access] '%s' grants nothing; list each whole name",
                      names->items[i]);
    }
}

enum riffle_code access_init(struct access *access, const struct config *config,
                             struct riffle_error *err)
{
    *access = (struct access){.scanners.grant = &config->scanners, .admins.grant = &config->admins};
    id_t group = (id_t)-1;
    bool failed = look_up_all(&config->scanners.users, false, &access->scanners.users, err) ||
                  look_up_all(&config->scanners.groups, true, &access->scanners.groups, err) ||
                  look_up_all(&config->admins.users, false, &access->admins.users, err) ||
                  look_up_all(&config->admins.groups, true, &access->admins.groups, err) ||
                  (config->socket_group && look_up(config->socket_group, true, &group, err));
    access->socket_group = group;
    warn_of_wildcards(&config->scanners.names);
    warn_of_wildcards(&config->admins.names);
    if (failed)
        error_locate(err, config->file, 0, 0);
    return failed ? err->code : RIFFLE_OK;
}

void access_fini(struct access *access)
{
    free(access->scanners.users);
    free(access->scanners.groups);
    free(access->admins.users);
    free(access->admins.groups);
}

static bool includes(const id_t *ids, size_t count, id_t id)
{
    for (size_t i = 0; i < count; i++) {
        if (ids[i] == id)
            return true;
    }
    return false;
}

static bool in_further_group(const struct access_list *list, int fd)
{
    socklen_t size = 0;
    if (getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, NULL, &size) == 0 || errno != ERANGE)
        return false;
    gid_t *groups = malloc(size);
    bool found = false;
    if (groups && getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, groups, &size) == 0) {
        for (size_t i = 0; i < size / sizeof *groups; i++)
            found |= includes(list->groups, list->grant->groups.count, groups[i]);
    }
    free(groups);
    return found;
}

static bool holds(const struct access_list *list, int fd, const struct ucred *peer)
{
    const struct grant *grant = list->grant;
    return includes(list->users, grant->users.count, peer->uid) ||
           includes(list->groups, grant->groups.count, peer->gid) ||
           (grant->groups.count && in_further_group(list, fd));
}

unsigned access_rights(const struct access *access, int fd, const SSL *ssl)
{
    const struct grant *scanners = access->scanners.grant;
    bool open = !scanners->users.count && !scanners->groups.count && !scanners->names.count;
    bool scans = false, administers = false;
    int domain = AF_UNSPEC;
    struct ucred peer;
    socklen_t domain_size = sizeof domain, peer_size = sizeof peer;
    getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &domain, &domain_size);
    if (ssl) {
        scans = tls_peer_is_named(ssl, &scanners->names);
        administers = tls_peer_is_named(ssl, &access->admins.grant->names);
    } else if (domain == AF_UNIX &&
               getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &peer_size) == 0) {
        bool trusted = peer.uid == 0 || peer.uid == geteuid();
        scans = trusted || holds(&access->scanners, fd, &peer);
        administers = trusted || holds(&access->admins, fd, &peer);
    }
    return (open || scans ? RIGHT_SCAN : 0) | (administers ? RIGHT_ADMIN : 0);
}
