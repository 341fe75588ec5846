//! Random histories, extracted from a file and from a pipe, against a model of what they leave.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use hufpack::{
    AppendMode, ArchiveWriter, BackupOptions, CreateOptions, Existing, ExtractOptions,
    PruneOptions, Selection,
};

use crate::dice::Dice;
use crate::forge::Route;
use crate::heard::Heard;
use crate::support::{Node, Scratch};
use crate::trees::{DIRECTORY, Tree, change, remove, tree};

/// Writes `history.hpk`, and returns what each of its segments should extract to.
fn play(dice: &mut Dice, scratch: &Scratch) -> Vec<Tree> {
    let (mut models, mut len) = (Vec::new(), 0);
    let (archive, mut model) = (scratch.path("history.hpk"), Tree::new());
    fs::create_dir(scratch.path("disk")).unwrap();
    for _ in 0..dice.within(1..6) {
        (0..dice.within(1..12)).for_each(|_| change(dice, &scratch.path("disk")));
        let options = CreateOptions::new()
            .directory(scratch.path("disk"))
            .block_size(4096)
            .dedup(dice.one_in(4));
        let mut disk = tree(scratch, "disk");
        if dice.one_in(4) && !disk.is_empty() {
            // A part that is joined on may hold just one deep path, without those above it.
            let top = disk.keys().nth(dice.within(0..disk.len())).unwrap().clone();
            disk.retain(|path, _| path.starts_with(&top));
            let file = File::options()
                .create(true)
                .append(true)
                .open(&archive)
                .unwrap();
            let mut writer = ArchiveWriter::new(file, &options).unwrap();
            writer.add_paths([&top]).unwrap();
            assert!(writer.finish().unwrap().1.is_clean());
            for above in top
                .ancestors()
                .skip(1)
                .filter(|it| !it.as_os_str().is_empty())
            {
                model.remove(above);
                disk.insert(above.into(), (0o040000, None, None));
            }
        } else if dice.one_in(2) {
            assert!(
                hufpack::backup(&archive, ["."], &BackupOptions::new(), &options)
                    .unwrap()
                    .is_clean()
            );
            model.clear();
        } else {
            let mode = dice.pick(&[
                AppendMode::All,
                AppendMode::Update,
                AppendMode::UpdateAndDelete,
            ]);
            assert!(
                hufpack::append(&archive, ["."], mode, &options)
                    .unwrap()
                    .is_clean()
            );
            model.retain(|_, _| mode != AppendMode::UpdateAndDelete);
        }
        let is_below_a_leaf = |path: &Path| {
            path.ancestors()
                .any(|it| disk.get(it).is_some_and(|it| it.0 != 0o040000))
        };
        model.retain(|path, _| !is_below_a_leaf(path));
        model.extend(disk);
        let new_len = archive.metadata().unwrap().len();
        models.extend((std::mem::replace(&mut len, new_len) != new_len).then(|| model.clone()));
    }
    models
}

#[track_caller]
fn assert_like(model: &Tree, mut extracted: Tree, case: &str) {
    // A directory that only a joined part's deep path needed goes with that path.
    for (path, node) in model.iter().filter(|(_, node)| node.0 == 0o040000) {
        extracted.entry(path.clone()).or_insert(node.clone());
    }
    assert_eq!(&extracted, model, "{case}");
}

/// Syncs one directory to each snapshot in turn, before and after a prune.
fn check_snapshots(dice: &mut Dice, scratch: &Scratch, models: &[Tree], seed: u64) {
    let (path, kept) = (
        scratch.path("history.hpk"),
        dice.within(1..models.len() + 1),
    );
    let mut models = Vec::from_iter(models);
    for name in ["before", "after"] {
        let archive = hufpack::Archive::open(&path, &Default::default()).unwrap();
        assert!(
            archive.test().unwrap().is_clean()
                && archive.snapshots().unwrap().len() == models.len()
        );
        for (segment, model) in (1..).zip(&models) {
            // A joined part that is one file records no rules, and may stand where a directory was.
            let options = ExtractOptions::new()
                .selection(Selection::new().as_of_segment(segment))
                .delete_excluded(true);
            // Only the directories that have entries are made like the archive's.
            let entries = archive
                .entries(&Selection::new().as_of_segment(segment))
                .unwrap()
                .count();
            let has_root = archive
                .versions(&Selection::new().as_of_segment(segment))
                .unwrap()[0]
                .path_bytes()
                .is_empty();
            if !has_root || entries != model.len() + 1 {
                remove(&scratch.path(name));
            }
            let case = format!("seed {seed}, {name} pruning, segment {segment}");
            let synced = archive.sync(scratch.path(name), &options);
            assert!(synced.expect(&case).is_clean(), "{case}");
            assert_like(model, tree(scratch, name), &case);
        }
        let pruned = hufpack::prune(&path, &PruneOptions::new().keep_last(kept)).unwrap();
        assert!(pruned.report.is_clean() && pruned.kept.len() >= kept);
        models = Vec::from_iter(pruned.kept.iter().map(|it| models[it.segment as usize - 1]));
    }
}

/// All that must not depend on the route: each name with its mode, its time unless it is a
/// directory, and the first name of its file.
fn details(scratch: &Scratch, root: &str) -> Vec<(PathBuf, Node, PathBuf)> {
    let mut first_names = BTreeMap::new();
    let detail = |(path, mut node): (PathBuf, Node)| {
        let status = scratch.path(root).join(&path).symlink_metadata().unwrap();
        if !status.is_file() {
            node.modified = (0, 0);
        }
        let first = first_names
            .entry(status.ino())
            .or_insert(path.clone())
            .clone();
        (path, node, first)
    };
    scratch.snapshot(root).into_iter().map(detail).collect()
}

fn check_history(seed: u64) {
    let (mut dice, scratch) = (Dice::new(seed), Scratch::new());
    let models = play(&mut dice, &scratch);
    let model = &models[models.len() - 1];
    let archive = scratch.read("history.hpk");
    let extract = |route, root: &str, options: &ExtractOptions| {
        // Half of the histories have helper threads, as on a slow file system.
        let heard = Heard::with_io_threads(seed as usize % 2 * 8);
        let report = heard
            .open(route, &archive)
            .unwrap()
            .extract(scratch.path(root), options);
        (
            report
                .map(|it| (it.is_clean(), it.entries, it.content_bytes))
                .map_err(|error| error.kind()),
            heard.text(),
        )
    };
    for route in Route::BOTH {
        let root = format!("empty-{route:?}");
        let (outcome, said) = extract(route, &root, &ExtractOptions::new());
        assert!(outcome.unwrap().0, "seed {seed}: {said}");
        assert_like(
            model,
            tree(&scratch, &root),
            &format!("seed {seed}, {route:?}"),
        );
    }
    check_snapshots(&mut dice, &scratch, &models, seed);
    assert_eq!(
        details(&scratch, "empty-File"),
        details(&scratch, "empty-Pipe"),
        "seed {seed}"
    );

    for round in 0..5 {
        let existing = dice.pick(&[
            Existing::Report,
            Existing::Skip,
            Existing::Overwrite,
            Existing::Overwrite,
        ]);
        let choice = dice.within(0..6);
        let selection = match choice {
            0 => Selection::new().include(dice.path()),
            1 => Selection::new().exclude(dice.path()),
            2 => Selection::new().include("[ab]/*").as_of_segment(1),
            _ => Selection::new(),
        };
        let strip = dice.pick(&[0, 0, 1, 2]);
        let options = ExtractOptions::new()
            .existing(existing)
            .strip_components(strip)
            .max_size(if round == 4 { 12_000 } else { u64::MAX })
            .selection(selection);
        let (users_seed, changes) = (dice.seed(), dice.pick(&[0, 3, 8]));
        let [from_file, from_pipe] = Route::BOTH.map(|route| {
            let (root, mut dice) = (format!("{round}-{route:?}"), Dice::new(users_seed));
            fs::create_dir(scratch.path(&root)).unwrap();
            (0..changes).for_each(|_| change(&mut dice, &scratch.path(&root)));
            let before = tree(&scratch, &root);
            let directories = before.iter().filter(|(_, item)| **item == DIRECTORY);
            let mut untouched = Vec::from_iter(directories.map(|(path, _)| path.clone()));
            untouched.push(PathBuf::new());
            let place = |path: &Path| scratch.path(&root).join(path);
            for directory in &untouched {
                let directory = File::open(place(directory)).unwrap();
                directory.set_modified(UNIX_EPOCH).unwrap();
            }
            let (outcome, said) = extract(route, &root, &options);
            let after = tree(&scratch, &root);
            let is_archives = |path: &Path| model.keys().any(|it| it.iter().skip(strip).eq(path));
            for (path, node) in &before {
                let may_change =
                    existing == Existing::Overwrite && (is_archives(path) || choice == 2);
                assert!(
                    after.get(path) == Some(node) || may_change,
                    "seed {seed}, {root}: {path:?}; {said}"
                );
            }
            untouched.retain(|path| {
                place(path)
                    .symlink_metadata()
                    .is_ok_and(|it| it.mtime() == 0)
            });
            ((outcome, details(&scratch, &root), untouched), said)
        });
        assert_eq!(
            from_file.0, from_pipe.0,
            "seed {seed}, {options:?}:\n{}\n{}",
            from_file.1, from_pipe.1
        );
    }
}

#[test]
fn a_pipe_and_a_file_both_give_what_the_history_leaves() {
    (0..100).for_each(check_history);
}

/// With a component stripped, a file of two blocks and a directory race for one name.
#[test]
fn a_directory_that_does_not_count_never_takes_a_files_name() {
    (0..30).for_each(|_| check_history(1648));
}

#[test]
#[ignore = "slow: 5,000 histories"]
fn so_they_do_for_many_more_histories() {
    (150..5150).for_each(check_history);
}
