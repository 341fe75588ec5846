#!/usr/bin/env bash
# Builds a tarball and a wheel for each of x86-64 and ARM64 Linux with glibc 2.17, in target/packages.
# It needs Python, whose pip fetches the linker, and binutils. To try the program of the other
# architecture it needs qemu-user and that architecture's C library, and says so if they are missing.
set -euo pipefail
cd "$(dirname "$0")/.."
target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
architectures=(aarch64 x86_64)
glibc=2.17
source .ci/toolchain "${architectures[@]/%/-unknown-linux-gnu}"

# Zig links against the symbols of any glibc, for any architecture.
[ -x "$target/zig/bin/pip" ] || python3 -m venv "$target/zig"
source "$target/zig/bin/activate"
pip install --quiet --disable-pip-version-check ziglang cargo-zigbuild maturin

umask 022
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$target/packages"
export CARGO_TARGET_DIR=$target/cross CARGO_PROFILE_RELEASE_STRIP=true
program_for() { echo "$CARGO_TARGET_DIR/$1-unknown-linux-gnu/release/hufpack"; }

# Runs a command that builds for $architecture. Zig would not replace a linker that has been chosen.
with_zig() { env -u "CARGO_TARGET_${architecture^^}_UNKNOWN_LINUX_GNU_LINKER" "$@"; }

# Fails if the program $1 needs a newer C library.
check_glibc() {
    newest=$(readelf --version-info "$1" | grep -o 'GLIBC_[0-9.]*' | sort -V | tail -n 1)
    if ! printf '%s\n' "$newest" "GLIBC_$glibc" | sort -CV; then
        echo "$1 needs $newest" >&2
        exit 1
    fi
}

# Has the command "$@" exchange archives with this machine's program, which must make the same bytes.
round_trip() {
    for level in 1 3 9; do
        "$@" create --quiet --force "-$level" "$work/its.hpk" src docs
        "$native" create --quiet --force "-$level" "$work/own.hpk" src docs
        cmp "$work/its.hpk" "$work/own.hpk"
        "$@" extract --quiet "$work/own.hpk" -C "$work/out"
        diff -r src "$work/out/src"
        diff -r docs "$work/out/docs"
        rm -r "$work/out"
    done
    echo "Round trips passed: $*"
}

for architecture in "${architectures[@]}"; do
    with_zig cargo zigbuild --release --locked --target "$architecture-unknown-linux-gnu.$glibc"
done
native=$(program_for "$(uname -m)")
version=$("$native" --version)

for architecture in "${architectures[@]}"; do
    program=$(program_for "$architecture")
    check_glibc "$program"
    if [ "$program" = "$native" ]; then
        round_trip "$program"
    elif type -P "qemu-$architecture" >/dev/null && [ -d "/usr/$architecture-linux-gnu/lib" ]; then
        round_trip "qemu-$architecture" -L "/usr/$architecture-linux-gnu" "$program"
    else
        echo "The $architecture program is not tried, for lack of qemu-$architecture or its C library" >&2
    fi

    name=hufpack-${version#hufpack }-$architecture-linux
    install -D "$program" "$work/$name/bin/hufpack"
    packaging/documents.sh "$native" "$work/$name/share" site-functions
    tar -czf "$target/packages/$name.tar.gz" --owner 0 --group 0 --sort name -C "$work" "$name"

    # maturin refuses a module that needs a newer glibc than manylinux2014's, which is 2.17.
    with_zig maturin build --release --locked --zig --compatibility manylinux2014 \
        --manifest-path python/Cargo.toml --target "$architecture-unknown-linux-gnu" --out "$target/packages"
done
ls "$target/packages"
