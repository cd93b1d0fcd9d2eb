#!/bin/sh
# Stands in for `strfry scan`, `delete` and `import`, on the events in ./db.jsonl, or in the file that --db= names.
# It fails while ./broken exists, and only deleting does while ./read-only exists.
# A scan ignores its filter, so whatever is spared was spared by charter. An import skips lines that ./refused matches.
db=db.jsonl
case $1 in --db=*)
    db=${1#--db=}
    shift
    ;;
esac
echo "$*" >>calls
if [ -e broken ] || { [ -e read-only ] && [ "$1" = delete ]; }; then
    echo "the database is locked" >&2
    echo "[main thread ]INFO| atexit" >&2
    exit 1
fi
touch "$db" refused
# As in strfry, one run changes the events at a time.
exec 9>db.lock
flock 9
case $1 in
scan) cat "$db" ;;
delete)
    echo "$3" | grep -oiE '[0-9a-f]{64}' | sed 's/.*/"id":"&"/' | grep -viFf - "$db" >"db.$$"
    mv "db.$$" "$db"
    ;;
import)
    grep -vFf refused | cat "$db" - | awk '!seen[$0]++' >"db.$$"
    mv "db.$$" "$db"
    ;;
esac
