//! Mounting a [`Tree`], and answering the kernel's requests about it.
//!
//! Nothing ever changes, so the kernel is told to keep all that it learns and to open files without
//! asking. A small file in a listed directory then costs one request, for its content.

use std::ffi::OsStr;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use fuser::{
    Config, Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags, Generation, INodeNo,
    InitFlags, KernelConfig, LockOwner, MountOption, OpenFlags, ReplyAttr, ReplyData,
    ReplyDirectory, ReplyDirectoryPlus, ReplyEntry, ReplyLseek, ReplyOpen, ReplyStatfs, ReplyXattr,
    Request, Session, SessionACL,
};

use super::options::MountOptions;
use super::tree::{Child, Inode, LONGEST_NAME, Tree};
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::{Error, Result};
use crate::model::name::{self, escape_path};
use crate::model::remedy::Remedy;
use crate::read::index::catalog::Catalog;
use crate::runtime::buffer::Buffer;
use crate::runtime::object_pool::ObjectPool;
use crate::sys::restore::Restorer;
use crate::sys::{SEEK_DATA, SEEK_HOLE};

const FOR_EVER: Duration = Duration::from_secs(1 << 30);
/// fuser reserves 16 MiB of addresses for each thread's requests, and those may take an eighth of a
/// limited address space.
const ADDRESS_SPACE_OF_A_THREAD: u64 = 128 << 20;

/// Returns when `directory` has been unmounted.
pub fn serve(catalog: &Catalog, directory: &Path, options: &MountOptions) -> Result<()> {
    let archive = catalog.archive();
    let (context, shown) = (&archive.context, escape_path(directory));
    let failed = |cause: io::Error| {
        let what = format_args!("cannot mount {} on {shown}", archive.label);
        Error::io(what, cause).at(directory)
    };
    if !directory.metadata().map_err(failed)?.is_dir() {
        return Err(failed(io::ErrorKind::NotADirectory.into()));
    }
    let server = Server {
        tree: Tree::new(catalog, options)?,
        restorer: Restorer::new(options.same_owner, options.numeric_owner),
        buffers: ObjectPool::default(),
        offered: InitFlags::empty(),
        allows_others: options.allow_other,
    };
    let mut config = Config::default();
    let threads = context.reads_at_once(catalog.blocks.storage.store.reads_at_once()) as u64;
    let affordable = crate::sys::process::free_address_space() / ADDRESS_SPACE_OF_A_THREAD;
    config.n_threads = Some(threads.min(affordable).max(1) as usize);
    if options.allow_other {
        config.acl = SessionACL::All;
    }
    config.mount_options = vec![
        MountOption::FSName(archive.label.clone()),
        MountOption::Subtype("hufpack".into()),
        MountOption::RO,
        MountOption::NoSuid,
        MountOption::NoDev,
        MountOption::DefaultPermissions,
    ];
    let step = context.step()?;
    let mut session = Session::new(server, directory, &config).map_err(|cause| {
        // The directory is there, so what is not found is the device or the helper.
        let remedy = (cause.kind() == io::ErrorKind::NotFound).then_some(Remedy::InstallFuse);
        // The helper's complaint comes as it was printed.
        let words = cause.to_string().trim_end().replace('\n', "; ");
        failed(io::Error::new(cause.kind(), words)).with_remedy(remedy)
    })?;
    let mut unmounter = session.unmount_callable();
    let _mounted = step.tentative(move || _ = unmounter.unmount());
    drop(step);
    let served = session.run();
    context.check_cancelled()?;
    served.map_err(|cause| Error::io(format_args!("cannot serve {shown}"), cause).at(directory))
}

struct Server {
    tree: Tree,
    restorer: Restorer,
    buffers: ObjectPool<Buffer>,
    /// What this kernel can do.
    offered: InitFlags,
    allows_others: bool,
}

impl Server {
    fn inode(&self, number: INodeNo) -> Result<Arc<Inode>, Errno> {
        self.tree.inode(number.0).ok_or(Errno::ENOENT)
    }

    fn children(&self, number: INodeNo) -> Result<Arc<[Child]>, Errno> {
        let children = self.tree.children(number.0, &*self.inode(number)?);
        children.ok_or(Errno::EIO)
    }

    fn status(&self, number: INodeNo) -> Result<FileAttr, Errno> {
        let inode = self.inode(number)?;
        let entry = &inode.entry;
        let ((uid, gid), mode) = self.restorer.owner_and_mode(entry);
        let time = SystemTime::try_from(entry.modified).unwrap_or(SystemTime::UNIX_EPOCH);
        let (major, minor) = entry.device().unwrap_or_default();
        Ok(FileAttr {
            ino: number,
            size: size(entry),
            blocks: inode.data_len.div_ceil(512),
            atime: time,
            mtime: time,
            ctime: time,
            crtime: time,
            kind: match entry.kind {
                EntryKind::Directory => FileType::Directory,
                EntryKind::Symlink => FileType::Symlink,
                EntryKind::Fifo => FileType::NamedPipe,
                EntryKind::CharacterDevice => FileType::CharDevice,
                EntryKind::BlockDevice => FileType::BlockDevice,
                _ => FileType::RegularFile,
            },
            perm: mode as u16,
            // For a directory it is 1, which tells `find` that subdirectories are not counted.
            nlink: inode.names,
            uid,
            gid,
            rdev: minor & 0xff | (major & 0xfff) << 8 | (minor & !0xff) << 12,
            blksize: 128 << 10,
            flags: 0,
        })
    }

    fn find(&self, parent: INodeNo, name: &OsStr) -> Result<FileAttr, Errno> {
        let (children, name) = (self.children(parent)?, name.as_encoded_bytes());
        let found = children.binary_search_by(|child| (*child.name).cmp(name));
        self.status(INodeNo(children[found.or(Err(Errno::ENOENT))?].number))
    }

    /// Gives `add` the names from `offset` on, each with the next offset, until it is full.
    fn list(
        &self,
        number: INodeNo,
        offset: u64,
        mut add: impl FnMut(&Path, u64, &FileAttr) -> bool,
    ) -> Result<(), Errno> {
        let (children, parent) = (self.children(number)?, self.inode(number)?.parent);
        let dots: [(&[u8], u64); 2] = [(b".", number.0), (b"..", parent)];
        for index in offset as usize..children.len() + dots.len() {
            let (name, number) = dots.get(index).copied().unwrap_or_else(|| {
                let child = &children[index - dots.len()];
                (&child.name, child.number)
            });
            let status = self.status(INodeNo(number))?;
            if add(name::as_path(name), index as u64 + 1, &status) {
                break;
            }
        }
        Ok(())
    }

    /// Where the kernel has `ability`, `ENOSYS` makes it succeed at every open without asking.
    fn answer_open(&self, ability: InitFlags, reply: ReplyOpen) {
        if self.offered.contains(ability) {
            reply.error(Errno::ENOSYS)
        } else {
            reply.opened(FileHandle(0), FopenFlags::FOPEN_KEEP_CACHE)
        }
    }
}

fn size(entry: &Entry) -> u64 {
    match entry.target() {
        Some(target) => target.len() as u64,
        // The kernel never asks for the content of an empty file, which would so pass for whole.
        None if entry.kind == EntryKind::File && !entry.is_whole() => entry.size.max(1),
        None => entry.size,
    }
}

/// Where `lseek` goes from `offset`. A file that is not whole has no holes, so that a program that
/// skips holes still meets the error.
fn seek(file: &Inode, offset: i64, whence: i32) -> Result<u64, Errno> {
    let entry = &file.entry;
    let offset = u64::try_from(offset).ok().filter(|&at| at < size(entry));
    let offset = offset.ok_or(Errno::ENXIO)?;
    let mut data = (file.extents.cursor_for(offset).data_extents(entry))
        .map(|(start, extent)| start..start + extent.len)
        .skip_while(|range| range.end <= offset);
    match whence {
        SEEK_DATA if !entry.is_whole() => Ok(offset),
        SEEK_HOLE if !entry.is_whole() => Ok(size(entry)),
        SEEK_DATA => Ok(data.next().ok_or(Errno::ENXIO)?.start.max(offset)),
        SEEK_HOLE => {
            let mut end = offset;
            while let Some(range) = data.next().filter(|range| range.start <= end) {
                end = range.end;
            }
            Ok(end)
        }
        _ => Err(Errno::EINVAL),
    }
}

/// `room` is 0 where the caller wants only the length.
fn answer_attribute(bytes: Result<Vec<u8>, Errno>, room: u32, reply: ReplyXattr) {
    match bytes {
        Err(cause) => reply.error(cause),
        Ok(bytes) if room == 0 => reply.size(bytes.len() as u32),
        Ok(bytes) if bytes.len() <= room as usize => reply.data(&bytes),
        Ok(_) => reply.error(Errno::ERANGE),
    }
}

impl Filesystem for Server {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        self.offered = config.capabilities();
        let wanted = InitFlags::FUSE_DO_READDIRPLUS
            | InitFlags::FUSE_PARALLEL_DIROPS
            | InitFlags::FUSE_CACHE_SYMLINKS;
        _ = config.add_capabilities(wanted & self.offered);
        // Going by the modes alone would give a file's group all that the mask of its ACL allows.
        if self.allows_others && config.add_capabilities(InitFlags::FUSE_POSIX_ACL).is_err() {
            return Err(io::Error::other(
                "the kernel cannot check ACLs for other users",
            ));
        }
        Ok(())
    }

    /// As with squashfs, the size is that of the archive, and all of it is used.
    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        const UNIT: u32 = 512;
        let units = self.tree.archive_len().div_ceil(UNIT.into());
        reply.statfs(units, 0, 0, 0, 0, UNIT, LONGEST_NAME as u32, UNIT);
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        match self.find(parent, name) {
            Ok(status) => reply.entry(&FOR_EVER, &status, Generation(0)),
            Err(cause) => reply.error(cause),
        }
    }

    fn getattr(&self, _: &Request, number: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        match self.status(number) {
            Ok(status) => reply.attr(&FOR_EVER, &status),
            Err(cause) => reply.error(cause),
        }
    }

    fn readlink(&self, _: &Request, number: INodeNo, reply: ReplyData) {
        match self.inode(number) {
            Ok(inode) => reply.data(inode.entry.target().unwrap_or_default()),
            Err(cause) => reply.error(cause),
        }
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        self.answer_open(InitFlags::FUSE_NO_OPEN_SUPPORT, reply);
    }

    fn opendir(&self, _: &Request, _: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        self.answer_open(InitFlags::FUSE_NO_OPENDIR_SUPPORT, reply);
    }

    fn read(
        &self,
        _: &Request,
        number: INodeNo,
        _: FileHandle,
        offset: u64,
        len: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let mut buffer = self.buffers.take(Buffer::default);
        let buffer = buffer.at_least(len as usize);
        let read = |file: Arc<Inode>| self.tree.read(&file, buffer, offset).ok_or(Errno::EIO);
        match self.inode(number).and_then(read) {
            Ok(len) => reply.data(&buffer[..len]),
            Err(cause) => reply.error(cause),
        }
    }

    fn lseek(
        &self,
        _: &Request,
        number: INodeNo,
        _: FileHandle,
        offset: i64,
        whence: i32,
        reply: ReplyLseek,
    ) {
        match (self.inode(number)).and_then(|file| seek(&file, offset, whence)) {
            Ok(position) => reply.offset(position as i64),
            Err(cause) => reply.error(cause),
        }
    }

    fn readdir(
        &self,
        _: &Request,
        number: INodeNo,
        _: FileHandle,
        offset: u64,
        mut reply: ReplyDirectory,
    ) {
        match self.list(number, offset, |name, next, status| {
            reply.add(status.ino, next, status.kind, name)
        }) {
            Ok(()) => reply.ok(),
            Err(cause) => reply.error(cause),
        }
    }

    fn readdirplus(
        &self,
        _: &Request,
        number: INodeNo,
        _: FileHandle,
        offset: u64,
        mut reply: ReplyDirectoryPlus,
    ) {
        match self.list(number, offset, |name, next, status| {
            reply.add(status.ino, next, name, &FOR_EVER, status, Generation(0))
        }) {
            Ok(()) => reply.ok(),
            Err(cause) => reply.error(cause),
        }
    }

    fn getxattr(&self, _: &Request, number: INodeNo, name: &OsStr, room: u32, reply: ReplyXattr) {
        let wanted = name.as_encoded_bytes();
        let value = self.inode(number).and_then(|inode| {
            let mut attributes = self.restorer.attributes(&inode.entry);
            let found = attributes.find(|&(name, _)| name == wanted);
            Ok(found.ok_or(Errno::ENODATA)?.1.to_vec())
        });
        answer_attribute(value, room, reply);
    }

    fn listxattr(&self, _: &Request, number: INodeNo, room: u32, reply: ReplyXattr) {
        let names = self.inode(number).map(|inode| {
            let attributes = self.restorer.attributes(&inode.entry);
            attributes
                .flat_map(|(name, _)| name.iter().copied().chain([0]))
                .collect()
        });
        answer_attribute(names, room, reply);
    }
}
