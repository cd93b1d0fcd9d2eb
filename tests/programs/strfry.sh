#!/bin/sh
# Stands in for `strfry scan` and `strfry delete`, on the events in ./db.jsonl. It fails while ./broken exists.
# A scan ignores its filter, so whatever is spared was spared by charter.
echo "$*" >>calls
if [ -e broken ]; then
    echo "the database is locked" >&2
    echo "[main thread ]INFO| atexit" >&2
    exit 1
fi
touch db.jsonl
if [ "$1" = scan ]; then
    cat db.jsonl
else
    echo "$3" | grep -oE '[0-9a-f]{64}' | sed 's/.*/"id":"&"/' | grep -vFf - db.jsonl >"db.$$"
    mv "db.$$" db.jsonl
fi
