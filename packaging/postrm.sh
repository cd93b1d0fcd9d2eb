#!/bin/sh
# The store and the user stay even on a purge: the store is the relay's audit trail.
set -e
if [ "$1" = remove ] && [ -d /run/systemd/system ]; then
    systemctl --system daemon-reload >/dev/null || true
fi
if [ "$1" = purge ] && command -v deb-systemd-helper >/dev/null; then
    deb-systemd-helper purge charter.service charter.socket >/dev/null || true
fi
