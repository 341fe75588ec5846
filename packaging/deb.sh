#!/usr/bin/env bash
# Builds a Debian package for this machine's architecture, in target/packages. It needs dpkg-dev.
set -euo pipefail
cd "$(dirname "$0")/.."
target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
cargo build --release --locked --target-dir "$target"

umask 022
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/debian/hufpack
hufpack=$root/usr/bin/hufpack
# Writes standard input to the file $1 of the package.
put() { install -D -m 644 /dev/stdin "$root/$1"; }

install -D --strip "$target/release/hufpack" "$hufpack"
packaging/documents.sh "$hufpack" "$root/usr/share" vendor-completions

# dpkg-shlibdeps works only in what looks like a source package.
touch "$work/debian/control"
put DEBIAN/control < /dev/null
libraries=$(cd "$work" && dpkg-shlibdeps -O "$hufpack")
version=$("$hufpack" --version)
put DEBIAN/control <<END
Package: hufpack
Version: ${version#hufpack }
Architecture: $(dpkg --print-architecture)
Maintainer: The hufpack developers
Installed-Size: $(du -sk "$root/usr" | cut -f 1)
Depends: ${libraries#shlibs:Depends=}
Recommends: ca-certificates, fuse3
Section: utils
Priority: optional
Description: parallel archiver with backups, encryption and repair
 hufpack reads, codes and writes on every core, keeps every byte under a
 checksum, and finds one file without decoding the rest. It also reads and
 writes tar and zip files.
END
mkdir -p "$target/packages"
dpkg-deb --root-owner-group --build "$root" "$target/packages"
