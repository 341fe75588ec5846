//! Writing files' content to a stream.

use std::io::Write;
use std::ops::{Bound, Range, RangeBounds};
use std::rc::Rc;

use super::extract::ExtractOptions;
use crate::model::entry::{Entry, EntryStatus};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::select::Selection;
use crate::read::archive::Archive;
use crate::read::content::ordered::{OrderedReader, Stretch};
use crate::read::index::catalog::Catalog;
use crate::read::index::selected::Selected;
use crate::read::operation::Need;
use crate::runtime::budget::Charge;
use crate::runtime::buffer::write_zeros;
use crate::runtime::monitor::Report;
#[cfg(feature = "tar")]
use {
    super::convert::cat_compressed, crate::model::select::Matcher, crate::read::members::Container,
};

impl Archive {
    /// Writes `range` of the selected files' content, joined in the order of the included patterns.
    ///
    /// A file that is not whole is written up to its first gap, or with zeros in its gaps under
    /// [`ExtractOptions::keep_broken`]. No other option but the selection applies. Of a stream
    /// that holds a tar file, this gives the tar file itself unless members are named.
    ///
    /// # Errors
    ///
    /// Fails, having written nothing, if a pattern matches no file; or if `out` fails.
    pub fn cat(
        &self,
        range: impl RangeBounds<u64>,
        mut out: impl Write,
        options: &ExtractOptions,
    ) -> Result<Report> {
        #[allow(unused_mut)]
        let (range, mut operation) = (byte_range(&range), self.begin());
        #[cfg(feature = "tar")]
        if Matcher::new(&options.selection)?.selects_stream() {
            match operation.foreign().map(|it| &it.container) {
                Some(Container::TarInStream) => operation = operation.into_hufpack()?,
                // A catalog would give nothing until it had reached the end.
                Some(&Container::Compressed(compression)) => {
                    return cat_compressed(compression, &operation, range, out);
                }
                _ => {}
            }
        }
        let (mut from, mut to) = (range.start, range.end);
        let catalog = if range == (0..u64::MAX) {
            operation.catalog_for(&options.selection)?
        } else {
            operation.catalog_with(&options.selection, Need::Ranges)?
        };
        let mut charge = catalog.archive().charge("the entries");
        let files = files_by_pattern(&catalog, &options.selection, &mut charge)?;
        let mut reader = OrderedReader::new(&catalog.blocks);
        if let [file] = &files[..] {
            reader.expect_only(file)?;
        }
        let mut wanted = Vec::new();
        for file in files {
            let range = from.min(file.size)..to.min(file.size);
            (from, to) = (from.saturating_sub(file.size), to.saturating_sub(file.size));
            reader.expect(&file, range.clone());
            wanted.push((file, range));
        }

        let context = operation.context();
        for (file, range) in wanted {
            let mut has_stopped = false;
            let is_sound = reader.read(&file, range, |stretch| {
                let is_gap = matches!(stretch, Stretch::Lost(_))
                    || matches!(stretch, Stretch::Hole(_)) && !file.is_whole();
                has_stopped |= is_gap && !options.keep_broken;
                match stretch {
                    _ if has_stopped => Ok(()),
                    Stretch::Data(bytes) => out.write_all(bytes).map_err(Error::output),
                    Stretch::Hole(len) | Stretch::Lost(len) => {
                        write_zeros(&mut out, len).map_err(Error::output)
                    }
                }
            })?;
            match file
                .status
                .complaint()
                .or((!is_sound).then_some(EntryStatus::LOST))
            {
                Some(complaint) => context.name_loss(&file, complaint),
                None => context.count_entry(&file),
            }
        }
        out.flush().map_err(Error::output)?;
        Ok(operation.report())
    }
}

/// `range` with both of its bounds.
fn byte_range(range: &impl RangeBounds<u64>) -> Range<u64> {
    let start = match range.start_bound() {
        Bound::Included(&start) => start,
        Bound::Excluded(&start) => start.saturating_add(1),
        Bound::Unbounded => 0,
    };
    let end = match range.end_bound() {
        Bound::Included(&end) => end.saturating_add(1),
        Bound::Excluded(&end) => end,
        Bound::Unbounded => u64::MAX,
    };
    start..end
}

/// What one pattern has matched.
#[derive(Default)]
struct Matches {
    files: Vec<Rc<Entry>>,
    /// The first entry that has no content.
    other: Option<Rc<Entry>>,
}

/// The selected files, in the order of the patterns that take them, from one pass over the index.
fn files_by_pattern(
    catalog: &Catalog,
    selection: &Selection,
    charge: &mut Charge,
) -> Result<Vec<Rc<Entry>>> {
    let mut entries = Selected::new(catalog, selection)?;
    let mut order: Vec<_> = entries.matcher.patterns().collect();
    // Without patterns, everything is taken as if by one.
    if order.is_empty() {
        order.push(0);
    }
    let mut matches: Vec<_> = order.iter().map(|_| Matches::default()).collect();
    let (mut patterns, mut last_file) = (Vec::new(), None::<Rc<Entry>>);
    while let Some(entry) = entries.next_with_patterns(&mut patterns)? {
        entries.mention_stand_in(&entry);
        if entries.warn_if_stood_in_for(&entry, last_file.as_deref()) {
            continue;
        }
        charge.add(2 * entry.weight())?;
        let entry = Rc::new(entry);
        if patterns.is_empty() {
            patterns.push(0);
        }
        patterns.sort_unstable();
        patterns.dedup();
        for &pattern in &patterns {
            if entry.kind.has_content() {
                matches[pattern].files.push(Rc::clone(&entry))
            } else {
                _ = matches[pattern].other.get_or_insert(Rc::clone(&entry));
            }
        }
        if entry.kind.has_content() {
            last_file = Some(entry);
        }
    }
    entries.finish()?;
    let mut fileless = matches.iter().filter(|matches| matches.files.is_empty());
    if let Some(other) = fileless.find_map(|matches| matches.other.as_ref()) {
        let (label, noun) = (other.label(), other.kind.noun());
        let message = format_args!("{label} is {noun}, and has no content to print");
        return Err(Error::new(ErrorKind::NotFound, message).at(other.path()));
    }
    let files = order.iter().flat_map(|&pattern| &matches[pattern].files);
    Ok(files.cloned().collect())
}
