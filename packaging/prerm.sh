#!/bin/sh
# Stops the units and leaves them enabled, so that installing again brings them back.
set -e
if [ "$1" = remove ] && [ -d /run/systemd/system ]; then
    deb-systemd-invoke stop charter.socket charter.service >/dev/null || true
fi
