#!/bin/sh
# Runs a job into FOLDER/DATE.zarr, resuming it after a failure. Then it checks the store, writes DATE.html,
# and writes what moved since the last good night to DATE.diff.txt. DATE.json says how the run ended.
#
#   nightly.sh JOB FOLDER [OPTION OF `distcorr run`...]
#
# @DATE@ in an option stands for the date, as in --set market.valuation=@DATE@.
#
# DISTCORR  the command (distcorr)
# NIGHT     the date in the names (today)
# TRIES     runs before it gives up (3)
# PAUSE     seconds between them (70, which outlasts a dead run's lease)
set -eu

job=${1:?usage: nightly.sh JOB FOLDER [OPTION...]}
folder=${2:?usage: nightly.sh JOB FOLDER [OPTION...]}
shift 2
distcorr=${DISTCORR:-distcorr}
night=${NIGHT:-$(date +%F)}
store=$folder/$night.zarr
mkdir -p -- "$folder"
for option; do
    shift
    set -- "$@" "$(printf '%s\n' "$option" | sed "s/@DATE@/$night/g")"
done

try=1
while :; do
    status=0
    "$distcorr" run "$job" --out "$store" --summary "$folder/$night.json" "$@" || status=$?
    case $status in
    0) break ;;
    1 | 137) [ "$try" -lt "${TRIES:-3}" ] || exit "$status" ;; # Failed, or killed for want of memory.
    *) exit "$status" ;;                                        # Bad input, or stopped on purpose.
    esac
    try=$((try + 1))
    sleep "${PAUSE:-70}"
done

"$distcorr" verify "$store"
"$distcorr" report "$store" --out "$folder/$night.html"
if [ -e "$folder/latest" ] && [ "$(readlink "$folder/latest")" != "$night.zarr" ]; then
    "$distcorr" diff "$folder/$(readlink "$folder/latest")" "$store" >"$folder/$night.diff.txt"
fi
ln -sfn "$night.zarr" "$folder/latest"
