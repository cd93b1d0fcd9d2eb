#!/bin/sh
# Makes charter.service run as whoever owns the state directory.
#
# systemd hands a StateDirectory to the unit's user at each start, which would lock out strfry's plugin.
# A generator cannot do this job: it may run before /var is mounted, and does not run at a restart.
set -eu
state=/var/lib/charter
# It sorts first, so a User= in the operator's own drop-in wins.
file=/run/systemd/system/charter.service.d/00-user.conf

[ -d "$state" ] || exit 0
user=$(stat -L -c %U "$state")
[ "$user" != UNKNOWN ] || user=$(stat -L -c %u "$state")
current=charter
[ ! -f "$file" ] || current=$(sed -n 's/^User=//p' "$file")
[ "$user" != "$current" ] || exit 0

echo "$state belongs to $user"
mkdir -p "${file%/*}"
printf '[Service]\nUser=%s\n' "$user" >"$file"
# An empty file matches no user, so the next start tries again.
systemctl daemon-reload || { : >"$file" && exit 1; }
