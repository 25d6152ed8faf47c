#!/usr/bin/env bash
# Runs the README's two commands, `./dev run` and `./dev test`, on a fresh clone in a minimal
# Debian 13 root. Nothing is installed on the host.
#
# Usage, as root: tests/install/debian13.sh [ROOT]
# ROOT is made with debootstrap if it does not exist, and is kept for the next run. Without it, a
# temporary one is used. RELEASE names another release.
set -euo pipefail
repository=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
root=${1:-$work/root}

if [[ ! -d $root ]]; then
    debootstrap --variant=minbase "${RELEASE:-trixie}" "$root" >"$work/log"
    cp /etc/hosts "$root/etc/"
fi
rm -rf "$root/srv/riffle"
git clone -q "file://$repository" "$root/srv/riffle"

# The mounts belong to a namespace of their own, and end with it.
# shellcheck disable=SC2016
unshare --mount sh -ec '
    mount -t proc proc "$1/proc"
    mount --rbind /dev "$1/dev"
    mount --rbind /sys "$1/sys"
    exec chroot "$1" env -i HOME=/root LANG=C.UTF-8 PATH=/usr/sbin:/usr/bin \
        sh -ec "cd /srv/riffle; ./dev run; ./dev test"' - "$root" | cat
echo "$(sed -n 's/^PRETTY_NAME=//p' "$root/etc/os-release" | tr -d '"'): ok"
