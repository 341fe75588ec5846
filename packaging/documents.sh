#!/usr/bin/env bash
# Writes what a package has beside the program: the manual page, completions, licences and documentation.
# Usage: packaging/documents.sh PROGRAM SHARE ZSH, where SHARE stands for /usr/share and ZSH is the
# folder for completions in its zsh/.
set -euo pipefail
hufpack=$1 share=$2 zsh=$3
# Writes standard input to the file $1.
put() { install -D -m 644 /dev/stdin "$share/$1"; }

"$hufpack" man | gzip -9n | put man/man1/hufpack.1.gz
"$hufpack" completions bash | put bash-completion/completions/hufpack
"$hufpack" completions zsh | put "zsh/$zsh/_hufpack"
"$hufpack" completions fish | put fish/vendor_completions.d/hufpack.fish
cat LICENSE-MIT LICENSE-APACHE | put doc/hufpack/copyright
for page in *.md docs/*; do
    put "doc/hufpack/$page" < "$page"
done
