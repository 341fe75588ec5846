//! Opening an archive in order to change it, whether it is a file or a folder.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::locked::Locked;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::remedy::Remedy;
use crate::read::folder::open_folder;
use crate::read::frames::FrameReader;
use crate::read::index::catalog::Catalog;
use crate::runtime::context::Context;
use crate::store::archive_context::ArchiveContext;
use crate::store::folder::{Folder, FolderAddress, Transaction};

/// What is to be done to the archive, for messages.
#[derive(Clone, Copy)]
pub enum Change {
    Append,
    #[cfg(feature = "backup")]
    Backup,
    #[cfg(feature = "backup")]
    Prune,
    #[cfg(feature = "backup")]
    Remove,
}

impl Change {
    /// What follows "cannot", and what follows "nothing was".
    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Append => ("append to", "appended"),
            #[cfg(feature = "backup")]
            Self::Backup => ("back up to", "backed up"),
            #[cfg(feature = "backup")]
            Self::Prune => ("prune", "pruned"),
            #[cfg(feature = "backup")]
            Self::Remove => ("remove from", "removed"),
        }
    }

    pub fn failure(self, archive: &ArchiveContext, cause: impl Into<io::Error>) -> Error {
        let (verb, _) = self.words();
        archive.locate(Error::io(
            format_args!("cannot {verb} {}", archive.label),
            cause,
        ))
    }

    /// Fails if any damage has been found.
    pub fn refuse_damage(self, archive: &ArchiveContext) -> Result<()> {
        if archive.damage_count() == 0 {
            return Ok(());
        }
        let (_, done) = self.words();
        let message = format_args!("{} is damaged, so nothing was {done}", archive.label);
        Err((archive.error(ErrorKind::Damaged, message)).with_remedy(Remedy::Repair))
    }
}

/// An archive that is open to be changed, and sound as far as its catalog shows.
pub struct Changing {
    pub catalog: Catalog,
    pub claim: Claim,
    change: Change,
}

/// What keeps another writer's change from being lost.
pub enum Claim {
    File(Locked),
    Folder(Arc<Transaction>),
}

impl Changing {
    /// Opens the archive that exists at `path`, and clears what a writer that was killed has left.
    pub fn open(path: &Path, context: &Arc<Context>, change: Change) -> Result<Self> {
        let Some(address) = FolderAddress::of_path_or_url(path) else {
            let locked = Locked::open(path, context, change)?;
            return Ok(Self {
                catalog: locked.settle()?,
                claim: Claim::File(locked),
                change,
            });
        };
        let transaction = Arc::new(Transaction::open(&address, context, false)?);
        transaction.folder().refuse_empty()?;
        let changing = Self::of_folder(&transaction, change)?;
        transaction.clear_old_strays();
        Ok(changing)
    }

    pub fn of_folder(transaction: &Arc<Transaction>, change: Change) -> Result<Self> {
        Ok(Self {
            catalog: load(&transaction.folder(), &transaction.context, change)?,
            claim: Claim::Folder(Arc::clone(transaction)),
            change,
        })
    }

    /// The same folder after a commit, which has `catalog`.
    #[cfg(feature = "backup")]
    pub fn later(&self, catalog: Catalog, transaction: &Arc<Transaction>) -> Self {
        Self {
            catalog,
            claim: Claim::Folder(Arc::clone(transaction)),
            change: self.change,
        }
    }

    pub fn refuse_damage(&self) -> Result<()> {
        self.change.refuse_damage(self.catalog.archive())
    }

    /// Runs `plan` on the catalog of the archive at `path`. Unless it is a dry run, also returns the
    /// archive, still open to be changed.
    #[cfg(feature = "backup")]
    pub fn plan<T>(
        (path, change): (&Path, Change),
        context: &Arc<Context>,
        is_dry_run: bool,
        plan: impl FnOnce(&Catalog) -> Result<T>,
    ) -> Result<(T, Option<Self>)> {
        let checked = |catalog: &Catalog| {
            let planned = plan(catalog)?;
            change.refuse_damage(catalog.archive()).map(|()| planned)
        };
        if !is_dry_run {
            let changing = Self::open(path, context, change)?;
            return Ok((checked(&changing.catalog)?, Some(changing)));
        }
        let planned = match FolderAddress::of_path_or_url(path) {
            None => checked(&Locked::open(path, context, change)?.read()?.0),
            Some(address) => {
                let folder = Arc::new(Folder::open(address.connect(context)?)?);
                checked(&load(&folder, context, change)?)
            }
        };
        Ok((planned?, None))
    }
}

fn load(folder: &Arc<Folder>, context: &Arc<Context>, change: Change) -> Result<Catalog> {
    let storage = open_folder(folder, context)?;
    let catalog = Catalog::load(&storage, &FrameReader::new(&storage.archive))?;
    change.refuse_damage(&storage.archive).map(|()| catalog)
}
