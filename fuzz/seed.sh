#!/usr/bin/env bash
# Fills fuzz/corpus with real archives and blocks. Usage: fuzz/seed.sh PATH-TO-HUFPACK
set -euo pipefail
hufpack=$(realpath "$1")
fuzz=$(realpath "$(dirname "$0")")
corpus=$fuzz/corpus
mkdir -p "$corpus"/{huffman,block,numbers,records,archive,extract,encrypted,round_trip,tar,zip}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

bytes() { for byte; do printf '%b' "\\x$(printf %02x "$byte")"; done; }
# The unsigned field of $3 bytes at $2 in the file $1.
field() { od -An -tu"$3" -j"$2" -N"$3" "$1" | tr -d ' '; }
slice() { dd if="$1" skip="$2" count="$3" iflag=skip_bytes,count_bytes status=none; }
# At least $1 bytes of values of $2 bytes each, which climb by uneven steps.
climb() {
    local value=0 index byte escaped
    for ((index = 0; index < $1; index += $2)); do
        value=$((value + 300 + RANDOM % 16))
        for ((byte = 0; byte < $2; byte++)); do
            printf -v escaped '\\x%02x' $((value >> 8 * byte & 255))
            printf '%b' "$escaped"
        done
    done
}
# $1 lines of a table.
rows() {
    local row kind
    for ((row = 0; row < $1; row++)); do
        kind=$((RANDOM % 9))
        printf '12:%02d:%02d,name%d,%d,%d.%d\n' $((row / 60)) $((row % 60)) $kind $((kind * 37)) $row $((RANDOM % 99))
    done
}
RANDOM=1

for len in 300 3000 20000 70000; do
    cat "$fuzz"/../docs/*.md "$fuzz"/../Cargo.lock > all
    slice all 0 $len > text$len
    slice "$hufpack" $(($(stat -c %s "$hufpack") / 12)) $len > code$len
    { climb $len 2; cat text300; climb $len 4; climb $len 8; } > numbers$len
    rows $((len / 10)) > rows$len
    for sample in text$len code$len numbers$len rows$len; do
        for level in 1 2 3 6 9; do
            "$hufpack" -$level < $sample > stream
            block=$((64 + $(field stream 40 4)))
            method=$(field stream $((block + 5)) 1)
            [ "$method" = 1 ] && target=huffman || target=block
            {
                slice stream $((block + 24)) 3
                [ $target = huffman ] || bytes $((128 + method))
                slice stream $((block + 44)) "$(field stream $((block + 20)) 4)"
            } > "$corpus/$target/$sample-$level"
            [ $len -gt 3000 ] ||
                { bytes $level $((level * 29 % 256)) $((level * 27)) $level; cat $sample; } \
                    > "$corpus/round_trip/$sample-$level"
        done
    done
done
# Sorting pays only in long blocks, so this and the next are the specification's examples.
{
    bytes 6 0 0 134  4 0 0 0
    for ((stream = 0; stream < 370; stream++)); do
        case $stream in
        0 | 28 | 88 | 118) bytes 1 ;;
        368) bytes 3 ;;
        *) bytes 0 ;;
        esac
    done
    bytes 0 252  0 253  0 252  0 5  0 95 82 94
} > "$corpus/block/banana"
bytes 9 0 0 135  0 0  1 6 128  0 97 1 1 1 1 0  0 4  0 11 > "$corpus/block/differences"
for form in 1 3 7 17 27 39; do
    bytes 1  0 1 8 0 0 0  2 0 64 $form $((form / 16)) 9  1 0 32 64 0 0 > "$corpus/numbers/$form"
done
printf '\0\x9c,\x81,\x89\xfe"\xff,"a\x90"\n' > "$corpus/records/table"
printf '\3{"a":\x98,"b":[\x88,\x80]\xfe,"c":"\x91"\xff}\n' > "$corpus/records/json"
printf '\4\x9f \xfeshut f\x90.txt \xffread f\x90.txt (\x81)\n' > "$corpus/records/log"

# The names d, h and l are those that the extract target has put in the way.
mkdir -p one/d one/s/e two/l
echo hello > one/d/f
echo linked > one/h
ln one/h one/s/h
echo plain > one/l
ln -s ../o one/u
mkfifo one/p
truncate -s 100000 one/s/sparse
cat text3000 text3000 text3000 > one/s/long
mkdir two/u
echo below > two/u/f
ln -s ../o/f two/s
tar -b1 -S -H gnu -cf "$corpus/tar/gnu" -C one d h l p u s/h s/sparse
for version in 0.0 0.1 1.0; do
    tar -b1 -H pax --sparse-version=$version -cf "$corpus/tar/pax$version" -C one h s/h s/sparse \
        --pax-option=SCHILY.xattr.user.a:=b,uname=c \
        --pax-option=SCHILY.acl.access:=$'user::rw-\nuser:7:r--\ngroup::r--\nmask::r--\nother::---'
done
"$hufpack" create -q --force --no-xattrs --format zip "$corpus/zip/own" -C one d l u s/long
(cd one && zip -qry - d l u | cat > "$corpus/zip/descriptors")
(cd one && zip -qry0 -fz ../wide.zip d u && zip -q -Z bzip2 ../wide.zip s/long)
cat text300 wide.zip > "$corpus/zip/prefixed"
"$hufpack" create -q -0 small.hpk -C one d h l u
"$hufpack" create -q -0 other.hpk -C two .
"$hufpack" create -q -0 --reproducible links.hpk -C one h s/h p
"$hufpack" create -q -3 --block-size 4K tree.hpk -C one .
"$hufpack" create -q -1 --block-size 4K --dedup shared.hpk -C one s
"$hufpack" create -q -0 --recovery 1 parity.hpk -C one d
"$hufpack" create -q -0 nested.hpk links.hpk
"$hufpack" --block-size 4K < one/s/long > stream.hpk
"$hufpack" create -q planes.hpk numbers3000
cat small.hpk other.hpk > joined.hpk
cp small.hpk deleted.hpk
rm one/d/f
"$hufpack" append -q -0 --delete deleted.hpk -C one d

for archive in *.hpk; do
    for form in 0 2 5 6; do
        for choices in 0 1 4 7 8; do
            [ "$archive" != parity.hpk ] || [ $form$choices = 04 ] || continue
            { cat "$archive"; bytes $form $choices; } > "$corpus/archive/$archive-$form-$choices"
        done
    done
done
cp "$corpus"/archive/*.hpk-[256]-[178] "$corpus/extract"
