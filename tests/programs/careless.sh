#!/bin/sh
# A script that refuses spam, and gives as the id whatever $ID holds.
while read -r line; do
    case $line in
    *'"content":"spam"'*) action=REJECT ;;
    *'"content":"shadow"'*) action=shadowReject ;;
    *) action=accept ;;
    esac
    printf '{%s"action":"%s","msg":"no"}\n' "$ID" "$action"
done
