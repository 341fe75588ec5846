//! Changes that are made on purpose, with every CRC put right afterwards.

use std::io::{Cursor, Read};

use hufpack::{
    Archive, ArchiveWriter, CreateOptions, Entry, ErrorKind, ExtractOptions, Keys, Selection,
    Settings, StreamReader, StreamWriter,
};

use crate::reference::{Frame, crc};
use crate::support::{Scratch, noise};

fn is_segment_header(piece: &[u8]) -> bool {
    piece.len() == 20
}

/// The segment headers and whole frames that `bytes` start with.
pub fn frames(mut bytes: &[u8]) -> Vec<Vec<u8>> {
    std::iter::from_fn(|| {
        let stored_len = u32::from_le_bytes(*bytes.get(20..)?.first_chunk()?) as usize;
        let len = if bytes[4] == 0 {
            20
        } else {
            Frame::HEADER_LEN + stored_len
        };
        Some(bytes.split_off(..len)?.to_vec())
    })
    .collect()
}

/// Gives each piece the offset, the place in the chain and the CRCs that its new position calls for.
pub fn joined(pieces: Vec<Vec<u8>>) -> Vec<u8> {
    let (mut bytes, mut start, mut previous) = (Vec::new(), 0, [0; 4]);
    for mut piece in pieces {
        let covered = if is_segment_header(&piece) {
            start = bytes.len();
            16
        } else {
            let stored_crc = crc(&piece[Frame::HEADER_LEN..]).to_le_bytes();
            piece[8..16].copy_from_slice(&((bytes.len() - start) as u64).to_le_bytes());
            piece[32..40].copy_from_slice([stored_crc, previous].as_flattened());
            if piece[5] == 0 {
                piece[28..32].copy_from_slice(&stored_crc);
            }
            40
        };
        let own_crc = crc(&piece[..covered]).to_le_bytes();
        piece[covered..][..4].copy_from_slice(&own_crc);
        if piece[4] < 128 {
            previous = own_crc;
        }
        bytes.extend(piece);
    }
    bytes
}

/// Gives a frame another kind, and the number that keeps its header's CRC as it was.
fn relabel(frame: &mut [u8], kind: u8) {
    let wanted = crc(&frame[..40]);
    frame[4] = kind;
    give_crc(frame, 16, wanted);
}

/// Changes the four bytes from `at` so that the frame's header has the CRC `wanted`.
fn give_crc(frame: &mut [u8], at: usize, wanted: u32) {
    let effect_of = |change: u32| {
        let mut header = frame[..40].to_vec();
        header[at..at + 4]
            .iter_mut()
            .zip(change.to_le_bytes())
            .for_each(|(byte, by)| *byte ^= by);
        crc(&header) ^ crc(&frame[..40])
    };
    // A CRC is linear, so elimination finds the change that has any given effect.
    let mut basis = Vec::<(u32, u32)>::new();
    let reduce = |basis: &[(u32, u32)], start| {
        let step = |(effect, change): (u32, u32), &(e, c): &(u32, u32)| {
            (effect, change).min((effect ^ e, change ^ c))
        };
        basis.iter().fold(start, step)
    };
    (0..32).for_each(|bit| basis.push(reduce(&basis, (effect_of(1 << bit), 1 << bit))));
    let change = reduce(&basis, (wanted ^ crc(&frame[..40]), 0)).1;
    frame[at..at + 4]
        .iter_mut()
        .zip(change.to_le_bytes())
        .for_each(|(byte, by)| *byte ^= by);
    assert_eq!(crc(&frame[..40]), wanted);
}

/// Every way to drop, repeat, swap, replace or blank one frame or segment, and some changed bytes.
fn forgeries(ours: &[u8], theirs: &[u8]) -> Vec<Vec<u8>> {
    let (ours, theirs, mut all) = (frames(ours), frames(theirs), Vec::new());
    let mut forge = |change: &dyn Fn(&mut Vec<Vec<u8>>)| {
        let mut pieces = ours.clone();
        change(&mut pieces);
        all.push(joined(pieces));
    };
    for (index, piece) in ours.iter().enumerate() {
        forge(&|it| _ = it.remove(index));
        forge(&|it| it.insert(index, piece.clone()));
        forge(&|it| it.swap(index, (index + 1) % ours.len()));
        forge(&|it| it[index].clone_from(&theirs[index]));
        for twin in ours
            .iter()
            .filter(|it| it.len() == piece.len() && *it != piece)
            .take(2)
        {
            forge(&|it| it[index].clone_from(twin));
        }
        if !is_segment_header(piece) {
            forge(&|it| it[index][4] = 200);
        }
        for at in [
            4,
            5,
            6,
            9,
            16,
            28,
            44,
            piece.len().saturating_sub(50),
            piece.len() - 1,
        ] {
            forge(&|it| {
                it[index]
                    .get_mut(at)
                    .into_iter()
                    .for_each(|byte| *byte ^= 1)
            });
        }
    }
    let starts: Vec<_> = (0..ours.len())
        .filter(|&index| is_segment_header(&ours[index]))
        .collect();
    for kind in Frame::ENTRIES..=Frame::DIRECTORY {
        let is_hidden =
            |piece: &&mut Vec<u8>| (Frame::ENTRIES..=Frame::DIRECTORY).contains(&piece[4]);
        let last = starts[starts.len() - 1];
        forge(&|it| {
            it[last..]
                .iter_mut()
                .filter(is_hidden)
                .for_each(|piece| relabel(piece, kind))
        });
    }
    for (&start, &end) in starts.iter().zip(&starts[1..]) {
        forge(&|it| _ = it.drain(start..end));
        forge(&|it| it.extend_from_slice(&ours[start..end]));
        forge(&|it| it[start..].rotate_left(end - start));
        forge(&|it| it[start..end].clone_from_slice(&theirs[start..end]));
        forge(&|it| it.extend_from_slice(&theirs[start..end]));
    }
    all
}

fn keys() -> (Settings, CreateOptions) {
    let keys = Keys::new().identities(&Keys::generate().0).unwrap();
    let settings = Settings::new()
        .threads(1)
        .memory(1 << 30)
        .keys(keys.clone());
    (
        settings.clone(),
        CreateOptions::new()
            .settings(settings)
            .encrypt(keys)
            .level(0)
            .block_size(4096),
    )
}

#[test]
fn a_forged_archive_is_refused_or_reported_or_gives_what_the_true_one_does() {
    let (settings, options) = keys();
    let [ours, theirs] = [1, 2].map(|seed| {
        let scratch = Scratch::new();
        for (number, name) in [(0, "a"), (1, "b"), (2, "c")] {
            scratch.write(name, noise(10 * seed + number, 4200));
            let options = options.clone().directory(scratch.path("")).xattrs(false);
            assert!(
                hufpack::append(scratch.path("x.hpk"), [name], Default::default(), &options)
                    .unwrap()
                    .is_clean()
            );
        }
        scratch.read("x.hpk")
    });
    let read = |bytes: &[u8]| -> [Option<Vec<u8>>; 4] {
        let file = || Archive::from_store(bytes.to_vec(), "file", &settings);
        let pipe = || Archive::from_reader(Cursor::new(bytes.to_vec()), "pipe", &settings);
        let (out, mut printed) = (Scratch::new(), Vec::new());
        let is_clean =
            |report: hufpack::Result<hufpack::Report>| report.is_ok_and(|report| report.is_clean());
        let is_printed =
            is_clean(file().and_then(|it| it.cat(.., &mut printed, &ExtractOptions::new())));
        let is_extracted =
            is_clean(pipe().and_then(|it| it.extract(out.path(""), &ExtractOptions::new())));
        let listed = pipe().ok().and_then(|archive| {
            let mut entries = archive.entries(&Selection::new()).ok()?;
            let names = entries.by_ref().map(|it| Some(it.ok()?.path_bytes()[0]));
            let names = names.collect::<Option<Vec<_>>>();
            names.filter(|_| entries.report().is_clean())
        });
        [
            is_clean(file().and_then(|it| it.test())).then(|| printed.clone()),
            is_printed.then_some(printed),
            is_extracted.then(|| {
                out.snapshot("")
                    .into_keys()
                    .flat_map(|name| out.read(name))
                    .collect()
            }),
            listed,
        ]
    };
    let truth = read(&ours);
    assert!(truth.iter().all(Option::is_some) && joined(frames(&ours)) == ours);
    let secret =
        |bytes: &[u8]| Vec::from_iter(frames(bytes).into_iter().filter(|piece| piece[5] == 64));
    for (number, forgery) in forgeries(&ours, &theirs).iter().enumerate() {
        let results = read(forgery);
        let is_true = |(got, truth): (&Option<_>, _)| got.is_none() || got == truth;
        assert!(results.iter().zip(&truth).all(is_true), "forgery {number}");
        // What `test` lets pass has left every encrypted frame as it was.
        assert!(
            results[0].is_none() || secret(forgery) == secret(&ours),
            "forgery {number}"
        );
    }
}

#[test]
fn a_forged_stream_gives_a_true_prefix_and_then_an_error() {
    let (settings, options) = keys();
    let [ours, theirs] = [1, 2].map(|seed| {
        let mut writer = StreamWriter::new(Vec::new(), &options).unwrap();
        writer.write_from(&noise(seed, 3 * 4096)[..]).unwrap();
        writer.finish().unwrap().0
    });
    let mut emptied = frames(&ours);
    emptied.retain(|piece| !matches!(piece[4], Frame::ENTRIES | Frame::BLOCK | Frame::PAGE));
    for forgery in forgeries(&ours, &theirs)
        .into_iter()
        .chain([joined(emptied)])
    {
        let mut out = Vec::new();
        let is_whole = StreamReader::new(Cursor::new(forgery), &settings)
            .is_ok_and(|mut it| it.read_to_end(&mut out).is_ok());
        assert!(noise(1, 3 * 4096).starts_with(&out) && (!is_whole || out.len() == 3 * 4096));
    }
}

/// The cipher covers neither the mask nor the original length, with which a header's CRC can be forged.
#[test]
fn a_block_does_not_pass_for_another_whose_header_has_its_crc() {
    const LARGEST_BLOCK: u32 = 64 << 20;
    let (settings, options) = keys();
    let mut writer = ArchiveWriter::new(Vec::new(), &options).unwrap();
    writer
        .add(Entry::file("a"), &noise(1, 16 * 4096)[..])
        .unwrap();
    let mut pieces = frames(&writer.finish().unwrap().0);
    pieces[0][12..16].copy_from_slice(&LARGEST_BLOCK.to_le_bytes());
    let header_crc = crc(&pieces[0][..16]).to_le_bytes();
    pieces[0][16..].copy_from_slice(&header_crc);
    let read_start = |pieces: &[Vec<u8>]| {
        let (archive, mut start) = (
            Archive::from_store(pieces.concat(), "file", &settings)?,
            [0; 8],
        );
        archive
            .read_at(&archive.entry("a")?, &mut start, 0)
            .map(|_| start)
    };
    assert_eq!(read_start(&pieces).unwrap(), noise(1, 8)[..]);

    let is_block = |piece: &Vec<u8>| piece[4] == Frame::BLOCK;
    let first = pieces.iter().position(is_block).unwrap();
    let wanted = crc(&pieces[first][..40]);
    let disguise = |(block, mask): (&Vec<u8>, u8)| {
        let mut block = block.clone();
        block[6] ^= mask;
        block[Frame::HEADER_LEN..]
            .iter_mut()
            .for_each(|byte| *byte ^= mask);
        let stored_crc = crc(&block[Frame::HEADER_LEN..]).to_le_bytes();
        block[32..36].copy_from_slice(&stored_crc);
        give_crc(&mut block, 24, wanted);
        block[40..44].copy_from_slice(&wanted.to_le_bytes());
        let original_len = u32::from_le_bytes(*block[24..].first_chunk().unwrap());
        (8192..LARGEST_BLOCK)
            .contains(&original_len)
            .then_some(block)
    };
    let later = pieces[first + 1..].iter().filter(|piece| is_block(piece));
    let mut candidates = later.flat_map(|block| (0..=255).map(move |mask| (block, mask)));
    pieces[first] = candidates.find_map(disguise).unwrap();
    assert_eq!(read_start(&pieces).unwrap_err().kind(), ErrorKind::Damaged);
}

#[test]
fn the_search_for_a_sound_stored_key_gives_up() {
    let (settings, options) = keys();
    let writer = ArchiveWriter::new(Vec::new(), &options).unwrap();
    let sound = writer.finish().unwrap().0;
    let mut damaged_key = frames(&sound).remove(1);
    *damaged_key.last_mut().unwrap() ^= 1;
    let test_after = |copies| {
        let bytes = [damaged_key.repeat(copies), sound.clone()].concat();
        Archive::from_store(bytes, "file", &settings)?
            .snapshots()
            .map(drop)
    };
    test_after(3).unwrap();
    let error = test_after(300).unwrap_err().to_string();
    assert!(error.contains("its stored key is damaged"), "{error}");
}

/// If the time to parse a stored key were quadratic in its lines, this would not end.
#[test]
fn a_stored_key_of_very_many_lines_is_read_to_its_end() {
    let (settings, options) = keys();
    let writer = ArchiveWriter::new(Vec::new(), &options).unwrap();
    let mut pieces = frames(&writer.finish().unwrap().0);
    let (start, rest) = pieces[1].split_at(Frame::HEADER_LEN + "age-encryption.org/v1\n".len());
    let mut key = [start, "-> a\n\n".repeat(200_000).as_bytes(), rest].concat();
    let len = ((key.len() - Frame::HEADER_LEN) as u32).to_le_bytes();
    key[20..28].copy_from_slice([len, len].as_flattened());
    pieces[1] = key;
    let opened = Archive::from_store(joined(pieces), "file", &settings).map(drop);
    let error = opened.unwrap_err().to_string();
    assert!(error.contains("its stored key is malformed"), "{error}");
}
