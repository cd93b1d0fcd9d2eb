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

version=$("$binary" --version | cut -d ' ' -f 2)
# Whoever hands the package on should set these, as for any Debian tool.
maintainer="${DEBFULLNAME:-The charter contributors} <${DEBEMAIL:-nobody@charter.invalid}>"
docs=$root/usr/share/doc/charter

install -D --strip "$binary" "$root/usr/bin/charter"
install -D -m 644 -t "$root/lib/systemd/system" "$here"/charter{.service,.socket,-user.service}
install -D "$here/choose-user.sh" "$root/usr/libexec/charter/choose-user"
cat "$here/../LICENSE" - <<END | install -D -m 644 /dev/stdin "$docs/copyright"

The program includes yawc, unchanged, which is under the Mozilla Public License
2.0: see /usr/share/common-licenses/MPL-2.0. Its source is at
https://crates.io/crates/yawc.
END
for script in postinst prerm postrm; do
    install -D "$here/$script.sh" "$root/DEBIAN/$script"
done
install -D -m 644 -t "$docs/examples" "$here/strfry.conf"
mkdir -p "$root/etc/charter"
cp -r --no-preserve=mode "$here/../README.md" "$here/../docs" "$docs/"
gzip -9n >"$docs/changelog.gz" <<END
charter ($version) unstable; urgency=medium

  * Version $version. The repository's history has the changes.

 -- $maintainer  $(date -R -d "@${SOURCE_DATE_EPOCH:-$(date +%s)}")
END

"$binary" man "$root/usr/share/man/man1"
gzip -9n "$root"/usr/share/man/man1/*.1
for pair in bash:bash-completion/completions/charter zsh:zsh/vendor-completions/_charter fish:fish/vendor_completions.d/charter.fish; do
    "$binary" completions "${pair%%:*}" | install -D -m 644 /dev/stdin "$root/usr/share/${pair#*:}"
done

glibc=$(objdump -T "$binary" | grep -o 'GLIBC_[0-9.]*' | sort -V | tail -n 1)
cat >"$root/DEBIAN/control" <<END
Package: charter
Version: $version
Architecture: $(dpkg --print-architecture)
Maintainer: $maintainer
Installed-Size: $(du -sk --exclude=DEBIAN "$root" | cut -f 1)
Section: net
Priority: optional
Depends: libc6 (>= ${glibc#GLIBC_}), libgcc-s1, adduser, init-system-helpers (>= 1.54~)
Suggests: nodejs
Description: policy agent for Nostr relays
 Decides who may write to and read from a relay, by policies and lists that
 its owners and admins publish as signed Nostr events.
END
(cd "$root" && find . -path ./DEBIAN -prune -o -type f -printf '%P\0' | sort -z | xargs -0 md5sum >DEBIAN/md5sums)
dpkg-deb --root-owner-group -Zgzip --build "$root" "$output"
