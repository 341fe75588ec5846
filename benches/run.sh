#!/usr/bin/env bash
# Fetches the corpus into DIR if it is not there, and prints the benchmarks' tables.
# Usage: benches/run.sh DIR [huffman | blocks | commands [SECTION...]]
#
# The corpus comes from Debian 12 packages and two public models: 2 GB unpacked.
set -euo pipefail
mkdir -p "${1:?usage: benches/run.sh DIR [BENCHMARK [ARGUMENT...]]}"
HUFPACK_CORPUS=$(cd "$1" && pwd)
export HUFPACK_CORPUS
shift

# Prints the folder into which it has unpacked the package $1.
unpacked() {
    (cd "$scratch" && apt-get download -qq "$1" && dpkg-deb -x "$1"_*.deb "$1") >&2
    echo "$scratch/$1"
}

# Writes the weights of the Hugging Face model $1 to the path $2.
model() { curl -sSfL -o "$2" "https://huggingface.co/$1/resolve/main/model.safetensors"; }

# Makes the item $1 at the path $2.
fetch() {
    case $1 in
    tree) mkdir "$2" && tar -xf "$(unpacked linux-source-6.1)"/usr/src/linux-source-6.1.tar.xz -C "$2" --strip-components=1 ;;
    html) mv "$(unpacked python3.11-doc)"/usr/share/doc/python3.11/html "$2" ;;
    text) gzip -dc <"$(unpacked dict-gcide)"/usr/share/dictd/gcide.dict.dz >"$2" ;;
    binary) mv "$(unpacked libllvm14)"/usr/lib/*/libLLVM-14.so.1 "$2" ;;
    db) mv "$(unpacked proj-data)"/usr/share/proj/proj.db "$2" ;;
    reads) find "$(unpacked bowtie2-examples)" -name '*.fq.gz' | sort | xargs gzip -dc >"$2" ;;
    weights) model HuggingFaceTB/SmolLM2-135M-Instruct "$2" ;;
    floats) model sentence-transformers/all-MiniLM-L6-v2 "$2" ;;
    relief) mv "$(unpacked ferret-datasets)"/usr/share/ferret-vis/data/etopo5.cdf "$2" ;;
    winds) mv "$(unpacked ferret-datasets)"/usr/share/ferret-vis/data/monthly_navy_winds.cdf "$2" ;;
    sound) mv "$(unpacked timgm6mb-soundfont)"/usr/share/sounds/sf2/TimGM6mb.sf2 "$2" ;;
    esac
}

scratch=$(mktemp -d -p "$HUFPACK_CORPUS")
trap 'rm -rf "$scratch"' EXIT
for item in tree html text binary db reads weights floats relief winds sound; do
    if [ ! -e "$HUFPACK_CORPUS/$item" ]; then
        echo "fetching $item" >&2
        fetch "$item" "$scratch/item"
        mv "$scratch/item" "$HUFPACK_CORPUS/$item"
    fi
done

cd "$(dirname "$0")/.."
if [ $# -gt 0 ]; then
    cargo bench --quiet --bench "$1" -- "${@:2}"
else
    for benchmark in huffman blocks commands; do
        cargo bench --quiet --bench "$benchmark"
    done
fi
