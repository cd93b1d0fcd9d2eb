#!/usr/bin/env bash
# Builds the whole of charter as one file that loads no libraries: packaging/static.sh [amd64|arm64]
# The file is target/static/ARCH/charter. PROFILE=dev gives a quick, slow one. CARGO_TARGET_DIR is honoured.
set -euo pipefail
cd "$(dirname "$0")/.."
fail() { echo "static.sh: $*" >&2 && exit 1; }

case ${1:-$(uname -m)} in
amd64 | x86_64) arch=amd64 cpu=x86_64 ;;
arm64 | aarch64) arch=arm64 cpu=aarch64 ;;
*) fail "name amd64 or arm64, not ${1:-$(uname -m)}" ;;
esac
target=$cpu-unknown-linux-gnu
profile=${PROFILE:-release}
build=${CARGO_TARGET_DIR:-target}

[ -d "$(rustc --print target-libdir --target "$target")" ] || fail "first run: rustup target add $target"
if [ "$cpu" != "$(uname -m)" ]; then
    compiler=$cpu-linux-gnu-gcc
    command -v "$compiler" >/dev/null || fail "there is no $compiler. On Debian, install crossbuild-essential-$arch"
    export "CC_${target//-/_}=$compiler" "CARGO_TARGET_${cpu^^}_UNKNOWN_LINUX_GNU_LINKER=$compiler"
fi

# `--target` keeps these flags from the macros, which cannot be static.
# A static getrandom would otherwise read /dev/urandom, which a bare root lacks.
RUSTFLAGS="${RUSTFLAGS:-} -C target-feature=+crt-static --cfg getrandom_backend=\"linux_getrandom\"" \
    cargo build --locked --bin charter --profile "$profile" --target "$target" --target-dir "$build"

[ "$profile" != dev ] || profile=debug
built=$build/$target/$profile/charter
headers=$(readelf --program-headers --dynamic "$built")
[[ $headers != *INTERP* && $headers != *NEEDED* ]] || fail "$built loads libraries. Is CARGO_ENCODED_RUSTFLAGS set?"
install -D "$built" "$build/static/$arch/charter"
realpath "$build/static/$arch/charter"
