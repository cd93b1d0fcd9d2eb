#!/bin/sh
set -e
[ "$1" = configure ] || exit 0
getent passwd charter >/dev/null ||
    useradd --system --user-group --home-dir /var/lib/charter --shell /usr/sbin/nologin charter
[ -d /var/lib/charter ] || install -d -o charter -g charter -m 700 /var/lib/charter
if [ -d /run/systemd/system ]; then
    systemctl daemon-reload
    systemctl try-restart charter.service
fi
