//! The index merge and the scanner, each against a plain account of what it should find.

use std::ops::Range;

use hufpack::{Archive, EntryKind, Selection, Settings};

use crate::dice::Dice;
use crate::forge::{self, Route};
use crate::heard::Heard;
use crate::reference::{self, State};
use crate::support::noise;

/// Its entries are in any order, may share paths, and may lie below files.
fn random_segment(dice: &mut Dice) -> Vec<u8> {
    let records = (0..dice.within(1..9)).map(|_| {
        let (path, mode) = (dice.path(), dice.within(0..0o777) as u64);
        match dice.within(0..8) {
            0 => forge::deleted(path),
            1 => forge::symlink(path, "target"),
            2 | 3 => forge::directory(path),
            4 => forge::file(path, "torn").with(|it| it.state = 1),
            _ => forge::file(path, noise(dice.seed(), dice.within(0..300))),
        }
        .with(|record| record.mode = mode)
    });
    forge::segment(records.collect::<Vec<_>>())
}

#[test]
fn the_merge_gives_the_entries_that_count_however_it_is_asked() {
    for seed in 0..1500 {
        let mut dice = Dice::new(seed);
        let segments: Vec<_> = (0..dice.within(1..6))
            .map(|_| random_segment(&mut dice))
            .collect();
        let archive = Archive::from_store(segments.concat(), "merged", &Settings::new()).unwrap();
        let listed = |selection: Selection| -> Vec<_> {
            archive.entries(&selection).unwrap().flatten().collect()
        };
        let count = dice.within(1..segments.len() + 1);
        let mut expected: Vec<_> = (reference::read(&segments[..count].concat())
            .unwrap()
            .into_iter())
        .map(|it| (it.path, it.state != State::Whole, it.metadata.mode))
        .collect();
        // Of the versions of a path that are not whole, only the last is listed.
        expected.reverse();
        expected.sort_by(|a, b| (&a.0, a.1).cmp(&(&b.0, b.1)));
        expected.dedup_by(|a, b| (&a.0, a.1) == (&b.0, b.1));
        let merged = listed(Selection::new().as_of_segment(count as u32)).into_iter();
        let merged = merged.map(|it| {
            (
                it.path_bytes().to_vec(),
                it.status() != hufpack::EntryStatus::Whole,
                it.mode(),
            )
        });
        assert_eq!(merged.collect::<Vec<_>>(), expected, "seed {seed}");

        let (all, path) = (listed(Selection::new()), dice.path());
        let within: Vec<_> = all
            .iter()
            .filter(|it| it.path().starts_with(&path))
            .cloned()
            .collect();
        assert_eq!(
            listed(Selection::new().include(&path)),
            within,
            "seed {seed}, {path}"
        );
        let own = within.iter().rfind(|it| it.path_bytes() == path.as_bytes());
        assert_eq!(
            archive.entry(&path).ok().as_ref(),
            own,
            "seed {seed}, {path}"
        );

        let child_of = |entry: &hufpack::Entry| {
            Some(
                entry
                    .path()
                    .strip_prefix(&path)
                    .ok()?
                    .iter()
                    .next()?
                    .to_owned(),
            )
        };
        let mut children: Vec<_> = within.iter().filter_map(child_of).collect();
        children.dedup();
        match archive.read_dir(&path) {
            Ok(entries) => {
                let mut read: Vec<_> = entries.map(|it| child_of(&it.unwrap()).unwrap()).collect();
                read.dedup();
                assert_eq!(read, children, "seed {seed}, {path}");
            }
            Err(_) => assert!(
                children.is_empty() && own.is_none_or(|it| it.kind() != EntryKind::Directory),
                "seed {seed}"
            ),
        }
    }
}

#[test]
fn the_scanner_finds_every_frame_that_damage_has_spared() {
    for seed in 0..1500 {
        let mut dice = Dice::new(seed);
        let (mut bytes, mut frames) = (Vec::new(), Vec::<Range<usize>>::new());
        for _ in 0..dice.within(1..4) {
            let (start, segment) = (bytes.len(), random_segment(&mut dice));
            let own = reference::segments(&segment).unwrap().remove(0).frames;
            frames.extend(
                own.iter()
                    .map(|frame| start + frame.offset..start + frame.end),
            );
            bytes.extend(segment);
        }
        for _ in 0..dice.within(1..4) {
            let start = dice.within(20..bytes.len() + 1);
            let end = bytes.len().min(start + dice.pick(&[0, 1, 30, 200]));
            let put = noise(dice.seed(), dice.pick(&[0, 1, end - start, 500]));
            frames.retain(|frame| frame.end <= start || end <= frame.start);
            for frame in frames.iter_mut().filter(|frame| end <= frame.start) {
                *frame =
                    frame.start + put.len() - (end - start)..frame.end + put.len() - (end - start);
            }
            bytes.splice(start..end, put);
        }
        let [from_file, from_pipe] = Route::BOTH.map(|route| {
            Heard::default()
                .open(route, &bytes)
                .unwrap()
                .layout()
                .unwrap()
        });
        assert_eq!(from_file, from_pipe, "seed {seed}");
        let found: Vec<_> = from_file
            .iter()
            .map(|it| it.position as usize..(it.position + it.len) as usize)
            .collect();
        assert!(found.is_sorted_by_key(|it| it.start), "seed {seed}");
        assert!(
            frames.iter().all(|frame| found.contains(frame)),
            "seed {seed}: {frames:?}, {found:?}"
        );
    }
}
