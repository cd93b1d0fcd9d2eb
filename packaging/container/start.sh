#!/bin/sh
# Runs strfry, and beside it `charter serve`, which keeps the console up. If either ends, the container ends.
# They share one container because LMDB tells the users of strfry's database apart by their process ids.
set -u
[ "${1:-}" = relay ] || exec /app/strfry "$@"

status=1
trap 'status=0' TERM INT
/app/strfry "$@" &
strfry=$!
charter serve &
charter=$!

while [ "$status" = 1 ] && kill -0 "$strfry" && kill -0 "$charter"; do
    sleep 1
done 2>/dev/null
kill "$strfry" "$charter" 2>/dev/null
wait
exit "$status"
