//! Random histories in which the PATHs, exclusions, hosts, options, mounts and the clock change, and
//! segments are lost, against a model of what each run saw.
//!
//! The rule: a restore is exact or says that it is not, and neither a sync nor a prune destroys
//! anything that it was not asked to.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::Command;

use hufpack::{
    Archive, BackupOptions, CreateOptions, Destination, ExtractOptions, Format, PruneOptions,
    Remedy, RemoveOptions, Selection, Settings, Timestamp,
};

use super::{DAY, MONDAY};
use crate::dice::Dice;
use crate::forge::Route;
use crate::heard::Heard;
use crate::reference;
use crate::support::{Run, Scratch};
use crate::system::lacks_mounts;
use crate::trees::{DIRECTORY, Tree, change, tree};

const HOSTS: [&str; 2] = ["one", "two"];
const PATH_SETS: [&[&str]; 6] = [&["."], &["."], &["a"], &["c"], &["a", "c"], &["b/c", "a/a"]];
/// Each host's disk has its mount point here.
const MOUNT_POINT: &str = "c";

/// What one run saw.
struct Seen {
    label: String,
    series: String,
    /// Each with the paths of all that it held. The top directory's path is empty.
    listing: Tree,
    /// Paths from the top.
    excluded: Vec<PathBuf>,
    was_on_mount: bool,
}

struct World {
    dice: Dice,
    scratch: Scratch,
    /// The archive's name, which is a folder's if it ends in a slash.
    name: &'static str,
    snapshots: Vec<Seen>,
    runs: usize,
    mounted: BTreeSet<&'static str>,
    /// Whether damage has been done, so that a restore may say that it is not exact.
    has_suffered: bool,
    /// What has happened, for a failure's message.
    story: String,
}

impl World {
    fn archive(&self) -> Archive {
        Archive::open(self.scratch.path(self.name), &Settings::new()).unwrap()
    }

    fn is_folder(&self) -> bool {
        self.name.ends_with('/')
    }

    /// The options for a new archive. A folder gets volumes that few blocks fill.
    fn writing(&mut self) -> CreateOptions {
        if self.is_folder() {
            CreateOptions::new().volume_size(self.dice.pick(&[4096, 12_000, 1 << 20]))
        } else {
            CreateOptions::new()
        }
    }

    fn run(&self, program: &str, arguments: &[&str]) {
        Run::of(self.scratch.command(program).args(arguments), b"").ok();
    }

    fn toggle_mount(&mut self, host: &'static str) {
        let place = format!("{host}/{MOUNT_POINT}");
        if self.mounted.remove(host) {
            self.run("umount", &[&place]);
        } else {
            crate::trees::remove(&self.scratch.path(&place));
            fs::create_dir(self.scratch.path(&place)).unwrap();
            self.run("mount", &["-t", "tmpfs", "none", &place]);
            self.mounted.insert(host);
        }
    }

    fn back_up(&mut self) {
        let host = HOSTS[usize::from(self.dice.one_in(4))];
        if self.dice.one_in(8) {
            self.toggle_mount(host);
        }
        let writing = self.writing();
        let (dice, disk) = (&mut self.dice, self.scratch.path(host));
        (0..dice.within(0..8)).for_each(|_| change(dice, &disk));
        rustix::system::sethostname(host.as_bytes()).unwrap();
        let (paths, is_named) = (dice.pick(&PATH_SETS), dice.one_in(3));
        let excluded = Vec::from_iter(dice.one_in(3).then(|| PathBuf::from(dice.path())));
        let (label, allow_empty) = (format!("run{}", self.runs), dice.one_in(2));
        let mut snapshot = BackupOptions::new()
            .label(&label)
            .time(Timestamp::new(
                MONDAY + dice.pick(&[0, 1, 2, 9, -400, 30_000]) * DAY,
                0,
            ))
            .allow_empty(allow_empty)
            .reread(dice.one_in(10));
        let mut options = writing
            .directory(&disk)
            .block_size(4096)
            .ignore_missing(true)
            .xattrs(!dice.one_in(8));
        if dice.one_in(6) {
            options = options.level(dice.pick(&[0, 1, 4]));
        }
        if is_named {
            snapshot = snapshot.series("named");
        }
        for path in &excluded {
            options = options.exclude(Path::new("/").join(path));
        }
        let tops = Vec::from_iter(paths.iter().map(|it| Path::new(it.trim_start_matches('.'))));
        let mut on_disk = tree(&self.scratch, host);
        on_disk.insert(PathBuf::new(), DIRECTORY);
        let mut listing = on_disk.clone();
        listing.retain(|path, _| is_within(path, &tops) && !is_within(path, &excluded));
        let seen = Seen {
            label,
            series: if is_named {
                "named".into()
            } else {
                format!("{host} {paths:?}")
            },
            listing,
            excluded,
            was_on_mount: self.mounted.contains(host) && paths.contains(&MOUNT_POINT),
        };
        self.runs += 1;
        self.story += &format!(
            "{} of {} {paths:?} on {host} without {:?}\n",
            seen.label, seen.series, seen.excluded
        );

        let previous = self.snapshots.iter().rfind(|it| it.series == seen.series);
        let is_suspect = previous.is_some_and(|previous| {
            let is_hollow = |top: &&Path| {
                let is_container = |it: &(_, _, Option<_>)| *it == DIRECTORY || it.2.is_some();
                on_disk.get(*top).is_none_or(is_container) && !holds_something(&on_disk, top)
            };
            let is_emptied =
                |top: &&Path| is_hollow(top) && holds_something(&previous.listing, top);
            let had_files = previous.listing.values().any(|it| it.1.is_some());
            tops.iter().any(is_emptied)
                || had_files && tops.iter().all(is_hollow)
                || previous.was_on_mount && paths.contains(&MOUNT_POINT) && !seen.was_on_mount
                || !previous.listing.is_empty()
                    && !tops.iter().any(|top| on_disk.contains_key(*top))
        });
        let outcome = hufpack::backup(self.scratch.path(self.name), paths, &snapshot, &options);
        let is_refused = outcome
            .as_ref()
            .is_err_and(|it| it.remedy() == Some(Remedy::AllowEmpty));
        assert!(
            is_refused == (is_suspect && !allow_empty) || self.has_suffered,
            "{}{outcome:?}",
            self.story
        );
        if is_refused {
            return;
        }
        assert!(outcome.unwrap().is_clean(), "{}", self.story);
        // Whatever has gone before, the snapshot that was just taken is whole.
        let archive = self.archive();
        let series = archive.snapshots().unwrap().pop().unwrap().series.unwrap();
        let restored = self.restore(Route::File, Selection::new().series(series));
        assert_eq!(
            restored,
            Some(with_parents(&seen.listing)),
            "{}",
            self.story
        );
        self.snapshots.push(seen);
    }

    /// `None` if the restore says that it is not exact.
    fn restore(&self, route: Route, selection: Selection) -> Option<Tree> {
        crate::trees::remove(&self.scratch.path("out"));
        let (heard, options) = (Heard::default(), ExtractOptions::new().selection(selection));
        let archive = if self.is_folder() {
            Archive::open(self.scratch.path(self.name), &heard.settings()).ok()?
        } else {
            heard.open(route, &self.scratch.read(self.name)).ok()?
        };
        let report = archive.extract(self.scratch.path("out"), &options).ok()?;
        report.is_clean().then(|| tree(&self.scratch, "out"))
    }

    /// What the archive shows as of the snapshot with this index, with the snapshot of each path.
    fn view(&self, index: usize) -> (Tree, BTreeMap<PathBuf, &Seen>) {
        let (mut tree, mut owners) = (Tree::new(), BTreeMap::new());
        let snapshots = &self.snapshots[..=index];
        for (place, seen) in snapshots.iter().enumerate() {
            if snapshots[place + 1..]
                .iter()
                .any(|it| it.series == seen.series)
            {
                continue;
            }
            tree.retain(|old, node| {
                let is_in_the_way = |new: &PathBuf| *node != DIRECTORY && new.starts_with(old);
                !seen
                    .listing
                    .keys()
                    .any(|new| old.starts_with(new) || is_in_the_way(new))
            });
            tree.extend(seen.listing.clone());
            owners.extend(seen.listing.keys().map(|path| (path.clone(), seen)));
        }
        (tree, owners)
    }

    /// Whether the view as of this snapshot lacks a file of the latest snapshot of some series.
    fn hides_files(&self, index: usize) -> bool {
        let (view, owners) = self.view(index);
        let snapshots = self.snapshots[..=index].iter();
        let latest = BTreeMap::from_iter(snapshots.map(|seen| (&seen.series, seen)));
        latest.values().any(|seen| {
            let mut files = seen.listing.iter().filter(|(_, node)| **node != DIRECTORY);
            files.any(|(path, _)| !view.contains_key(path) || owners[path].label != seen.label)
        })
    }

    fn check_restores(&mut self) {
        for index in 0..self.snapshots.len() {
            let route = self.dice.pick(&[Route::File, Route::File, Route::Pipe]);
            let label = &self.snapshots[index].label;
            match self.restore(route, Selection::new().as_of_label(label)) {
                Some(restored) => {
                    let expected = with_parents(&self.view(index).0);
                    assert_eq!(restored, expected, "{}{label} by {route:?}", self.story);
                }
                None => assert!(self.has_suffered, "{}{label} by {route:?}", self.story),
            }
        }
    }

    /// Syncs a directory that has drifted, and may have a mount of its own, to one of the snapshots.
    fn check_sync(&mut self) {
        let (index, target) = (
            self.dice.within(0..self.snapshots.len()),
            self.scratch.path("target"),
        );
        let has_mount = self.mounted.contains("target");
        (0..self.dice.within(0..12)).for_each(|_| change(&mut self.dice, &target));
        let (before, label) = (tree(&self.scratch, "target"), &self.snapshots[index].label);
        let options = ExtractOptions::new().selection(Selection::new().as_of_label(label));
        let outcome = self.archive().sync(&target, &options);
        let (after, (view, owners)) = (tree(&self.scratch, "target"), self.view(index));
        let story = format!("{}sync to {label} of {before:?}", self.story);
        let report = match outcome {
            Ok(report) => report,
            Err(error) => {
                let is_overlap =
                    error.remedy() == Some(Remedy::ChooseSeries) && self.hides_files(index);
                assert!(is_overlap || self.has_suffered, "{story}: {error}");
                return assert_eq!(after, before, "{story}: {error}");
            }
        };
        let expected = with_parents(&view);
        for (path, node) in before
            .iter()
            .filter(|(path, _)| !expected.contains_key(*path))
        {
            // The nearest path above that the archive has, and whether its run saw this one absent.
            // No run has listed a directory that is there only to hold what is below it.
            let is_known = |it: &&Path| view.contains_key(*it) || expected.contains_key(*it);
            let above = (path.ancestors().find(is_known)).filter(|it| view.contains_key(*it));
            let is_under_mount = has_mount
                && path.starts_with(MOUNT_POINT)
                && above.is_some_and(|it| {
                    view.contains_key(Path::new("")) || !it.starts_with(MOUNT_POINT)
                });
            let is_spared =
                is_under_mount || above.is_none_or(|it| is_within(path, &owners[it].excluded));
            if is_spared {
                assert_eq!(after.get(path), Some(node), "{story}: {path:?}");
            } else if report.is_clean() && *node != DIRECTORY {
                assert!(!after.contains_key(path), "{story}: {path:?}");
            }
        }
        if report.is_clean() {
            let is_right = |(path, node)| after.get(path) == Some(node);
            assert!(expected.iter().all(is_right), "{story}: {after:?}");
        }
    }

    fn prune(&mut self) {
        let (last, daily) = (self.dice.within(1..3), self.dice.within(0..3));
        self.story += &format!("prune to the last {last} and {daily} days\n");
        let (path, options) = (self.scratch.path(self.name), PruneOptions::new());
        let file_len = || (!self.is_folder()).then(|| self.scratch.read(self.name).len());
        let (len, logged) = (file_len(), self.archive().snapshots().unwrap());
        let pruned = hufpack::prune(path, &options.keep_last(last).keep_daily(daily)).unwrap();
        assert!(
            pruned.report.is_clean() && file_len() <= len,
            "{}",
            self.story
        );
        for dropped in &pruned.dropped {
            let later = pruned.kept.iter().filter(|it| it.segment > dropped.segment);
            assert!(
                later.filter(|it| it.series == dropped.series).count() >= last,
                "{}",
                self.story
            );
        }
        assert_eq!(pruned.kept.len() + pruned.dropped.len(), logged.len());
        self.follow_log();
    }

    /// Forgets the snapshots that the archive no longer has.
    fn follow_log(&mut self) {
        let logged = self.archive().snapshots().unwrap();
        let is_logged = |seen: &Seen| {
            logged
                .iter()
                .any(|it| it.label.as_ref() == Some(&seen.label))
        };
        self.snapshots.retain(is_logged);
    }

    fn remove(&mut self) {
        let path = PathBuf::from(self.dice.path());
        self.story += &format!("remove {path:?}\n");
        let outcome = hufpack::remove(self.scratch.path(self.name), [&path], &RemoveOptions::new());
        if let Err(error) = outcome {
            return assert_eq!(
                error.kind(),
                hufpack::ErrorKind::NotFound,
                "{}{error}",
                self.story
            );
        }
        for seen in &mut self.snapshots {
            seen.listing.retain(|it, _| !it.starts_with(&path));
            seen.excluded.push(path.clone());
        }
    }

    fn convert(&mut self) {
        let mut options = self.writing().replace(true);
        if self.dice.one_in(2) {
            options = options.level(2).block_size(8192);
        }
        self.story += "convert\n";
        let (path, all) = (self.scratch.path(self.name), Selection::new());
        let converted =
            (self.archive()).convert(Format::Hufpack, Destination::path(path), &all, &options);
        assert!(
            converted.unwrap().is_clean() || self.has_suffered,
            "{}",
            self.story
        );
    }

    /// Deletes, cuts or wipes some of the volumes, and repairs the folder.
    fn lose_volumes_and_repair(&mut self) {
        let volumes = reference::folder::volumes(&self.scratch.path(self.name)).unwrap();
        let count = self.dice.within(1..3);
        for volume in BTreeSet::from_iter((0..count).map(|_| self.dice.place_in(0..volumes.len())))
        {
            let path = self.scratch.path(self.name).join(&volumes[volume]);
            let mut bytes = fs::read(&path).unwrap();
            let (from, way) = (self.dice.place_in(0..bytes.len()), self.dice.within(0..3));
            self.story += &format!("lose {} from {from}, in way {way}\n", volumes[volume]);
            match way {
                0 => fs::remove_file(path).unwrap(),
                1 => fs::write(path, &bytes[..from]).unwrap(),
                _ => {
                    bytes.iter_mut().skip(from).take(300).for_each(|it| *it = 0);
                    fs::write(path, bytes).unwrap();
                }
            }
        }
        self.repair("repaired/");
    }

    /// Cuts out a segment or wipes some of it, and repairs the archive.
    fn lose_and_repair(&mut self) {
        let (logged, mut bytes) = (
            self.archive().snapshots().unwrap(),
            self.scratch.read("h.hpk"),
        );
        if logged.len() < 2 {
            return;
        }
        let index = self.dice.within(0..logged.len());
        let start: usize = logged[..index]
            .iter()
            .map(|it| it.archive_bytes as usize)
            .sum();
        let whole = start..start + logged[index].archive_bytes as usize;
        let from = self.dice.place_in(whole.clone());
        let some = from..whole.end.min(from + self.dice.pick(&[1, 300, 5000]));
        let (lost, is_cut) = match self.dice.within(0..4) {
            0 => (whole, true),
            1 => (whole.start + 20..whole.end - 72, false),
            _ => (some, false),
        };
        self.story += &format!("lose {lost:?} of segment {}, cut: {is_cut}\n", index + 1);
        if is_cut {
            bytes.drain(lost);
        } else {
            bytes[lost].fill(0);
        }
        self.scratch.write("h.hpk", bytes);
        self.repair("repaired.hpk");
    }

    fn repair(&mut self, repaired: &str) {
        self.has_suffered = true;
        self.follow_log();
        self.check_restores();
        let outcome = self
            .archive()
            .repair(self.scratch.path(repaired), &CreateOptions::new());
        _ = outcome.unwrap();
        crate::trees::remove(&self.scratch.path(self.name));
        fs::rename(self.scratch.path(repaired), self.scratch.path(self.name)).unwrap();
        self.follow_log();
    }
}

fn is_within(path: &Path, tops: &[impl AsRef<Path>]) -> bool {
    tops.iter().any(|top| path.starts_with(top))
}

fn holds_something(tree: &Tree, directory: &Path) -> bool {
    tree.keys()
        .any(|it| it != directory && it.starts_with(directory))
}

/// As it is extracted: with the directories that its paths imply, and without the top one.
fn with_parents(listing: &Tree) -> Tree {
    let parents = listing.keys().flat_map(|path| path.ancestors().skip(1));
    let mut tree = Tree::from_iter(parents.map(|parent| (parent.into(), DIRECTORY)));
    tree.extend(listing.clone());
    tree.remove(Path::new(""));
    tree
}

fn check_history(name: &'static str, seed: u64) {
    let mut world = World {
        dice: Dice::new(seed),
        scratch: Scratch::new(),
        name,
        snapshots: Vec::new(),
        runs: 0,
        mounted: BTreeSet::new(),
        has_suffered: false,
        story: format!("seed {seed}\n"),
    };
    for directory in HOSTS.into_iter().chain(["target"]) {
        fs::create_dir(world.scratch.path(directory)).unwrap();
    }
    if world.dice.one_in(5) {
        world.toggle_mount("target");
    }
    for _ in 0..world.dice.within(3..16) {
        match world.dice.within(0..16) {
            _ if world.snapshots.is_empty() => world.back_up(),
            0 | 1 => world.prune(),
            2 => world.remove(),
            3 => world.convert(),
            4 if world.is_folder() => world.lose_volumes_and_repair(),
            4 => world.lose_and_repair(),
            5 | 6 => world.check_sync(),
            _ => world.back_up(),
        }
    }
    world.check_restores();
    if !world.snapshots.is_empty() {
        world.check_sync();
    }
    let report = world.archive().test().unwrap();
    assert!(report.is_clean() || world.has_suffered, "{}", world.story);
    let entries = if world.is_folder() {
        reference::folder::read(&world.scratch.path(name), None)
    } else {
        reference::read(&world.scratch.read(name))
    };
    let entries = entries.unwrap_or_else(|error| panic!("{}{error}", world.story));
    if !world.has_suffered {
        let paths = entries
            .iter()
            .map(|it| PathBuf::from(String::from_utf8_lossy(&it.path).as_ref()));
        let expected = world.view(world.snapshots.len() - 1).0;
        assert!(
            BTreeSet::from_iter(paths).iter().eq(expected.keys()),
            "{}",
            world.story
        );
    }
    for place in world.mounted.clone() {
        world.toggle_mount(place);
    }
}

/// Runs the calling test again with a host name and mounts of its own, and checks `seeds` there.
fn check_histories(name: &'static str, seeds: Range<u64>) {
    const IS_INSIDE: &str = "HUFPACK_TEST_IN_NAMESPACES";
    if std::env::var_os(IS_INSIDE).is_some() {
        return seeds.for_each(|seed| check_history(name, seed));
    } else if lacks_mounts() {
        return;
    }
    let test = std::thread::current().name().unwrap().to_owned();
    let mut again = Command::new("unshare");
    again
        .args(["--uts", "--mount"])
        .arg(std::env::current_exe().unwrap());
    again
        .args(["--exact", &test, "--include-ignored"])
        .env(IS_INSIDE, "1");
    let run = Run::of(&mut again, b"");
    assert!(
        run.text().contains(" 1 passed"),
        "{}{}",
        run.text(),
        run.stderr
    );
}

#[test]
fn a_restore_is_exact_or_says_so_and_nothing_is_destroyed_unasked() {
    check_histories("h.hpk", 0..100);
}

#[test]
fn so_it_is_in_a_folder() {
    check_histories("h/", 0..100);
}

#[test]
#[ignore = "slow: 2,000 histories"]
fn so_it_is_for_many_more_folders() {
    check_histories("h/", 100..2100);
}

#[test]
#[ignore = "slow: 5,000 histories"]
fn so_it_is_for_many_more_histories() {
    check_histories("h.hpk", 100..5100);
}
