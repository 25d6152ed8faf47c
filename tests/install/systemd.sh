#!/usr/bin/env bash
# Boots a Debian root under a real systemd, in a container without a network, and runs
# systemd_trial.py in it on riffle's package. The container's changes go to a copy of the root.
#
# Usage, as root: tests/install/systemd.sh ROOT PACKAGE [EARLIER_PACKAGE]
#   ROOT             is made with debootstrap if it does not exist; RELEASE is trixie by default
#   EARLIER_PACKAGE  is installed and started first, so that the trial begins with an upgrade
# It needs debootstrap and systemd-container, and takes about two minutes.
set -euo pipefail
(($# == 2 || $# == 3)) || {
    sed -n 's/^# \?//; 5,8p' "$0" >&2
    exit 2
}
root=$1 packages=("${@:2}")
work=$(mktemp -d)
container=

finish() {
    [[ -z $container ]] || { kill "$container" && wait "$container"; } || true
    rm -rf --one-file-system "$work"
}
trap finish EXIT

[[ -d $root ]] || debootstrap --variant=minbase "${RELEASE:-trixie}" "$root" >"$work/log"
needs=(systemd-sysv libnss-systemd dbus logrotate python3)
for package in "${packages[@]}"; do
    needs+=("$(dpkg-deb --field "$package" Depends)")
done
DEBIAN_FRONTEND=noninteractive chroot "$root" \
    apt-get -qq satisfy --no-install-recommends "${needs[@]}" >"$work/log" 2>&1 || {
    cat "$work/log" >&2
    exit 2
}

cp -a "$root" "$work/root"
cp "$(dirname "$0")/systemd_trial.py" "$work/root/srv/"
cp "${packages[0]}" "$work/root/srv/new.deb"
[[ -z ${packages[1]:-} ]] || cp "${packages[1]}" "$work/root/srv/earlier.deb"

unshare --mount systemd-nspawn --quiet --boot --directory "$work/root" --machine "riffle-trial-$$" \
    --private-network --register=no --keep-unit --console=passive </dev/null >"$work/log" 2>&1 &
container=$!
until init=$(pgrep --exact --parent "$container" systemd) &&
    [[ -S /proc/$init/root/run/systemd/private ]]; do
    kill -0 "$container" 2>/dev/null || {
        cat "$work/log" >&2
        exit 2
    }
    sleep 0.2
done
nsenter --target "$init" --all env -i PATH=/usr/sbin:/usr/bin:/sbin:/bin \
    python3 -u /srv/systemd_trial.py
