#!/usr/bin/env bash
# Builds target/packages/hufpack.exe for x86-64 Windows, on Linux. It needs MinGW-w64's gcc.
set -euo pipefail
cd "$(dirname "$0")/.."
target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
source .ci/toolchain x86_64-pc-windows-gnu

CARGO_PROFILE_RELEASE_STRIP=true cargo build --release --locked "${options[@]}" \
    --target x86_64-pc-windows-gnu --target-dir "$target/cross"
program=$target/cross/x86_64-pc-windows-gnu/release/hufpack.exe

# MinGW's own libraries, which Windows lacks, all start with "lib".
libraries=$(x86_64-w64-mingw32-objdump -p "$program" | sed -n 's/.*DLL Name: //p')
if grep -i '^lib' <<< "$libraries"; then
    echo "hufpack.exe would need those libraries beside it" >&2
    exit 1
fi
install -Dv "$program" "$target/packages/hufpack.exe"
