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
"$hufpack" man | gzip -9n | put usr/share/man/man1/hufpack.1.gz
"$hufpack" completions bash | put usr/share/bash-completion/completions/hufpack
"$hufpack" completions zsh | put usr/share/zsh/vendor-completions/_hufpack
"$hufpack" completions fish | put usr/share/fish/vendor_completions.d/hufpack.fish
cat LICENSE-MIT LICENSE-APACHE | put usr/share/doc/hufpack/copyright
for page in *.md docs/*; do
    put "usr/share/doc/hufpack/$page" < "$page"
done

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
