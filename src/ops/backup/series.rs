//! Naming a snapshot's series, and finding what it builds on there.

use std::path::{Path, PathBuf};

use bstr::ByteSlice;

use crate::format::snapshot::{MAX_TEXT, SnapshotInfo};
use crate::model::error::{Error, Result};
use crate::model::name::{self, escape, escape_path};
use crate::ops::rewrite::parity_percent;
use crate::read::index::catalog::Catalog;
use crate::sys::case::Cases;
use crate::sys::handle::AsHandle;
use crate::sys::location::open_base;
use crate::write::CreateOptions;

/// No chain has more segments.
const LONGEST_CHAIN: usize = 256;
/// Opening a segment's index costs about as much as reading this many entries.
const SEGMENT_COST: u64 = 16;
/// A chain may always cost this much, so that a short listing of large files is not repeated nightly.
const FREE_COST: u64 = 1024;

/// The name for the series of `paths` on `host`, such as `web:/etc,/var/www`.
pub fn of_paths(host: &[u8], paths: impl IntoIterator<Item = PathBuf>) -> Result<String> {
    let mut cases = Cases::default();
    let places = paths.into_iter().map(|path| place_of(&path, &mut cases));
    let mut places = places.collect::<Result<Vec<_>>>()?;
    places.sort_unstable();
    places.dedup_by(|inner, outer| inner.starts_with(outer));
    let places = Vec::from_iter(places.iter().map(|it| escape_path(it).to_string()));
    let name = format!("{}:{}", escape(host), places.join(","));
    let is_ambiguous = places.iter().any(|place| place.contains(','));
    Ok(unique(name, is_ambiguous, &places.join("\0")))
}

/// The name for the series of the lists of paths that start from `directory`.
pub fn of_list(host: &[u8], directory: &Path) -> Result<String> {
    let name = format!(
        "{}:list:{}",
        escape(host),
        escape_path(&place_of(directory, &mut Cases::default())?)
    );
    Ok(unique(name.clone(), false, &name))
}

/// The name for the series of the streams that are stored as the file `stored`.
pub fn of_stream(host: &[u8], stored: &Path) -> String {
    let stored = name::normalize(&name::of_typed(stored)).0;
    let name = format!("{}:stream:{}", escape(host), escape(&stored));
    unique(name.clone(), false, &name)
}

/// The absolute path, in one spelling and in the case that it has on the disk. Symbolic links are not
/// resolved, so that a directory keeps its series when it moves behind one.
fn place_of(path: &Path, cases: &mut Cases) -> Result<PathBuf> {
    let absolute = std::path::absolute(Path::new(".").join(path))
        .map_err(|cause| Error::io(format_args!("cannot locate {}", escape_path(path)), cause))?;
    let typed = name::of_path(&absolute);
    let top = absolute
        .ancestors()
        .last()
        .and_then(|top| open_base(top).ok());
    let respelled = top.map(|top| cases.respell(top.as_handle(), &typed));
    // Not every path on Windows comes back from its bytes.
    let respelled = respelled.as_ref().and_then(|it| it.to_path().ok());
    Ok(respelled.unwrap_or(&absolute).components().collect())
}

/// Ends `name` with a hash of `exact` if it is too long, or could also stand for something else.
fn unique(mut name: String, is_ambiguous: bool, exact: &str) -> String {
    if is_ambiguous || name.len() > MAX_TEXT {
        let hash = format!("#{}", &blake3::hash(exact.as_bytes()).to_hex()[..16]);
        name.truncate(name.floor_char_boundary(MAX_TEXT - hash.len()));
        name += &hash;
    }
    name
}

/// The last snapshot of the series that `snapshot` is to join, counted from 0.
pub fn predecessor(catalog: &Catalog, snapshot: &SnapshotInfo) -> Option<u32> {
    let mut segments = catalog.segments.iter();
    let found = segments.rposition(|it| it.note.snapshot.series == snapshot.series);
    found.map(|index| index as u32)
}

/// `options` with the level and parity of `predecessor`, where they choose none. A new series takes
/// those of the archive's last snapshot.
pub fn continued_options(
    catalog: &Catalog,
    predecessor: Option<u32>,
    options: &CreateOptions,
) -> Result<CreateOptions> {
    let segments = &catalog.segments;
    let last_snapshot = || segments.iter().rfind(|it| it.note.snapshot.time.is_some());
    let model = predecessor
        .map(|it| &segments[it as usize])
        .or_else(last_snapshot);
    let mut coding = options.coding();
    match model
        .or(segments.last())
        .map(|it| (it.note.coding, it.has_parity))
    {
        Some((Some(stated), _)) => {
            (coding.level, coding.recovery) = (stated.level, stated.recovery)
        }
        Some((None, true)) => coding.recovery = parity_percent(catalog)?,
        Some((None, false)) | None => {}
    }
    Ok(options.clone().continuing(coding))
}

/// Whether reading one more delta on top of `parent` would cost much more than reading a full
/// listing, as in Mercurial's revlog.
pub fn is_chain_too_long(catalog: &Catalog, parent: u32) -> bool {
    let note = |segment: u32| &catalog.segments[segment as usize].note;
    let mut deltas = Vec::from_iter(catalog.history.chain(parent));
    deltas.pop();
    let cost =
        |&delta: &u32| (note(delta).entries.unwrap_or(u64::MAX)).saturating_add(SEGMENT_COST);
    let cost = deltas.iter().map(cost).fold(0, u64::saturating_add);
    let listed = note(parent).snapshot.totals.map_or(0, |it| it.entries);
    deltas.len() + 1 >= LONGEST_CHAIN || cost > listed.saturating_mul(2).saturating_add(FREE_COST)
}

#[cfg(test)]
#[test]
fn a_series_has_one_name_however_its_paths_are_spelt_and_shares_it_with_no_other() {
    let name = |paths: &[&str]| of_paths(b"web", paths.iter().map(PathBuf::from)).unwrap();
    assert_eq!(
        name(&["/var//www/", "/etc/.", "/etc", "/etc/ssh"]),
        "web:/etc,/var/www"
    );
    assert_ne!(name(&["/a,/b"]), name(&["/a", "/b"]));
    let [long, longer] = [200, 201].map(|len| name(&[&format!("/{}", "é".repeat(len))]));
    assert!(long != longer && longer.len() <= MAX_TEXT);
}
