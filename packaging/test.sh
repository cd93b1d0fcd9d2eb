#!/usr/bin/env bash
# Lints a .deb, installs, removes and reinstalls it, and then runs it under systemd: packaging/test.sh PACKAGE [EARLIER_PACKAGE]
# It needs root, and works on overlays in namespaces of its own, so the machine stays as it was.
set -euo pipefail
package=$(realpath "${1:?name the package}")
if [ -z "${IS_UNSHARED:-}" ]; then
    lintian --allow-root --fail-on error "$package"
    IS_UNSHARED=1 unshare --mount "$0" "$package"
    exec "$(dirname "$0")/test-booted.sh" "$@"
fi

mount -t tmpfs scratch /run
for folder in etc usr var; do
    mkdir -p "/run/scratch/$folder"/{upper,work}
    mount -t overlay overlay -o "lowerdir=/$folder,upperdir=/run/scratch/$folder/upper,workdir=/run/scratch/$folder/work" "/$folder"
done

# Runs dpkg with the further arguments, and checks which of the units are enabled afterwards.
expect() {
    local wanted=$1 found
    shift
    dpkg "$@" >/dev/null
    found=$(find /etc/systemd/system -name 'charter.*' -path '*.wants/*' -printf '%f\n' | sort | xargs)
    [ "$found" = "$wanted" ] || { echo "after dpkg $*: \"$found\" enabled, and not \"$wanted\"" >&2 && exit 1; }
}

expect charter.service --install "$package"
runuser -u charter -- charter --version
systemd-analyze verify --man=no charter.service charter.socket charter-user.service
systemctl --quiet enable charter.socket
expect "charter.service charter.socket" --remove charter
expect "charter.service charter.socket" --install "$package"
systemctl --quiet disable charter.service
expect charter.socket --install "$package"
expect "" --purge charter
[ -d /var/lib/charter ]
echo "the package installs, reinstalls and purges"
