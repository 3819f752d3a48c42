#!/bin/sh
# Makes a certificate authority for one cluster, and a certificate for each of its three roles.
#
#   make-certificates.sh FOLDER [DAYS]
set -eu

folder=${1:?usage: make-certificates.sh FOLDER [DAYS]}
days=${2:-365}
umask 077
mkdir -p -- "$folder"
cd -- "$folder"
for name in ca scheduler worker client; do
    if [ -e "$name.pem" ] || [ -e "$name.key" ]; then
        echo "$folder holds certificates already, and a cluster may be using them. Give another folder." >&2
        exit 2
    fi
done

# issue NAME [OPTION...] writes NAME.key and NAME.pem. No system-wide setting adds extensions.
issue() {
    name=$1
    shift
    openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out "$name.key"
    openssl req -x509 -new -config /dev/null -key "$name.key" -subj "/CN=distcorr $name" -days "$days" \
        -out "$name.pem" "$@"
}

issue ca -addext basicConstraints=critical,CA:TRUE,pathlen:0 -addext keyUsage=critical,keyCertSign
for role in scheduler worker client; do
    # Schedulers and workers both accept connections and open them. A client only opens them.
    [ "$role" = client ] && uses=clientAuth || uses=serverAuth,clientAuth
    issue "$role" -CA ca.pem -CAkey ca.key -addext basicConstraints=critical,CA:FALSE \
        -addext keyUsage=critical,digitalSignature -addext "extendedKeyUsage=$uses"
done
echo "Wrote $folder. Each machine needs ca.pem and its own role's two files. Keep ca.key off the cluster." >&2
