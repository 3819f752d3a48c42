#!/bin/sh
# Installs the Debian packages that `pytest -m cluster` needs. The tests start their own daemons, so none is started here.
set -eu

missing=""
for package in iproute2 munge openssh-client openssh-server openssl shellcheck slurm-client slurmctld slurmd util-linux; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
done
[ -n "$missing" ] || exit 0
if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
    echo "The cluster tests need root on Debian or Ubuntu, to install:$missing" >&2
    exit 1
fi

# A package starts its daemon, on every interface, unless this file forbids it.
policy=/usr/sbin/policy-rc.d
if [ ! -e "$policy" ]; then
    trap 'rm -f "$policy"' EXIT
    printf '#!/bin/sh\nexit 101\n' >"$policy"
    chmod +x "$policy"
fi
apt-get update -qq
# shellcheck disable=SC2086
DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $missing

# Nor should the daemons that were installed just now start at the next boot.
for package in $missing; do
    case "$package" in
    openssh-server) service=ssh ;;
    munge | slurmctld | slurmd) service=$package ;;
    *) continue ;;
    esac
    systemctl disable "$service" >/dev/null 2>&1 || true
done
