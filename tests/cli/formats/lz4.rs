//! Every form of LZ4 gets the verdict that `lz4 -t` gives it.

use twox_hash::XxHash32;

use crate::support::{Scratch, is_installed, text};

const MAGIC: &[u8] = b"\x04\x22\x4d\x18";
const END_MARK: [u8; 4] = [0; 4];

fn skippable(len: usize) -> Vec<u8> {
    let header = [0x184d_2a53, len as u32].map(u32::to_le_bytes).concat();
    [header, vec![7; len]].concat()
}

/// A frame with this descriptor, whose blocks are not compressed.
fn frame(descriptor: &[u8], blocks: &[&[u8]]) -> Vec<u8> {
    let checksum = (XxHash32::oneshot(0, descriptor) >> 8) as u8;
    let mut bytes = [MAGIC, descriptor, &[checksum]].concat();
    for block in blocks {
        bytes.extend((block.len() as u32 | 1 << 31).to_le_bytes());
        bytes.extend(*block);
    }
    bytes.extend(END_MARK);
    bytes
}

#[test]
fn we_pass_what_lz4_passes_and_nothing_else() {
    if !is_installed("lz4 tar") {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("f", text(1, 200_000));
    let made = |script: &str| scratch.shell(script).ok().stdout.clone();
    let tar = made("tar -cf - f | tee a.tar");
    let lz4 = |options: &str| made(&format!("lz4 -qc {options} a.tar"));
    let (whole, legacy, empty) = (lz4(""), lz4("-l"), made("lz4 -qc < /dev/null"));
    let half = |tool: &str, options: &str| made(&format!("{tool} a.tar | lz4 -qc {options}"));
    let heads = ["", "-l"].map(|options| half("head -c 1000", options));
    let tails = ["", "-l"].map(|options| half("tail -c +1001", options));
    let cut = |bytes: &[u8], len: usize| bytes[..bytes.len() - len].to_vec();
    let flipped = |mut bytes: Vec<u8>, at: usize| {
        bytes[at] ^= 1;
        bytes
    };
    let sized = |size: u64| frame(&[&[0x68, 0x70][..], &size.to_le_bytes()].concat(), &[&tar]);

    let mut sound = vec![
        whole.clone(),
        legacy.clone(),
        lz4("-B4 -BD -BX --content-size"),
        lz4("-B100 -BD -9"),
        lz4("-B5 --no-frame-crc"),
        [skippable(3), skippable(0), whole.clone(), skippable(9)].concat(),
        [skippable(2000), legacy.clone(), skippable(1)].concat(),
        [&empty[..], &whole, &empty, &legacy[..4]].concat(),
        frame(&[0x60, 0x70], &[&tar[..600], &[], &tar[600..]]),
        // It names a dictionary, but needs none.
        frame(&[0x61, 0x70, 1, 2, 3, 4], &[&tar]),
        sized(tar.len() as u64),
        sized(0),
    ];
    for (head, tail) in heads
        .iter()
        .flat_map(|head| tails.iter().map(move |it| (head, it)))
    {
        sound.push([&head[..], tail].concat());
        sound.push([&head[..], &skippable(5), tail].concat());
    }
    let mut unsound = vec![
        cut(&legacy, 1),
        cut(&lz4("--no-frame-crc"), 4),
        flipped(whole.clone(), 6),
        flipped(whole.clone(), whole.len() - 1),
        flipped(lz4("-BX --no-frame-crc"), 100),
        sized(tar.len() as u64 + 1),
        frame(&[0x60, 0x40], &[&tar]),
        frame(&[0x62, 0x70], &[&tar]),
        frame(&[0xa0, 0x70], &[&tar]),
        frame(&[0x60, 0x71], &[&tar]),
    ];
    unsound.extend([1, 4, 6, 8, 9].map(|len| cut(&whole, len)));
    for after in [
        MAGIC,
        &[0],
        &[0; 512],
        b"other bytes",
        &cut(&skippable(9), 1),
    ] {
        unsound.extend([&whole, &legacy].map(|before| [before, after].concat()));
    }

    for (is_sound, forms) in [(true, sound), (false, unsound)] {
        for (index, bytes) in forms.iter().enumerate() {
            scratch.write("a.lz4", bytes);
            let theirs = scratch.shell("cat a.lz4 | lz4 -t");
            assert_eq!(theirs.code == Some(0), is_sound, "lz4, {index}");
            let ours = scratch.run("test a.lz4");
            if is_sound {
                assert_eq!((ours.code, &ours.stderr[..]), (Some(0), ""), "{index}");
                scratch.shell("hufpack cat - f < a.lz4 | cmp - f").ok();
            } else {
                assert!(matches!(ours.code, Some(1 | 2)), "{index}");
            }
        }
    }
}
