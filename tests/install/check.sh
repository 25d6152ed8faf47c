#!/usr/bin/env bash
# Checks the two ways to install riffle, each from a fresh clone and in a temporary folder:
# `meson install`, and the Debian packages, which must also pass lintian. Each must run a daemon,
# scan through it and build the C example with the clone gone. Nothing is installed on the system.
#
# Usage: tests/install/check.sh [meson|debian|both] [GIT_URL]     (default: both, this repository)
# The packages need debhelper and lintian, beside what `./dev build` installs.
set -euo pipefail
what=${1:-both}
url=${2:-file://$(git -C "$(dirname "$0")" rev-parse --show-toplevel)}
work=$(mktemp -d)
daemon=
trap '[[ -z $daemon ]] || kill "$daemon"; rm -rf "$work"' EXIT
cd "$work"

die() {
    echo "check.sh: $*" >&2
    exit 1
}

quietly() {
    "$@" >"$work/log" 2>&1 || die "'$*' failed: $(tail -n 40 "$work/log")"
}

# Runs a scan, which must exit with 1 and print the given text.
expect_match() {
    local wanted=$1 output status=0
    shift
    output=$("$@") || status=$?
    ((status == 1)) || die "'$*' exited with $status"
    grep -qF -- "$wanted" <<<"$output" || die "'$*' printed no '$wanted': $output"
}

check_daemon() {
    local prefix=$1 config=$2
    export RIFFLE_SOCKET=$work/riffle.sock
    "$prefix/bin/riffled" --config "$config" 2>daemon.log &
    daemon=$!
    until "$prefix/bin/riffle" stats >/dev/null 2>&1; do
        kill -0 "$daemon" 2>/dev/null || die "riffled did not start: $(cat daemon.log)"
        sleep 0.05
    done
    expect_match '"rule":' "$prefix/bin/riffle" scan --json "$prefix/share/riffle/sample.txt"
    kill "$daemon"
    wait "$daemon" || die "riffled did not stop cleanly: $(cat daemon.log)"
    daemon=
}

check_library() {
    local prefix=$1 pc libdir flags
    pc=$(find "$prefix" -name riffle.pc)
    libdir=${pc%/pkgconfig/*}
    read -ra flags < <(pkg-config --define-variable=prefix="$prefix" --cflags --libs "$pc")
    quietly cc -Wall -Wextra -Werror scan_file.c "${flags[@]}" -o scan_file
    expect_match 'rule 2 ends at 4' env LD_LIBRARY_PATH="$libdir" ./scan_file words.txt <input
}

check_extras() {
    local prefix=$1 page offered
    for page in man1/riffle.1 man8/riffled.8 man5/riffled.conf.5; do
        zgrep -q '^\.SH NAME' "$prefix/share/man/$page"* || die "there is no manual page $page"
    done
    offered=$(bash -c 'source "$1/share/bash-completion/completions/riffle"
        COMP_WORDS=(riffle scan --rul) COMP_CWORD=2
        _riffle "$1/bin/riffle" --rul scan && echo "${COMPREPLY[*]}"' - "$prefix")
    [[ $offered == --rules ]] || die "completion offered '$offered' for 'riffle scan --rul'"
}

check_installed() {
    local prefix=$1 config=$2
    cp source/examples/scan_file.c .
    rm -rf source
    printf 'he\nshe\n' >words.txt
    printf ushers >input
    expect_match '"rule":"2","end":4' "$prefix/bin/riffle" scan --json --rules words.txt input
    check_daemon "$prefix" "$config"
    check_library "$prefix"
    check_extras "$prefix"
}

check_meson() {
    git clone -q "$url" source
    quietly meson setup source/build source --prefix "$work/prefix" -Dtests=disabled
    quietly meson install -C source/build
    echo '# Edited.' >>prefix/etc/riffle/riffled.conf
    quietly meson install -C source/build
    grep -qx '# Edited.' prefix/etc/riffle/riffled.conf || die "a second install replaced riffled.conf"
    grep -q "^ExecReload=+$work/prefix/bin/riffle " prefix/lib/systemd/system/riffled.service ||
        die "the unit does not follow the prefix"
    check_installed "$work/prefix" "$work/prefix/etc/riffle/riffled.conf"
    echo "meson install: ok"
}

check_debian() {
    git clone -q "$url" source
    quietly env -C source dpkg-buildpackage --build=binary --no-sign
    lintian --allow-root --fail-on error ./*.changes
    for package in ./*.deb; do
        dpkg-deb --extract "$package" root
    done
    grep -qx 'ExecStart=/usr/bin/riffled --config /etc/riffle/riffled.conf' \
        root/lib/systemd/system/riffled.service || die "the unit does not start the packaged daemon"
    check_installed "$work/root/usr" "$work/root/etc/riffle/riffled.conf"
    echo "Debian packages: ok"
}

case $what in
meson) check_meson ;;
debian) check_debian ;;
both)
    check_meson
    check_debian
    ;;
*) die "expected meson, debian or both, found '$what'" ;;
esac
