#!/usr/bin/env bash
# Packs a built binary as a .deb: packaging/deb.sh target/release/charter OUTPUT_DIR
set -euo pipefail
binary=$(realpath "${1:?name the built binary}")
output=${2:-.}
here=$(dirname "$0")
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
umask 022
chmod 755 "$root"

install -D "$binary" "$root/usr/bin/charter"
install -D -m 644 "$here/charter.service" "$root/lib/systemd/system/charter.service"
install -D -m 644 "$here/../LICENSE" "$root/usr/share/doc/charter/copyright"
install -D "$here/postinst.sh" "$root/DEBIAN/postinst"
install -D "$here/prerm.sh" "$root/DEBIAN/prerm"
mkdir -p "$root/etc/charter"
cp -r "$here/../README.md" "$here/../docs" "$root/usr/share/doc/charter/"

"$binary" man "$root/usr/share/man/man1"
gzip -9n "$root"/usr/share/man/man1/*.1
for pair in bash:bash-completion/completions/charter zsh:zsh/vendor-completions/_charter fish:fish/vendor_completions.d/charter.fish; do
    "$binary" completions "${pair%%:*}" | install -D -m 644 /dev/stdin "$root/usr/share/${pair#*:}"
done

glibc=$(objdump -T "$binary" | grep -o 'GLIBC_[0-9.]*' | sort -V | tail -n 1)
cat >"$root/DEBIAN/control" <<END
Package: charter
Version: $("$binary" --version | cut -d ' ' -f 2)
Architecture: $(dpkg --print-architecture)
Maintainer: The charter contributors
Section: net
Priority: optional
Depends: libc6 (>= ${glibc#GLIBC_}), libgcc-s1, passwd
Suggests: nodejs
Description: policy agent for Nostr relays
 Decides who may write to and read from a relay, by policies and lists that
 its owners and admins publish as signed Nostr events.
END
dpkg-deb --root-owner-group -Zgzip --build "$root" "$output"
