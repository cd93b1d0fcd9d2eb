#!/bin/sh
set -e
case $1 in
configure | abort-upgrade | abort-deconfigure | abort-remove) ;;
*) exit 0 ;;
esac

getent passwd charter >/dev/null ||
    adduser --quiet --system --group --no-create-home --home /var/lib/charter charter
[ -d /var/lib/charter ] || install -d -o charter -g charter -m 700 /var/lib/charter

# The service is enabled unless the operator has disabled it. It does not start before there are settings.
if deb-systemd-helper --quiet was-enabled charter.service; then
    deb-systemd-helper enable charter.service >/dev/null || true
else
    deb-systemd-helper update-state charter.service >/dev/null || true
fi
# The socket is only for nostr-rs-relay, so enabling it is left to the operator.
deb-systemd-helper update-state charter.socket >/dev/null || true

if [ -d /run/systemd/system ]; then
    systemctl --system daemon-reload >/dev/null || true
    # These skip a unit that is disabled. The socket is never restarted, since that would open the relay.
    deb-systemd-invoke start charter.socket >/dev/null || true
    deb-systemd-invoke restart charter.service >/dev/null || true
fi
