#!/bin/sh
# The last step of `meson install`. It never replaces a file that an operator may have edited.
#
# Usage: after-install.sh SYSUSERS_FILE [SOURCE TARGET]...
set -eu
users=$1
shift
while [ $# -gt 0 ]; do
    target=${DESTDIR:-}$2
    if [ -e "$target" ] || [ -L "$target" ]; then
        cmp -s "$1" "$target" || echo "Keeping $target, which differs from $1"
    else
        install -D -m 644 "$1" "$target"
    fi
    shift 2
done

# Only these two folders hold units that systemd runs. The variable hides a running service's
# dynamic user of the same name, which would otherwise count as the one to make.
case ${DESTDIR:-}$users in
/usr/lib/* | /usr/local/lib/*)
    if [ "$(id -u)" = 0 ] && command -v systemd-sysusers >/dev/null; then
        SYSTEMD_NSS_DYNAMIC_BYPASS=1 systemd-sysusers "$users"
    fi
    ;;
esac
