//! Bytes lost, gained, zeroed or doubled, mostly where one segment meets the next.

use std::collections::BTreeMap;
use std::fs;
use std::ops::Range;

use hufpack::{ArchiveWriter, CreateOptions, ExtractOptions, Remedy, WarningKind};

use crate::dice::Dice;
use crate::forge::Route;
use crate::heard::Heard;
use crate::reference::{self, Frame, Segment};
use crate::support::{Scratch, noise};

/// A header, an empty directory and a trailer.
const SHORTEST_SEGMENT: usize = 138;

type Files = BTreeMap<String, Vec<u8>>;

struct Part {
    bytes: Vec<u8>,
    segment: Segment,
    files: Files,
}

impl Part {
    /// Parts of one `shape` have their frames at the same offsets, and differ only in content.
    fn new(shape: u64, content_seed: u64) -> Self {
        let (mut dice, scratch, mut files) = (Dice::new(shape), Scratch::new(), Files::new());
        let mut last = None::<String>;
        for name in ["a", "b", "c", "d", "e", "f"].map(String::from) {
            let content = noise(
                dice.seed() ^ content_seed,
                dice.pick(&[0, 30, 900, 3000, 9000, 17_000]),
            );
            match (dice.within(0..6), &last) {
                (0, Some(_)) => continue,
                (1, Some(last)) => fs::hard_link(scratch.path(last), scratch.path(&name)).unwrap(),
                (2, Some(last)) => scratch.write(&name, &files[last]),
                _ => scratch.write(&name, content),
            }
            files.insert(name.clone(), scratch.read(&name));
            last = Some(name);
        }
        let options = CreateOptions::new()
            .directory(scratch.path(""))
            .reproducible(Default::default())
            .block_size(4096)
            .dedup(dice.one_in(3))
            .recovery(dice.pick(&[0, 10]));
        let mut writer = ArchiveWriter::new(Vec::new(), &options).unwrap();
        writer.add_paths(files.keys()).unwrap();
        let bytes = writer.finish().unwrap().0;
        let segment = reference::segments(&bytes).unwrap().remove(0);
        Self {
            bytes,
            segment,
            files,
        }
    }

    fn has_parity(&self) -> bool {
        self.segment.frames_of(Frame::PARITY).next().is_some()
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Harm {
    Remove,
    Insert,
    Zero,
    Double,
}

struct Case<'a> {
    /// Each with where it starts.
    parts: Vec<(usize, &'a Part)>,
    original: Vec<u8>,
    harm: Harm,
    len: usize,
    /// In the original; empty where bytes were added.
    place: Range<usize>,
    damaged: Vec<u8>,
}

impl<'a> Case<'a> {
    fn new(dice: &mut Dice, stock: &'a [[Part; 2]]) -> Self {
        let (mut parts, mut original, mut shape) = (Vec::new(), Vec::new(), 0);
        for number in 0..dice.within(1..5) {
            // A segment is never followed by its very like, which doubling could not be told from.
            if number % 2 == 0 || dice.one_in(2) {
                shape = (shape + dice.within(1..stock.len())) % stock.len();
            }
            parts.push((original.len(), &stock[shape][number % 2]));
            original.extend_from_slice(&stock[shape][number % 2].bytes);
        }
        let (start, part) = dice.pick(&parts);
        let near = start
            + match dice.within(0..5) {
                0 => dice.within(0..part.bytes.len()),
                1 => part.segment.frames[dice.within(0..part.segment.frames.len())].offset,
                2 => part.bytes.len(),
                _ => 0,
            };
        let longest = dice.pick(&[4, 100, 100, 5000, 5000, 40_000, 200_000]);
        let (len, reach) = (dice.within(1..longest), dice.pick(&[1, 30, 150]));
        let from = (near + dice.within(0..2 * reach))
            .saturating_sub(reach + dice.pick(&[0, len / 2, len]));
        let range = from.min(original.len() - 1)..(from + len).min(original.len());
        let harm = dice.pick(&[Harm::Remove, Harm::Insert, Harm::Zero, Harm::Double]);
        let (place, put) = match harm {
            Harm::Remove => (range.clone(), Vec::new()),
            Harm::Zero => (range.clone(), vec![0; range.len()]),
            Harm::Insert => (range.start..range.start, noise(dice.seed(), range.len())),
            Harm::Double => (range.end..range.end, original[range.clone()].to_vec()),
        };
        let damaged = [&original[..place.start], &put, &original[place.end..]].concat();
        Self {
            parts,
            original,
            harm,
            len: range.len(),
            place,
            damaged,
        }
    }

    fn touches(&self, range: Range<usize>) -> bool {
        self.place.start < range.end && range.start < self.place.end
    }

    /// Whether a segment has gone and left no header. Segments do not name each other.
    fn may_leave_no_trace(&self) -> bool {
        let is_gone = |&(start, part): &(usize, &Part)| {
            self.touches(start..start + 64)
                && self.touches(start + part.bytes.len() - 72..start + part.bytes.len() - 28)
        };
        let is_valid = || reference::segments(&self.damaged).is_ok();
        self.parts.iter().any(is_gone) && (self.harm == Harm::Remove || is_valid())
    }

    fn spares_no_header(&self) -> bool {
        self.place.start < 20 && self.place.end > self.original.len() - 72
    }

    /// Checks what `archive` extracts to against the rules, and returns it with whether it was clean.
    fn extract(&self, route: Route, archive: &[u8]) -> Option<(Files, bool)> {
        let (heard, out) = (Heard::default(), Scratch::new());
        let extracted = heard
            .open(route, archive)
            .and_then(|it| it.extract(out.path(""), &ExtractOptions::new()));
        let is_clean = match extracted {
            Err(error)
                if self.spares_no_header() && error.kind() == hufpack::ErrorKind::NotAnArchive =>
            {
                return None;
            }
            extracted => extracted.unwrap().is_clean(),
        };
        let names = out
            .snapshot("")
            .into_keys()
            .map(|path| path.display().to_string());
        let files: Files = names.map(|name| (name.clone(), out.read(name))).collect();
        let said = format!("{route:?}:\n{}", heard.text());
        for (name, content) in &files {
            let is_a_version = self
                .parts
                .iter()
                .any(|(_, part)| part.files.get(name) == Some(content));
            assert!(is_a_version, "{name} has wrong bytes; {said}");
        }
        let mut latest = BTreeMap::new();
        for &(start, part) in &self.parts {
            latest.extend(
                part.segment
                    .entries
                    .iter()
                    .map(|entry| (&entry.path, (start, part, entry))),
            );
        }
        for (path, (start, part, entry)) in latest {
            let name = str::from_utf8(path).unwrap();
            if files.get(name) == Some(&part.files[name]) {
                continue;
            }
            let is_hit = |frame: &Frame| self.touches(start + frame.offset..start + frame.end);
            let is_listed_by = |kind| {
                !part
                    .segment
                    .frames_of(kind)
                    .filter(|it| it.paths().contains(path))
                    .any(is_hit)
            };
            let is_listed = is_listed_by(Frame::ENTRIES) || is_listed_by(Frame::PAGE);
            let mut blocks = entry.extents.iter().filter_map(|extent| extent.place);
            let is_content_hit = blocks.any(|(block, _)| {
                is_hit(
                    part.segment
                        .frames_of(Frame::BLOCK)
                        .nth(block as usize)
                        .unwrap(),
                )
            });
            assert!(
                is_content_hit || !is_listed,
                "{name} is outside the damage; {said}"
            );
            assert!(
                !is_listed || heard.any(|it| it.path() == Some(path)),
                "{name} is not named; {said}"
            );
            assert!(
                !is_clean || self.may_leave_no_trace() || archive != self.damaged,
                "{name} is lost in silence; {said}"
            );
        }
        Some((files, is_clean))
    }

    fn check(&self) {
        let extracted = self.extract(Route::File, &self.damaged);
        assert!(
            extracted == self.extract(Route::Pipe, &self.damaged),
            "a pipe differs"
        );
        let Some((files, _)) = extracted else {
            return;
        };
        let (tested, repairing, scratch) = (Heard::default(), Heard::default(), Scratch::new());
        let is_sound = tested
            .open(Route::File, &self.damaged)
            .unwrap()
            .test()
            .unwrap()
            .is_clean();
        assert_eq!(
            is_sound,
            reference::segments(&self.damaged).is_ok(),
            "{}",
            tested.text()
        );
        let archive = repairing.open(Route::File, &self.damaged).unwrap();
        let is_mended = archive
            .repair(scratch.path("out"), &CreateOptions::new())
            .unwrap()
            .is_clean();
        let said = format!("test:\n{}repair:\n{}", tested.text(), repairing.text());
        assert_eq!(
            is_sound || tested.any(|it| it.remedy() == Some(Remedy::Repair)),
            is_mended,
            "{said}"
        );

        let (repaired, retested) = (scratch.read("out"), Heard::default());
        _ = retested
            .open(Route::File, &repaired)
            .unwrap()
            .test()
            .unwrap();
        assert!(
            !retested.any(|it| it.kind() == WarningKind::Damaged),
            "{}{said}",
            retested.text()
        );
        let (saved, _) = self.extract(Route::File, &repaired).unwrap();
        let is_right = |name: &String, files: &Files| {
            files.get(name)
                == self
                    .parts
                    .iter()
                    .rev()
                    .find_map(|(_, part)| part.files.get(name))
        };
        assert!(
            files
                .keys()
                .all(|name| is_right(name, &saved) || !is_right(name, &files)),
            "{said}"
        );

        let shortest = self
            .parts
            .iter()
            .map(|(_, part)| part.segment.frames_of(Frame::PAGE).next().unwrap().offset)
            .min();
        let may_repeat_a_segment = self.harm == Harm::Double && Some(self.len) >= shortest;
        if is_mended && !self.may_leave_no_trace() {
            let names = self.parts.iter().flat_map(|(_, part)| part.files.keys());
            assert!(names.clone().all(|name| is_right(name, &saved)), "{said}");
            assert!(repaired == self.original || may_repeat_a_segment, "{said}");
        }
        // Bytes between two segments may be all that is left of a third.
        let mut boundaries = self
            .parts
            .iter()
            .map(|&(start, _)| start)
            .chain([self.original.len()]);
        let is_doubtful = self.harm == Harm::Insert
            && boundaries.any(|at| at.abs_diff(self.place.start) <= 1)
            && (self.len >= SHORTEST_SEGMENT || self.len == 1);
        // A trailer ends with the byte that a header starts with, so either may be the one that went.
        let may_have_lost_first_byte =
            |start| self.harm == Harm::Remove && self.len == 1 && self.place.end == start;
        let is_protected = |&(start, part): &(usize, &Part)| {
            part.has_parity()
                || !self.touches(start..start + part.bytes.len())
                    && !may_have_lost_first_byte(start)
        };
        let must_be_exact =
            repaired == self.original || self.len < 8192 && self.parts.iter().all(is_protected);
        assert!(
            is_mended || !must_be_exact || is_doubtful || may_repeat_a_segment,
            "{said}"
        );
    }
}

fn check_cases(seeds: impl IntoIterator<Item = u64>) {
    let stock: Vec<_> = (0..40)
        .map(|shape| [1, 2].map(|seed| Part::new(shape, seed)))
        .collect();
    let failed: Vec<_> = seeds
        .into_iter()
        .filter_map(|seed| {
            let case = Case::new(&mut Dice::new(seed), &stock);
            let starts: Vec<_> = case
                .parts
                .iter()
                .map(|(start, part)| (start, part.has_parity()))
                .collect();
            let outcome = std::panic::catch_unwind(|| case.check());
            let (harm, len, place, end) = (case.harm, case.len, &case.place, case.original.len());
            outcome
                .is_err()
                .then(|| format!("seed {seed}: {harm:?} {len} at {place:?} of {starts:?} to {end}"))
        })
        .inspect(|case| eprintln!("{case}\n"))
        .take(12)
        .collect();
    assert!(failed.is_empty(), "{failed:#?}");
}

#[test]
fn damage_costs_only_what_it_hits_and_every_loss_is_named() {
    check_cases(0..250);
}

#[test]
fn a_copy_may_end_within_a_trailer() {
    check_cases([1511, 3786, 11_645]);
}

#[test]
fn a_copy_may_end_within_the_next_segments_first_frame() {
    check_cases([4471, 6338, 12_330, 16_869]);
}

#[test]
fn a_copy_may_span_segments() {
    check_cases([
        591, 1196, 1398, 1565, 1731, 2041, 2898, 3086, 3624, 3638, 3666, 4013,
    ]);
    check_cases([
        11_389, 12_316, 13_046, 13_678, 15_246, 15_512, 16_788, 19_516,
    ]);
}

#[test]
fn a_segment_that_was_joined_on_twice_counts_without_its_start() {
    check_cases([3159, 6579, 12_031]);
}

#[test]
#[ignore = "slow: 20,000 cases"]
fn so_it_does_in_many_more_cases() {
    std::thread::scope(|scope| {
        for half in [400..10_400, 10_400..20_400] {
            scope.spawn(|| check_cases(half));
        }
    });
}
