#!/bin/sh
# The store and the user stay: the store is the relay's audit trail.
set -e
if [ "$1" = remove ] && [ -d /run/systemd/system ]; then
    systemctl disable --now charter.service
fi
