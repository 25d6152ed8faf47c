/* Parses addresses, and chooses the default socket in the same way for the daemon and its
 * clients. */
#include "proto/address.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/base/error.h"

static enum riffle_code from_path(const char *path, struct address *out, struct riffle_error *err)
{
    size_t len = strlen(path);
    if (len == 0 || len >= sizeof out->local.sun_path)
        return error_set(err, RIFFLE_ERR_ARGUMENT,
                         "a socket's path takes 1 to %zu bytes, found %zu in '%s'",
                         sizeof out->local.sun_path - 1, len, path);
    *out = (struct address){.kind = ADDRESS_UNIX, .local.sun_family = AF_UNIX};
    memcpy(out->local.sun_path, path, len + 1);
    snprintf(out->text, sizeof out->text, "unix:%s", out->local.sun_path);
    return RIFFLE_OK;
}

static bool is_port(const char *text)
{
    size_t digits = strspn(text, "0123456789");
    return digits >= 1 && digits <= 5 && !text[digits] && strtol(text, NULL, 10) <= 65535;
}

enum riffle_code address_parse(const char *text, struct address *out, struct riffle_error *err)
{
    if (strncmp(text, "unix:", 5) == 0)
        return from_path(text + 5, out, err);
    bool tls = strncmp(text, "tls:", 4) == 0;
    if (!tls && strncmp(text, "tcp:", 4) != 0)
        return error_set(err, RIFFLE_ERR_ARGUMENT,
                         "expected unix:PATH, tcp:HOST:PORT or tls:HOST:PORT, found '%s'", text);

    const char *host = text + 4, *colon = strrchr(host, ':');
    if (!colon || !is_port(colon + 1))
        return error_set(err, RIFFLE_ERR_ARGUMENT,
                         "expected HOST:PORT with a port from 0 to 65535, found '%s'", text);
    size_t len = (size_t)(colon - host);
    if (len >= 2 && host[0] == '[' && host[len - 1] == ']') {
        host++;
        len -= 2;
    }
    if (len == 0 || len >= sizeof out->host)
        return error_set(err, RIFFLE_ERR_ARGUMENT,
                         "expected a host such as 127.0.0.1 or [::1] in '%s'", text);
    *out = (struct address){.kind = tls ? ADDRESS_TLS : ADDRESS_TCP};
    memcpy(out->host, host, len);
    snprintf(out->port, sizeof out->port, "%s", colon + 1);
    snprintf(out->text, sizeof out->text, "%s", text);
    return RIFFLE_OK;
}

static const char *chosen_socket(void)
{
    const char *chosen = getenv("RIFFLE_SOCKET");
    return chosen && *chosen ? chosen : NULL;
}

static void default_folder(char *out, size_t size)
{
    const char *runtime = getenv("XDG_RUNTIME_DIR");
    if (geteuid() == 0)
        snprintf(out, size, "/run/riffle");
    else if (runtime && runtime[0] == '/' && access(runtime, W_OK) == 0)
        snprintf(out, size, "%s/riffle", runtime);
    else
        snprintf(out, size, "/tmp/riffle-%u", (unsigned)geteuid());
}

/* Whether the folder belongs to this user. Anyone can make a folder in /tmp, and would then
 * receive the bytes that this user scans. */
static bool is_ours(const char *folder)
{
    struct stat status;
    return lstat(folder, &status) == 0 && S_ISDIR(status.st_mode) &&
           (status.st_uid == geteuid() || geteuid() == 0);
}

enum riffle_code address_default_listen(bool prepare, struct address *out, struct riffle_error *err)
{
    const char *chosen = chosen_socket();
    if (chosen) {
        bool scheme = !strncmp(chosen, "unix:", 5) || !strncmp(chosen, "tcp:", 4) ||
                      !strncmp(chosen, "tls:", 4);
        return scheme ? address_parse(chosen, out, err) : from_path(chosen, out, err);
    }
    char folder[PATH_MAX], path[PATH_MAX + 16];
    default_folder(folder, sizeof folder);
    if (prepare && mkdir(folder, geteuid() == 0 ? 0755 : 0700) != 0 && errno != EEXIST)
        return error_set(err, RIFFLE_ERR_IO, "cannot make %s: %s", folder, strerror(errno));
    if (access(folder, F_OK) == 0 && !is_ours(folder))
        return error_set(err, RIFFLE_ERR_IO, "%s is not this user's folder; set RIFFLE_SOCKET",
                         folder);
    snprintf(path, sizeof path, "%s/riffled.sock", folder);
    return from_path(path, out, err);
}

enum riffle_code address_default_connect(struct address *out, struct riffle_error *err)
{
    enum riffle_code rc = address_default_listen(false, out, err);
    bool found = rc == RIFFLE_OK && access(out->local.sun_path, F_OK) == 0;
    if (!found && !chosen_socket() && access(ADDRESS_SYSTEM_SOCKET, F_OK) == 0)
        return from_path(ADDRESS_SYSTEM_SOCKET, out, err);
    return rc;
}
