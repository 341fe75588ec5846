//! The library's options for releases and backups.

use hufpack::{
    AppendMode, Archive, ArchiveWriter, CreateOptions, Entry, ErrorKind, ExtractOptions, Monitor,
    Report, Settings, Timestamp,
};

use crate::support::{Scratch, is_installed, noise};

fn options(scratch: &Scratch) -> CreateOptions {
    CreateOptions::new()
        .directory(scratch.path(""))
        .replace(true)
}

/// Makes `a.hpk` without a problem, and lists it.
#[track_caller]
fn stored(scratch: &Scratch, paths: &[&str], options: &CreateOptions) -> String {
    let report = hufpack::create(scratch.path("a.hpk"), paths, options).unwrap();
    assert!(report.is_clean(), "{report:?}");
    scratch.output("hufpack list a.hpk | xargs")
}

#[test]
fn a_prefix_goes_before_every_path_but_is_not_seen_by_exclusions() {
    let scratch = Scratch::new();
    scratch
        .shell("mkdir -p src/d; echo x > src/d/f; touch src/g src/skip")
        .ok();
    let options = options(&scratch)
        .prefix("./v1/x/")
        .exclude("v1")
        .exclude("skip");
    assert_eq!(stored(&scratch, &["src/d/f"], &options), "v1/x/src/d/f");
    let options = options.directory(scratch.path("src"));
    assert_eq!(
        stored(&scratch, &["."], &options),
        "v1/x v1/x/d v1/x/d/f v1/x/g"
    );

    scratch.shell("rm src/g").ok();
    let report = hufpack::append(
        scratch.path("a.hpk"),
        ["."],
        AppendMode::UpdateAndDelete,
        &options,
    );
    assert_eq!(report.unwrap().entries, 2, "the directory and the deletion");
    assert_eq!(
        scratch.output("hufpack list a.hpk | xargs"),
        "v1/x v1/x/d v1/x/d/f"
    );

    let mut writer = ArchiveWriter::new(Vec::new(), &options).unwrap();
    writer.add(Entry::file("added"), &b""[..]).unwrap();
    assert_eq!(
        scratch.pipe(&writer.finish().unwrap().0, "list -").lines(),
        ["v1/x/added"]
    );
}

#[test]
fn a_prefix_must_be_a_plain_relative_path() {
    for prefix in ["/top", "../up", "a/../b", "a\0b"] {
        let refusal = ArchiveWriter::new(Vec::new(), &CreateOptions::new().prefix(prefix));
        assert_eq!(refusal.unwrap_err().kind(), ErrorKind::InvalidInput);
    }
}

#[test]
fn normalized_modes_do_not_depend_on_the_umask() {
    if !is_installed("setfacl") {
        return;
    }
    let [strict, lax] = ["umask 077", "umask 002; setfacl -d -m u:7:rw ."].map(|setup| {
        let scratch = Scratch::new();
        let script = format!("{setup}; mkdir src; cd src; touch f x; chmod +x,g+s x; ln -s f l");
        scratch.shell(&script).ok();
        let options = options(&scratch).reproducible(Timestamp::new(0, 0));
        stored(&scratch, &["src"], &options.normalize_modes(true));
        let script = "hufpack extract a.hpk -C out; stat -c %a out/src out/src/[fx] | xargs";
        assert_eq!(scratch.output(script), "755 644 755");
        scratch.read("a.hpk")
    });
    assert!(strict == lax);
}

#[test]
fn only_the_tag_of_a_cache_is_stored() {
    let scratch = Scratch::new();
    let tag = "Signature: 8a477f597d28d172789f06886806bc55\r\n# A comment\r\n";
    scratch.write("src/cache/CACHEDIR.TAG", tag);
    scratch.write("src/other/CACHEDIR.TAG", &tag[..42]);
    scratch
        .shell("mkdir src/cache/d; touch src/cache/{A,d/f,z} src/other/f")
        .ok();
    assert!(stored(&scratch, &["src"], &options(&scratch)).contains("src/cache/d/f"));
    for threads in [1, 4] {
        let options = options(&scratch)
            .exclude_caches(true)
            .settings(Settings::new().threads(threads));
        assert_eq!(
            stored(&scratch, &["src"], &options),
            "src src/cache src/cache/CACHEDIR.TAG src/other src/other/CACHEDIR.TAG src/other/f"
        );
    }
}

#[test]
fn missing_paths_can_be_allowed() {
    let scratch = Scratch::new();
    scratch.write("f", "text");
    let paths = ["gone", "f", "f/under"];
    let refusal = hufpack::create(scratch.path("a.hpk"), paths, &options(&scratch)).unwrap_err();
    assert_eq!(refusal.path(), Some("gone".as_ref()));

    let (sender, warnings) = std::sync::mpsc::channel();
    let monitor =
        Monitor::new().on_warning(move |warning| sender.send(warning.to_string()).unwrap());
    let options = options(&scratch)
        .ignore_missing(true)
        .settings(Settings::new().monitor(monitor));
    assert_eq!(stored(&scratch, &paths, &options), "f");

    // Its batch is not full, so the file is not opened before the end.
    let mut writer = ArchiveWriter::new(Vec::new(), &options).unwrap();
    writer.add_paths(["f"]).unwrap();
    scratch.remove("f");
    let report = writer.finish().unwrap().1;
    assert_eq!((report.entries, report.problems), (0, 0));
    assert_eq!(
        Vec::from_iter(warnings.try_iter()),
        [
            "gone does not exist, and is left out",
            "f/under does not exist, and is left out",
            "f vanished before it could be read",
        ]
    );
}

#[test]
fn progress_does_not_count_holes() {
    let scratch = Scratch::new();
    scratch.write("sparse", noise(1, 1 << 20));
    scratch.shell("truncate -s 1G sparse").ok();
    let monitor = Monitor::new().with_total();
    let options = options(&scratch).settings(Settings::new().monitor(monitor.clone()));
    let report = hufpack::create(scratch.path("a.hpk"), ["sparse"], &options).unwrap();
    let progress = monitor.progress();
    assert_eq!((report.content_bytes, progress.done), (1 << 30, 1 << 20));
    // The total comes from a second walk, which is given up if the first ends before it.
    assert_eq!(progress.total.unwrap_or(progress.done), progress.done);

    let (out, all) = (scratch.path("out"), ExtractOptions::new());
    let readings: [&dyn Fn(Archive) -> hufpack::Result<Report>; 3] = [
        &|archive| archive.test(),
        &|archive| archive.extract(&out, &all),
        &|archive| archive.diff(&out, &all),
    ];
    for read in readings {
        let monitor = Monitor::new().with_total();
        let settings = Settings::new().monitor(monitor.clone());
        let archive = Archive::open(scratch.path("a.hpk"), &settings).unwrap();
        assert!(read(archive).unwrap().is_clean());
        let progress = monitor.progress();
        assert_eq!((progress.done, progress.total), (1 << 20, Some(1 << 20)));
    }
}
