#!/bin/sh
# A script in ORLY's protocol that does what each event's content says.
echo "started as $$" >&2
while read -r line; do
    id=${line#*\"id\":\"}
    id=${id%%\"*}
    answer() { printf '{"id":"%s","action":"%s","msg":"%s"}\n' "$id" "$1" "$2"; }
    printf '%s\n' "$line" >>"$0.seen"
    case $line in
    *'"content":"spam"'*) answer reject "no spam" ;;
    *'"content":"pay"'*) answer reject "restricted: pay first" ;;
    *'"content":"shadow"'*) answer shadowReject "hidden" ;;
    *'"content":"secret"'*'"access_type":"read"'*) answer reject "" ;;
    *'"content":"babble"'*)
        printf 'debug \033[2J\n{"id":"another","action":"reject"}\n[]\n'
        printf 'said \033[2J\n' >&2
        answer accept ""
        ;;
    *'"content":"oops"'*) echo '{"id":"","action":"reject","msg":"Policy script error"}' ;;
    *'"content":"long"'*) answer reject "$(printf '%0100000d' 0)" ;;
    *'"content":"endless"'*) answer reject "$(printf '%05000000d' 0)" ;;
    *'"content":"slow"'*)
        sleep 3
        answer reject "slowly"
        ;;
    *'"content":"env"'*) answer reject "$(env | grep -c -e CHARTER_ -e nsec1) leaked, $KEPT" ;;
    *'"content":"crash"'*) exit 1 ;;
    *'"content":"hang"'*)
        sleep 600 &
        echo "sleeping as $!" >&2
        wait
        ;;
    *'"content":"wait"'*)
        until [ -e "$0.go" ]; do sleep 0.02; done
        answer accept ""
        ;;
    *) answer accept "" ;;
    esac
done
# Stays after its input ends, as a careless script would.
exec sleep 600
