#!/bin/sh
# Runs ./strfry.sh, with the faults that files in this folder ask for.
# Each run passes two steps, which are added to ./steps: "before" and "after", each with the arguments.
# The first step that matches ./hold, with its number in front, makes ./held and waits until ./hold is gone.
# With ./outlive, strfry is no child of charter's, as under `docker exec`. With ./no-input it reads nothing, as without `-i`.
step() {
    number=$({ flock 9 && echo "$1" >>steps && wc -l <steps; } 9>steps.lock)
    if echo "$number $1" | grep -qsEf hold && mkdir held 2>/dev/null; then
        was_held=yes
        while [ -e hold ]; do sleep 0.05; done
    fi
}

run() {
    step "before $*"
    ./strfry.sh "$@"
    status=$?
    step "after $*"
    [ -z "$was_held" ] || touch held/ended
    return "$status"
}

was_held=
[ ! -e no-input ] || exec </dev/null
if [ -e outlive ]; then
    (run "$@")
else
    run "$@"
fi
# Without this line, a shell may run its last command in its own process.
exit $?
