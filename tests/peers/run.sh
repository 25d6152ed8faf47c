#!/usr/bin/env bash
# Runs real clients of clamd and of ICAP against build/riffled, on loopback. It is not part of CI,
# and installs no Debian package, because these start servers when they are installed.
set -euo pipefail
cd "$(dirname "$0")/../.."
PATH=$PATH:/usr/sbin
for program in rspamd rspamc squid c-icap-client; do
    command -v "$program" >/dev/null ||
        { echo "This needs the packages rspamd, squid and c-icap." >&2 && exit 2; }
done
[[ -n ${RIFFLE_BUILD:-} ]] || ./dev build
[[ -d build-tools/peers ]] ||
    /usr/bin/python3 -m pip -q install --target build-tools/peers clamd==1.0.2 'setuptools<80'
PYTHONPATH=build-tools/peers exec /usr/bin/python3 -m pytest -q -p no:cacheprovider \
    -o python_files='peer_*.py' tests/peers "$@"
