//! What workers do: compare one entry's content and metadata with a file's.

use std::fmt::Display;
use std::sync::{Arc, Mutex};

use super::content::{Compared, has_bytes, has_content};
use super::findings::{Findings, Unwanted};
use super::links::LinkedNames;
use super::metadata::{MetadataComparer, contrast, has_attributes};
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::{Result, describe, grouped};
use crate::model::name::{self, escape};
use crate::ops::extract::ExtractOptions;
use crate::read::content::scatter::{Content, FileInPieces, Sink};
use crate::runtime::buffer::Buffer;
use crate::runtime::context::Context;
use crate::runtime::io_threads::Calls;
use crate::runtime::locks::lock;
use crate::runtime::monitor::WarningKind;
use crate::sys::attributes::Subject;
use crate::sys::directory::Symlinks;
use crate::sys::files::{open_directory, read_link};
use crate::sys::handle::{AsHandle, Handle, HandleRef};
use crate::sys::path_opener::PathOpener;
use crate::sys::restore::kept_time;
use crate::sys::source::SourceFile;
use crate::sys::status::{Identity, Status};
use crate::sys::{SysError, Syscall};

pub struct Comparer {
    pub context: Arc<Context>,
    /// Opens the directories under the one that the archive is compared with.
    pub directories: PathOpener,
    pub options: ExtractOptions,
    /// `None` if only content is compared.
    metadata: Option<MetadataComparer>,
    /// Whether a time of whole seconds may have been rounded, as by tar or zip.
    pub allows_rounding: bool,
    links: Mutex<LinkedNames>,
    /// The files that the command itself uses.
    used_files: Vec<Identity>,
    /// If there is this, it takes the differences, and nobody is warned of them.
    pub findings: Option<Mutex<Findings>>,
}

#[derive(Default)]
pub struct Local {
    cursor: ParentCursor,
    buffer: Buffer,
}

/// Keeps the last directory open, since the next entry is usually in it too.
#[derive(Default)]
struct ParentCursor(Option<(Vec<u8>, Handle)>);

impl ParentCursor {
    /// The directory that holds `path`.
    fn enter(&mut self, directories: &PathOpener, path: &[u8]) -> Syscall<HandleRef<'_>> {
        let parent = name::split(path).0;
        let open = match self.0.take().filter(|(open, _)| open == parent) {
            Some(open) => open,
            None => (parent.to_vec(), directories.open(parent)?),
        };
        Ok(self.0.insert(open).1.as_handle())
    }
}

impl Sink for Comparer {
    /// Where in the entry's path the part that is on the disk starts.
    type Target = usize;
    type Open = Mutex<Compared>;
    type Local = Local;

    const CALLS: Option<Calls> = Some(Calls::Open);

    fn write(
        &self,
        local: &mut Local,
        file: FileInPieces<Self>,
        position: u64,
        bytes: &[u8],
    ) -> Result<()> {
        let path = &file.entry.path[*file.target..];
        let name = name::split(path).1;
        let is_same = local
            .cursor
            .enter(&self.directories, path)
            .and_then(|directory| {
                if !Status::at(directory, name)?.is(EntryKind::File) {
                    return Ok(false);
                }
                let on_disk = self.open(directory, name)?;
                has_bytes(&on_disk, position, bytes, &mut local.buffer)
            });
        lock(file.open).add(position..position + bytes.len() as u64, is_same);
        Ok(())
    }

    fn close(
        &self,
        local: &mut Local,
        entry: &Entry,
        start: usize,
        content: Content<Self::Open>,
    ) -> Result<()> {
        if !entry.is_whole() {
            self.context.name_if_not_whole(entry);
            self.note(|findings| {
                findings.has_losses |= !findings.marked.contains(&entry.path);
                findings.add_wrong(entry);
            });
            return Ok(());
        }
        let directory = local.cursor.enter(&self.directories, &entry.path[start..]);
        let buffer = &mut local.buffer;
        match directory.and_then(|it| self.differences(it, entry, start, content, buffer)) {
            Ok(differences) if differences.is_empty() => {}
            Ok(differences) => self.differ(entry, differences.join("; ")),
            Err(SysError::NotFound | SysError::NotADirectory) => {
                self.differ(entry, "only in the archive")
            }
            Err(cause) => self.differ(
                entry,
                format_args!("cannot be compared: {}", describe(cause)),
            ),
        }
        self.context.count_entry(entry);
        Ok(())
    }
}

impl Comparer {
    pub fn new(
        context: &Arc<Context>,
        base: Arc<Handle>,
        options: &ExtractOptions,
        findings: Option<Findings>,
        used_files: Vec<Identity>,
    ) -> Self {
        // What is to be replaced is judged as it stands, and not by where a link leads.
        let symlinks = if findings.is_some() {
            Symlinks::Refuse
        } else {
            Symlinks::Follow
        };
        Self {
            context: Arc::clone(context),
            directories: PathOpener::new(base, symlinks),
            options: options.clone(),
            metadata: (!options.content_only).then(|| MetadataComparer::new(options)),
            allows_rounding: false,
            links: Mutex::default(),
            used_files,
            findings: findings.map(Mutex::new),
        }
    }

    /// Changes the findings if they are being collected, and says whether they are.
    pub fn note(&self, change: impl FnOnce(&mut Findings)) -> bool {
        self.findings
            .as_ref()
            .map(|findings| change(&mut lock(findings)))
            .is_some()
    }

    pub fn differ(&self, entry: &Entry, how: impl Display) {
        if self.note(|findings| findings.add_wrong(entry)) {
            return;
        }
        self.context.warn(
            WarningKind::Different,
            Some(&entry.path),
            format_args!("{}: {how}", entry.label()),
        );
    }

    /// Reports how hard links differ, once every entry has been closed.
    pub fn compare_links(&self) {
        let links = std::mem::take(&mut *lock(&self.links));
        for (path, how) in links.differences() {
            self.differ(&Entry::new(path, EntryKind::File, 0), how);
        }
    }

    fn open(&self, directory: HandleRef, name: &[u8]) -> Syscall<SourceFile> {
        let open = || SourceFile::open(directory, name, Symlinks::Refuse);
        self.context.io.timed(Calls::Open, open)
    }

    fn differences(
        &self,
        directory: HandleRef,
        entry: &Entry,
        start: usize,
        content: Content<Mutex<Compared>>,
        buffer: &mut Buffer,
    ) -> Syscall<Vec<String>> {
        let name = name::split(&entry.path).1;
        let status = Status::at(directory, name)?;
        let mut found = Vec::new();
        // A folder of volumes keeps its files when its directory gets its metadata.
        let is_kept = status.is(EntryKind::Directory) && status.is(entry.kind);
        if self.used_files.contains(&status.stamp.identity) && !is_kept {
            self.note(|findings| _ = findings.in_use.insert(entry.path.clone()));
        }
        if !status.is(entry.kind) {
            if status.is(EntryKind::Directory) {
                let unwanted = Unwanted {
                    path: entry.path.clone(),
                    segment: entry.segment,
                };
                self.note(|findings| findings.unwanted.push(unwanted));
            }
            let is_kept_link = self.options.keep_directory_symlink
                && entry.kind == EntryKind::Directory
                && Status::following(directory, name).is_ok_and(|end| end.is(entry.kind));
            if !is_kept_link {
                found.push(contrast("kind", entry.kind.noun(), status.noun()));
            }
            return Ok(found);
        }
        let has_size = entry.kind != EntryKind::File || entry.size == status.stamp.size;
        if !has_size {
            found.push(contrast(
                "size",
                grouped(entry.size),
                grouped(status.stamp.size),
            ));
        }
        if let Some(metadata) = &self.metadata {
            metadata.compare_access(directory, entry, &status, &mut found);
        }
        if let Some(stored) = entry.target() {
            let on_disk = read_link(directory, name)?;
            if stored != on_disk {
                found.push(contrast("target", escape(stored), escape(&on_disk)));
            }
        }
        let file = (entry.kind == EntryKind::File)
            .then(|| self.open(directory, name))
            .transpose()?;
        if let Some(file) = file.as_ref().filter(|_| has_size)
            && !has_content(file, entry, content, self.options.sparse, buffer)?
        {
            found.push("content differs".into());
        }
        if entry.device().is_some_and(|device| device != status.device) {
            found.push("device number differs".into());
        }
        if self.metadata.is_none() {
            return Ok(found);
        }
        let (stored, on_disk) = (kept_time(entry.modified), status.stamp.modified);
        // The times of MS-DOS have steps of two seconds.
        let is_rounded = self.allows_rounding
            && stored.nanoseconds() == 0
            && (-2..2).contains(&on_disk.seconds().saturating_sub(stored.seconds()));
        if stored != on_disk && !is_rounded {
            found.push("modification time differs".into());
        }
        let opened = (entry.kind == EntryKind::Directory).then(|| open_directory(directory, name));
        let subject = match (&file, &opened) {
            (Some(file), _) => Subject::Open(file.as_handle()),
            (_, Some(Ok(opened))) => Subject::Open(opened.as_handle()),
            _ => Subject::Named(directory, name),
        };
        if !has_attributes(subject, entry)? {
            found.push("extended attributes differ".into());
        }
        if entry.kind != EntryKind::Directory && (entry.link != 0 || status.has_other_names) {
            lock(&self.links).add(entry, start, &status);
        }
        Ok(found)
    }
}
