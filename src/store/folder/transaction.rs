//! Changing a folder: the only commit is to swap the head for its successor.
//!
//! A writer reads the head, and lists the folder. Only after a swap of its own does it delete
//! anything that it has not written, and then only files that it had listed before or that a head of its own
//! did, and that the new head does not. Whoever else wrote such a file started from an older head, and
//! so can never commit it. No clock takes part.

use std::io;
use std::sync::{Arc, Mutex};

use foldhash::{HashMap, HashSet};

use super::container::{Container, FolderAddress, Swapped, Tag};
use super::reader::{Folder, head_fault, out_of_date, without_head};
use super::volume_writer::remove_all;
use crate::format::Fault;
use crate::format::head::{HEAD, Head, LOCK, SpareName, Volume, VolumeName};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::keys::random;
use crate::runtime::context::Context;
use crate::runtime::locks::lock;

pub const DEFAULT_VOLUME_SIZE: u64 = 64 << 20;

/// The right to change a folder, until somebody else does.
pub struct Transaction {
    pub container: Arc<dyn Container>,
    pub context: Arc<Context>,
    /// The volumes of the first head that the listing lacked or gave another length, with what to report.
    pub lost: HashMap<VolumeName, String>,
    state: Mutex<State>,
}

struct State {
    /// As this writer last read or wrote it.
    head: Head,
    tag: Option<Tag>,
    /// The files of this archive that it knows of.
    files: HashSet<String>,
    /// The folder as it was last handed out for reading.
    folder: Option<Arc<Folder>>,
}

/// How a swap has ended, unless it was refused.
#[derive(PartialEq, Eq)]
pub enum Swap {
    Done,
    /// It was done, and another writer has built on it already.
    Overtaken,
}

/// What a writer finds: the head if there is one, and the files.
type Found = (Option<(Head, Tag)>, Vec<(String, u64)>);

impl Transaction {
    /// Opens the folder at `address`. If it `may_begin` one, then in a place that is empty or absent.
    pub fn open(address: &FolderAddress, context: &Arc<Context>, may_begin: bool) -> Result<Self> {
        let container = address.connect(context)?;
        // No lock file is left in a directory that is no archive.
        if (container.path())
            .is_some_and(|it| !it.join(HEAD).exists() && (it.exists() || !may_begin))
        {
            look(&*container, may_begin)?;
        }
        container.lock()?;
        let (found, files) = look(&*container, may_begin)?;
        container.check_swapping(found.is_none())?;
        let (head, tag) = match found {
            Some((head, tag)) => (head, Some(tag)),
            None => (new_head()?, None),
        };
        let (own_files, lost) = (own_files(&head, &files), lost_volumes(&head, &files));
        let staleness = out_of_date(&head, &files);
        let transaction = Self {
            container,
            context: Arc::clone(context),
            lost,
            state: Mutex::new(State {
                head: head.clone(),
                tag: tag.clone(),
                files: own_files,
                folder: None,
            }),
        };
        let container = &transaction.container;
        if tag.is_none() {
            // Volumes are never without a head, so one that is missing has been lost.
            transaction.swap(head)?;
            return Ok(transaction);
        }
        let is_amiss = staleness.is_some() || !transaction.lost.is_empty();
        if is_amiss && container.read_head(HEAD)?.map(|(_, tag)| tag) != tag {
            return Err(transaction.refusal());
        } else if let Some((_, complaint)) = staleness {
            let message = format_args!("{}: {complaint}", container.label());
            return Err(Error::new(ErrorKind::Damaged, message));
        }
        context.audience.narrow(container.readers());
        Ok(transaction)
    }

    /// The head as this writer last read or wrote it.
    pub fn head(&self) -> Head {
        lock(&self.state).head.clone()
    }

    pub fn folder(&self) -> Arc<Folder> {
        let folder = Arc::new(Folder::new(Arc::clone(&self.container), self.head()));
        lock(&self.state).folder = Some(Arc::clone(&folder));
        folder
    }

    /// The last result of [`folder`](Self::folder), which still has the copies that it has fetched.
    pub(super) fn last_folder(&self) -> Option<Arc<Folder>> {
        lock(&self.state).folder.clone()
    }

    /// Makes `head` the successor of the last. All its volumes must be stored. If it is sure
    /// never to become the head, those that are new in it are deleted.
    pub fn swap(&self, mut head: Head) -> Result<Swap> {
        let state = &mut *lock(&self.state);
        head.generation = state.head.generation + 1;
        head.writer = u64::from_le_bytes(*random()?);
        let bytes = head.to_bytes();
        let (swap, tag) = match self.container.swap_head(&bytes, state.tag.as_ref()) {
            Ok(Swapped::Done(tag)) => (Swap::Done, Some(tag)),
            Ok(Swapped::Failed(error)) => {
                self.remove_volumes(&new_volumes(&head, &state.head));
                return Err(error);
            }
            // A request whose reply was lost may have worked, and its repetition then fails. On a
            // disk, an error after the rename means that the head may not be durable.
            outcome => match self.container.read_head(HEAD) {
                Ok(Some((found, tag)))
                    if found == bytes && (outcome.is_ok() || self.container.path().is_none()) =>
                {
                    (Swap::Done, Some(tag))
                }
                Ok(Some((found, tag))) if found != bytes && Some(&tag) != state.tag.as_ref() => {
                    // With the old tag, any further swap is refused.
                    (
                        self.yield_to(&found, &head, &state.head)?,
                        state.tag.clone(),
                    )
                }
                _ => return Err(outcome.err().unwrap_or_else(|| self.refusal())),
            },
        };
        let names = head.volumes().map(|volume| volume.name.to_string());
        state.files.extend(names);
        (state.head, state.tag) = (head, tag);
        Ok(swap)
    }

    /// Another writer's head has been `found`, after the attempt to replace `old` by `ours`. So that
    /// attempt can no longer succeed, if it has not.
    fn yield_to(&self, found: &[u8], ours: &Head, old: &Head) -> Result<Swap> {
        // A stale reply, or a head that someone has put back, proves nothing.
        let is_later =
            |found: &Head| found.folder == old.folder && found.generation > old.generation;
        let Some(found) = Head::parse(found).ok().filter(is_later) else {
            return Err(self.refusal());
        };
        let new = new_volumes(ours, old);
        if found.volumes().any(|volume| new.contains(&volume.name)) {
            return Ok(Swap::Overtaken);
        }
        self.remove_volumes(&new);
        Err(self.refusal())
    }

    /// What cannot be deleted now goes with the next change.
    fn remove_volumes(&self, names: &HashSet<VolumeName>) {
        let names = names.iter().map(VolumeName::to_string).collect();
        _ = remove_all(&*self.container, names);
    }

    /// `error`, unless another writer has changed the folder, which is then the likelier cause.
    pub fn explain(&self, error: Error) -> Error {
        match self.container.read_head(HEAD) {
            Ok(Some((_, tag))) if Some(&tag) != lock(&self.state).tag.as_ref() => self.refusal(),
            _ => error,
        }
    }

    pub fn refusal(&self) -> Error {
        let words = "another writer has changed it meanwhile; run the command again";
        Error::io(
            format_args!("cannot write {}", self.container.label()),
            io::Error::new(io::ErrorKind::ResourceBusy, words),
        )
    }

    /// Writes a spare of the head that has just been swapped in, and then deletes what it does not list.
    pub fn tidy_up(&self) -> Result<()> {
        let state = &mut *lock(&self.state);
        let (spare, bytes) = (state.head.spare_name().to_string(), state.head.to_bytes());
        let mut file = self.container.create(&spare, bytes.len() as u64)?;
        let what = format_args!("cannot write {}{spare}", self.container.label());
        (file.write_all(&bytes)).map_err(|cause| Error::io(what, cause))?;
        file.commit()?;
        let strays = state.strays();
        state.files.retain(|name| !strays.contains(name));
        state.files.insert(spare);
        remove_all(&*self.container, strays.into_iter().collect())
    }

    /// If a writer was stopped between its swap and its deletions, does those.
    /// What a writer of the present head has stored may yet be committed, and is no reason.
    pub fn clear_old_strays(&self) {
        if self.has_old_strays() {
            self.clear_strays();
        }
    }

    /// Lists the folder again, to learn of what this writer's helpers have stored. Returns what to
    /// report if a volume of `head` is not there.
    #[cfg(feature = "cluster")]
    pub fn list_again(&self, head: &Head) -> Result<Option<String>> {
        let files = self.container.list()?;
        lock(&self.state).files.extend(own_files(head, &files));
        Ok(lost_volumes(head, &files).into_values().next())
    }

    /// Swaps the head for its like, and deletes the files that it does not list.
    pub fn clear_strays(&self) {
        if self.swap(self.head()).is_ok_and(|it| it == Swap::Done) {
            // Whatever fails here fails again, and is reported, when the change itself is committed.
            _ = self.tidy_up();
        }
    }

    fn has_old_strays(&self) -> bool {
        let state = lock(&self.state);
        let strays = state.strays();
        let mut volumes = strays.iter().filter_map(|name| VolumeName::parse(name));
        volumes.any(|name| name.generation < state.head.generation)
    }
}

impl State {
    fn strays(&self) -> HashSet<String> {
        let mut strays = self.files.clone();
        strays.remove(&self.head.spare_name().to_string());
        for volume in self.head.volumes() {
            strays.remove(&volume.name.to_string());
        }
        strays
    }
}

fn new_volumes(head: &Head, old: &Head) -> HashSet<VolumeName> {
    let names = |head: &Head| HashSet::from_iter(head.volumes().map(|volume| volume.name));
    &names(head) - &names(old)
}

fn new_head() -> Result<Head> {
    Ok(Head {
        folder: u32::from_le_bytes(*random()?),
        volume_size: DEFAULT_VOLUME_SIZE,
        ..Head::default()
    })
}

/// What a writer that was killed on a disk may have left.
pub fn is_temporary(name: &str) -> bool {
    name.starts_with(".hufpack-") && name.ends_with(".tmp")
}

/// The files that are of the archive which has `head`, and so may be deleted if no head lists them.
fn own_files(head: &Head, files: &[(String, u64)]) -> HashSet<String> {
    let is_own = |name: &&String| {
        let volume = VolumeName::parse(name).map(|it| it.folder);
        volume.or(SpareName::parse(name).map(|it| it.folder)) == Some(head.folder)
            || is_temporary(name)
    };
    files
        .iter()
        .map(|it| &it.0)
        .filter(is_own)
        .cloned()
        .collect()
}

fn lost_volumes(head: &Head, files: &[(String, u64)]) -> HashMap<VolumeName, String> {
    let lens = HashMap::from_iter(files.iter().map(|(name, len)| (&name[..], *len)));
    let loss = |volume: &Volume| {
        let len = lens.get(&volume.name.to_string()[..]).copied();
        (len != Some(volume.len)).then(|| (volume.name, Folder::describe_loss(volume, len)))
    };
    head.volumes().filter_map(loss).collect()
}

/// Fails unless there is a sound head, or the place is empty and a folder `may_begin` there.
fn look(container: &dyn Container, may_begin: bool) -> Result<Found> {
    let (label, mut found) = (container.label(), container.read_head(HEAD)?);
    let files = container.list()?;
    if found.is_none() && files.iter().any(|(name, _)| name == HEAD) {
        // Another writer has just begun the folder.
        found = container.read_head(HEAD)?;
        if found.is_some() {
            return look(container, may_begin);
        }
    }
    let is_harmless = |name: &str| name == LOCK || name == "lost+found" || is_temporary(name);
    let complaint = match found.map(|(bytes, tag)| (Head::parse(&bytes), tag)) {
        Some((Ok(head), tag)) => return Ok((Some((head, tag)), files)),
        Some((Err(fault @ Fault::Unknown(..)), _)) => return Err(head_fault(label, &fault)),
        Some((Err(fault), _)) => fault.to_string(),
        None if may_begin && files.iter().all(|it| is_harmless(&it.0)) => return Ok((None, files)),
        None => "is missing".into(),
    };
    match without_head(label, &complaint, &files) {
        error if may_begin && error.kind() == ErrorKind::NotAnArchive => {
            let message = format_args!("{label} is not empty, and holds no hufpack archive");
            Err(Error::new(ErrorKind::NotAnArchive, message))
        }
        error => Err(error),
    }
}
