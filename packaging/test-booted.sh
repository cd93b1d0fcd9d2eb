#!/usr/bin/env bash
# Runs a .deb under a real systemd, through reboots and upgrades: packaging/test-booted.sh PACKAGE [EARLIER_PACKAGE]
# It needs root. systemd boots on an overlay of this machine's files, with its own processes, network and cgroup.
# With STRFRY_BIN, a real strfry starts the plugin. Without it, the plugin is asked directly.
set -euo pipefail
package=$(realpath "${1:?name the package}")
earlier=$(realpath "${2:-$1}")
guide=$(dirname "$0")/../docs/guides/start.md
[ -n "${IS_BOOT_UNSHARED:-}" ] || IS_BOOT_UNSHARED=1 exec unshare --mount "$0" "$@"

cgroup=$(findmnt --noheadings --first-only --types cgroup2 --output TARGET || true)/charter-test-$$
if [ "$cgroup" = "/charter-test-$$" ] || ! mkdir "$cgroup"; then
    echo "NOT TESTED under a running systemd: this machine gives us no cgroup" >&2
    exit 0
fi
scratch=$(mktemp -d)
root=$scratch/root
mount -t tmpfs scratch "$scratch"
owner=79be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798
machine='' init=''

inside() { nsenter --target "$init" --all env -i PATH=/usr/sbin:/usr/bin:/sbin:/bin "$@"; }

soon() {
    local deadline=$((SECONDS + 60))
    until "$@" >"$scratch/said" 2>&1; do
        if ((SECONDS > deadline)); then
            echo "this never held: $*" >&2
            cat "$scratch/said" >&2
            inside journalctl --no-pager --lines 40 >&2
            exit 1
        fi
        sleep 0.2
    done
}

# Runs as the first process of the new namespaces. The kernel's settings are read-only to it.
become_systemd() {
    cd "$1"
    mount -t proc proc proc
    mount --bind -o ro proc/sys proc/sys
    mount -t sysfs -o ro sysfs sys
    mount -t cgroup2 cgroup2 sys/fs/cgroup
    mount -t tmpfs -o mode=755 run run
    mount -t tmpfs -o mode=755 dev dev
    cp -a /dev/{null,zero,full,random,urandom,tty} dev/
    mkdir dev/{pts,shm}
    mount -t devpts -o newinstance,ptmxmode=666 devpts dev/pts
    ln -s pts/ptmx dev/ptmx
    pivot_root . mnt
    umount --lazy /mnt
    mount --make-rshared /
    exec env -i container=charter-test /lib/systemd/systemd --unit=multi-user.target
}
export -f become_systemd

is_up() { init=$(pgrep --parent "$machine") && inside systemctl is-active multi-user.target; }

boot() {
    (
        echo "$BASHPID" >"$cgroup/cgroup.procs"
        exec unshare --kill-child --pid --mount --net --ipc --uts --cgroup bash -ec "become_systemd '$root'"
    ) </dev/null &
    machine=$!
    soon is_up
}

halt() {
    [ -n "$machine" ] || return 0
    # To systemd, this signal means "power off".
    if [ -n "$init" ]; then kill -s RTMIN+4 "$init"; else kill -s KILL "$machine"; fi
    wait "$machine" || true
    machine='' init=''
    find "$cgroup" -mindepth 1 -depth -type d -delete
}
trap 'halt; rmdir "$cgroup"; umount --lazy "$scratch"; rmdir "$scratch"' EXIT

# Boots a machine on which nothing of this one's is enabled, and installs the package $1.
new_machine() {
    halt
    ! mountpoint -q "$root" || umount "$root"
    rm -rf "$scratch"/{upper,work}
    mkdir -p "$scratch"/{upper,work,root}
    mount -t overlay overlay -o "lowerdir=/,upperdir=$scratch/upper,workdir=$scratch/work" "$root"
    rm -rf "$root"/etc/{systemd/system/*,fstab,rc?.d,charter} "$root"/lib/systemd/system{/*.wants,-generators} \
        "$root"/usr/sbin/policy-rc.d "$root"/var/lib/{charter,strfry}
    # An empty one keeps systemd from taking this for a first boot, and enabling everything.
    : >"$root/etc/machine-id"
    cp "$package" "$root/new.deb"
    cp "$1" "$root/first.deb"
    boot
    inside systemctl start systemd-journald
    inside sh -c 'id strfry || useradd --system strfry' >/dev/null 2>&1
    soon inside dpkg --install /first.deb
}

# The first block in language $1 of the Start guide.
from_guide() { awk -v fence="\`\`\`$1" '$0 == fence { on = 1; next } on && /^```/ { exit } on' "$guide"; }

write_settings() {
    from_guide toml | sed "s/npub1…/$owner/; s|wss://relay.example|ws://127.0.0.1:7777|" >"$root/etc/charter/charter.toml"
    echo 'discovered_relays = 0' >>"$root/etc/charter/charter.toml"
    [ -z "${STRFRY_BIN:-}" ] || echo 'strfry_command = "strfry"' >>"$root/etc/charter/charter.toml"
}

start_strfry() {
    [ -n "${STRFRY_BIN:-}" ] || return 0
    install "$STRFRY_BIN" "$root/usr/bin/strfry"
    inside install -d -o strfry /var/lib/strfry
    printf '%s\n' 'db = "/var/lib/strfry"' 'relay {' 'nofiles = 0' 'writePolicy {' \
        'plugin = "charter plugin --config /etc/charter/charter.toml"' '}' '}' >"$root/etc/strfry.conf"
    printf '%s\n' '[Service]' 'User=strfry' 'ExecStart=/usr/bin/strfry relay' '[Install]' 'WantedBy=multi-user.target' \
        >"$root/etc/systemd/system/strfry.service"
    inside systemctl --quiet enable --now strfry
}

runs_as() { [ "$(inside sh -c "stat -c %U /proc/\$(systemctl show -P MainPID charter) /var/lib/charter" | xargs)" = "$1 $1" ]; }
console_is_up() { inside curl --silent --show-error http://127.0.0.1:7448/console/ | grep 'Sign in'; }

owner_may_write() {
    local now event
    now=$(date +%s)
    event="{\"id\":\"$owner\",\"pubkey\":\"$owner\",\"created_at\":$now,\"kind\":1,\"tags\":[],\"content\":\"\",\"sig\":\"$owner$owner\"}"
    echo "{\"type\":\"new\",\"event\":$event,\"receivedAt\":$now,\"sourceType\":\"IP4\",\"sourceInfo\":\"127.0.0.1\"}" |
        inside runuser -u strfry -- charter plugin --config /etc/charter/charter.toml | grep '"accept"'
}

# There is no proxy here, so the doctor's other checks may fail.
doctor_passes() {
    { inside runuser -u strfry -- charter doctor --json || true; } | python3 -c '
import json, sys
passed = {check["check"] for check in json.load(sys.stdin)["checks"] if check["result"] == "ok"}
sys.exit(" ".join({"writes", "strfry", "settings"} - passed) or None)'
}

# The console is asked first, since a write would start a plugin that serves it.
works_beside_strfry() {
    soon runs_as strfry
    soon console_is_up
    soon owner_may_write
    [ -z "${STRFRY_BIN:-}" ] || soon doctor_passes
}

works_for_nostr_rs_relay() {
    soon runs_as charter
    soon inside systemctl is-active charter.service
    soon inside systemctl is-active charter.socket
}

# Checks $1 after an upgrade, a reboot and a crash.
lasts() {
    soon inside dpkg --install /new.deb
    "$1"
    halt
    boot
    "$1"
    inside systemctl kill --signal KILL charter
    "$1"
}

new_machine "$package"
write_settings
from_guide sh | sed 's/^sudo //' | inside sh -e
start_strfry
works_beside_strfry
lasts works_beside_strfry
echo "the Start guide's steps last"

new_machine "$earlier"
write_settings
inside chown strfry /var/lib/charter
start_strfry
soon owner_may_write
lasts works_beside_strfry
echo "a state directory that was only given to strfry stays with it"

new_machine "$earlier"
write_settings
printf '[Service]\nUser=strfry\n' | install -D -m 644 /dev/stdin "$root/etc/systemd/system/charter.service.d/strfry.conf"
start_strfry
inside sh -c 'systemctl daemon-reload && systemctl restart charter'
lasts works_beside_strfry
echo "a drop-in that names the user goes on working"

new_machine "$earlier"
write_settings
printf '[serve]\ngrpc = "127.0.0.1:50051"\n' >>"$root/etc/charter/charter.toml"
inside sh -c 'systemctl --quiet enable --now charter.socket && systemctl start charter'
lasts works_for_nostr_rs_relay
echo "the service for nostr-rs-relay stays with the user charter"

inside chown -R strfry: /var/lib/charter
inside systemctl kill --signal KILL charter
soon runs_as strfry
echo "even a restart after a crash follows a new owner"
