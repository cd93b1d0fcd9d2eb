#!/bin/sh
# A hook that records every action, refuses what mentions "forbidden", and dies of "fatal".
while read -r line; do
    printf '%s\n' "$line" >>"$0.seen"
    id=${line##*\"msgId\":}
    case $line in
    '"getactions"') echo '["connect","disconnect","sub","unsub","eose","event","notice","error"]' ;;
    *fatal*'"msgId"'*) exit 1 ;;
    *forbidden*'"msgId"'*) echo "{\"accept\":false,\"reason\":\"not here\",\"msgId\":$id" ;;
    *'"msgId"'*) echo '{"accept":true}' ;;
    esac
done
