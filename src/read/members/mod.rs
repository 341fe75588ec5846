//! Tar, zip and plain compressed files, as a catalog and its content.
//!
//! A zip file, and a plain tar file that can seek, are read in place. The rest can be read only from
//! front to back, so the content that an operation wants goes to a spool on the way.

#[cfg(feature = "zip")]
mod long_member;
mod recognize;
mod streamed;
mod tar;
mod unresolved_links;
#[cfg(feature = "zip")]
mod zip;

use std::sync::{Arc, Mutex};

use crate::foreign::filter::{MemberFilter, Purpose};
use crate::format::foreign::Compression;
use crate::model::entry::Entry;
use crate::model::error::{Error, Result};
use crate::model::name;
use crate::model::select::{AsOf, Matcher, Selection};
use crate::read::index::catalog::Catalog;
use crate::read::index::table::MemberTable;
use crate::read::operation::{Need, Operation};
use crate::runtime::locks::lock;
pub use recognize::{has_named_entries, recognize};

/// What an input is, if it is not simply a hufpack archive.
pub enum Container {
    Tar,
    /// A tar file in gzip, zstd, xz, bzip2 or LZ4.
    CompressedTar(Compression),
    /// A hufpack archive that holds only a stream, which is a tar file.
    TarInStream,
    /// A compressed file that holds no tar file. Its content is one stream.
    Compressed(Compression),
    #[cfg(feature = "zip")]
    Zip(crate::foreign::zip::ZipFile),
}

/// An open input of another format.
pub struct Foreign {
    pub container: Container,
    /// The catalogs of all members, once an operation has needed them: without content, and with it.
    listed: Mutex<Option<Catalog>>,
    whole: Mutex<Option<Catalog>>,
}

impl Foreign {
    pub fn new(container: Container) -> Self {
        Self {
            container,
            listed: Mutex::default(),
            whole: Mutex::default(),
        }
    }

    /// A catalog with at least what `selection` selects.
    pub fn catalog(
        &self,
        operation: &Operation,
        selection: &Selection,
        need: Need,
    ) -> Result<Catalog> {
        refuse_snapshots(selection, &operation.archive.label)?;
        let Some(kept) = self.kept_catalog(operation, selection, need) else {
            return self.load(operation, selection, need);
        };
        let mut kept = lock(kept);
        let Some(catalog) = &*kept else {
            let loaded = self.load(operation, &Selection::new(), need)?;
            return Ok(kept.insert(loaded).clone());
        };
        // The monitor has heard of it when the members were read.
        if let Some(problem) = catalog.member_problem() {
            operation.context().count_problem(problem);
        }
        Ok(catalog.reporting_to(&operation.archive))
    }

    /// Where the catalog of all members is kept, unless one of only those selected costs less.
    fn kept_catalog(
        &self,
        operation: &Operation,
        selection: &Selection,
        need: Need,
    ) -> Option<&Mutex<Option<Catalog>>> {
        let has_been_spooled = self.is_sequential() && lock(&self.whole).is_some();
        if need == Need::SomeContent || self.is_in_place(operation) || has_been_spooled {
            return Some(&self.whole);
        }
        // With all of a tar file's members, every hard link finds its file in one pass.
        let lists_all = self.is_sequential() || !selection.has_patterns();
        (need == Need::Entries && lists_all).then_some(&self.listed)
    }

    /// Whether it is a plain tar file that can seek.
    fn is_in_place(&self, operation: &Operation) -> bool {
        matches!(self.container, Container::Tar) && operation.is_stored()
    }

    /// Whether its members are found only by going through them in order.
    pub fn is_sequential(&self) -> bool {
        #[cfg(feature = "zip")]
        if let Container::Zip(_) = self.container {
            return false;
        }
        true
    }

    fn load(&self, operation: &Operation, selection: &Selection, need: Need) -> Result<Catalog> {
        let (archive, matcher) = (&operation.archive, Matcher::new(selection)?);
        let context = archive.context.for_part();
        let mut is_wanted = |entry: &Entry| matcher.may_select(&entry.path);
        let filter = MemberFilter::new(&context, &archive.label, Purpose::Read, &mut is_wanted);
        let mut table = match &self.container {
            #[cfg(feature = "zip")]
            Container::Zip(file) => zip::table(file, operation, filter, need)?,
            _ => {
                let mut builder =
                    tar::TableBuilder::new(operation, self.is_in_place(operation), need)?;
                let takes_stream = need != Need::Entries && matcher.selects_stream();
                self.read_in_order(operation, filter, takes_stream, &mut builder)?;
                builder.finish()?
            }
        };
        table.problem = context.report().first_problem;
        table.is_damaged = context.has_met_damage();
        Ok(sorted_catalog(table, operation))
    }
}

fn sorted_catalog(mut table: MemberTable, operation: &Operation) -> Catalog {
    (table.entries).sort_by(|a, b| name::compare(&a.path, &b.path));
    Catalog::of_members(Arc::new(table), &operation.archive)
}

fn refuse_snapshots(selection: &Selection, label: &str) -> Result<()> {
    if matches!(selection.as_of, None | Some(AsOf::Segment(1))) && selection.series.is_none() {
        return Ok(());
    }
    Err(Error::invalid(format_args!("{label} has no segments")))
}
