#!/bin/sh
# Starts a Dask scheduler, or workers of one core each, in the foreground.
#
#   start.sh scheduler HOST:PORT [DASK OPTION...]    listens on HOST
#   start.sh worker HOST:PORT [DASK OPTION...]       joins that scheduler; add --nworkers N for more than one
#
# DISTCORR_TLS         the folder from make-certificates.sh; needed for any HOST but loopback
# DISTCORR_INSECURE=1  goes beyond loopback without it
# PYTHON               the interpreter that has distcorr (python3)
set -eu

refuse() {
    echo "$1" >&2
    exit 2
}

case "${1:-} ${2:-}" in
"scheduler "*://* | "worker "*://*) refuse "Give HOST:PORT alone. DISTCORR_TLS decides the protocol." ;;
"scheduler "?*:?* | "worker "?*:?*) ;;
*) refuse "usage: start.sh scheduler|worker HOST:PORT [DASK OPTION...]" ;;
esac
role=$1
host=${2%:*}
port=${2##*:}
shift 2

case $host in
127.0.0.1 | localhost) loopback=1 ;;
*) loopback= ;;
esac

if [ -n "${DISTCORR_TLS:-}" ]; then
    protocol=tls
    export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
    set -- --tls-ca-file "$DISTCORR_TLS/ca.pem" --tls-cert "$DISTCORR_TLS/$role.pem" \
        --tls-key "$DISTCORR_TLS/$role.key" "$@"
elif [ -n "$loopback" ] || [ "${DISTCORR_INSECURE:-}" = 1 ]; then
    protocol=tcp
else
    refuse "$host is beyond loopback, and whoever reaches a cluster without TLS can run code on it.
Set DISTCORR_TLS to a folder from make-certificates.sh, or on a network that you trust set DISTCORR_INSECURE=1."
fi

# Both roles serve web pages with no authentication, so those stay on loopback.
if [ "$role" = scheduler ]; then
    set -- scheduler --protocol "$protocol" --host "$host" --port "$port" --dashboard-address 127.0.0.1:8787 "$@"
else
    # Unless it is given a host, a worker listens on every interface.
    [ -z "$loopback" ] || set -- --host 127.0.0.1 "$@"
    set -- worker "$protocol://$host:$port" --nthreads 1 --dashboard-address 127.0.0.1:0 "$@"
fi
exec "${PYTHON:-python3}" -m dask "$@"
