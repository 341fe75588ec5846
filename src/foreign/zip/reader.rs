//! Reading a zip file's members, with those ahead decoded on the pool.

use std::collections::HashSet;

use jiff::tz::TimeZone;

use super::content::MemberData;
use super::directory::ZipFile;
use super::entries::{entry_of, name_of};
use crate::foreign::filter::MemberFilter;
use crate::foreign::input::BUFFER;
use crate::format::limits::{MAX_FILE_SIZE, MAX_PATH};
use crate::format::records;
use crate::model::entry::{Entry, EntryKind, EntryStatus};
use crate::model::error::Result;
use crate::model::member::{MemberSink, without_holes};
use crate::runtime::object_pool::{ObjectPool, Pooled};
use crate::runtime::pipeline::JobWindow;

/// A job ends once its members have this much content, or are this many.
const JOB_LEN: u64 = 1 << 20;
const JOB_MEMBERS: usize = 1024;
/// The most content in a job whose buffer is used again.
const POOLED_LEN: u64 = 2 * JOB_LEN;
/// A longer member is not held in memory, but decoded as it is passed on.
const MAX_HELD: u64 = 6 << 20;

struct Member {
    entry: Entry,
    content: MemberData,
}

impl Member {
    fn is_held(&self) -> bool {
        self.entry.kind == EntryKind::File && self.entry.size <= MAX_HELD
    }
}

/// The wanted entries, which costs the directory and the symbolic links' targets.
pub fn list(zip: &ZipFile, filter: &mut MemberFilter) -> Result<Vec<Entry>> {
    let members = members(zip, filter)?.into_iter();
    Ok(members.map(|member| member.entry).collect())
}

/// Gives the wanted members to `sink`. If one is encrypted or has an unknown method, it gives none.
pub fn read(zip: &ZipFile, filter: &mut MemberFilter, sink: &mut dyn MemberSink) -> Result<()> {
    let members = members(zip, filter)?;
    for Member { entry, content } in &members {
        if entry.kind != EntryKind::Directory {
            content.check_supported(zip, &entry.path)?;
        }
    }
    let context = filter.context;
    let job_memory = (JOB_LEN + MAX_HELD) as usize;
    let mut window = JobWindow::new(&context.pool, context.depth(job_memory, job_memory));
    let (mut members, buffers) = (members.into_iter().peekable(), ObjectPool::default());
    loop {
        while members.peek().is_some() && window.has_room(usize::MAX) {
            let (mut job, mut len) = (Vec::new(), 0);
            while let Some(member) = members.next_if(|_| len < JOB_LEN && job.len() < JOB_MEMBERS) {
                if member.is_held() {
                    len += member.entry.size;
                }
                job.push(member);
            }
            // In the pool, every buffer would in time grow to the longest job's length.
            let data = match len <= POOLED_LEN {
                true => buffers.take(|| Vec::with_capacity(POOLED_LEN as usize)),
                false => ObjectPool::default().take(|| Vec::with_capacity(len as usize)),
            };
            let zip = zip.clone();
            window.push(move || Decoded::new(&zip, job, data));
        }
        match window.pop() {
            Some(decoded) => decoded.pass_on(zip, filter, sink)?,
            None => return Ok(()),
        }
    }
}

/// In the order of their data, with only the directory's last of each path.
fn members(zip: &ZipFile, filter: &mut MemberFilter) -> Result<Vec<Member>> {
    let (zone, mut members, mut offsets) = (TimeZone::system(), Vec::new(), Vec::new());
    let mut last_owner = None;
    let read = zip.read_directory(|record| {
        offsets.push(record.offset);
        let name = name_of(&record);
        let mut entry = entry_of(&record, &name, filter.path_of(&name), &zone);
        // Members with one owner share its memory.
        match entry.owner == last_owner {
            true => entry.owner.clone_from(&last_owner),
            false => last_owner.clone_from(&entry.owner),
        }
        if name.contains(&0) {
            filter.leave_out(&name, "its path holds a zero byte");
        } else if record.size > MAX_FILE_SIZE {
            filter.leave_out(&name, "its size is out of range");
        } else if entry.kind == EntryKind::Symlink && record.size > MAX_PATH as u64 {
            // Even a listing decodes targets, and no limit on size would stop it.
            filter.leave_out(&name, "its target is longer than 64 KiB");
        } else if filter.admit(&entry, &name) {
            if entry.kind == EntryKind::Directory && record.size > 0 {
                filter.report(&name, "is a directory, and is stored without its data");
            }
            let content = MemberData::of(&record, zip.directory_start());
            members.push(Member { entry, content });
        }
        Ok(())
    });
    read.or_else(|error| filter.tolerate_damage(error))?;

    let mut paths = HashSet::new();
    let later_first = members.iter().rev();
    let mut is_last = Vec::from_iter(later_first.map(|member| paths.insert(&member.entry.path)));
    members.retain(|_| is_last.pop() == Some(true));
    members.sort_by_key(|member| member.content.offset);
    offsets.sort_unstable();

    let (mut usable, mut last_offset) = (Vec::with_capacity(members.len()), None);
    for mut member in members {
        let MemberData { offset, limit, .. } = &mut member.content;
        let next = offsets.get(offsets.partition_point(|other| other <= offset));
        *limit = match last_offset.replace(*offset) == Some(*offset) {
            true => *offset,
            false => next.map_or(*limit, |&next| next.min(*limit)),
        };
        let is_symlink = member.entry.kind == EntryKind::Symlink;
        if is_symlink && (member.content.check_supported(zip, &member.entry.path)).is_err() {
            // It can be listed, without its target. Any other use refuses it.
            usable.push(member);
        } else if is_symlink && let Err(error) = read_target(zip, &mut member) {
            filter.tolerate_damage(error)?;
        } else if let Err(why) = records::check(&member.entry) {
            filter.leave_out(&member.entry.path, why);
        } else {
            usable.push(member);
        }
    }
    Ok(usable)
}

fn read_target(zip: &ZipFile, Member { entry, content }: &mut Member) -> Result<()> {
    let mut target = Vec::new();
    content.decode(zip, &entry.path, &mut [0; 1024], |_, bytes| {
        target.extend_from_slice(bytes);
        Ok(())
    })?;
    entry.extras_mut().target = target;
    Ok(())
}

/// A job's members, each with the result of its decoding, and the content of those that are held.
struct Decoded {
    members: Vec<(Member, Result<()>)>,
    data: Pooled<Vec<u8>>,
}

impl Decoded {
    fn new(zip: &ZipFile, members: Vec<Member>, mut data: Pooled<Vec<u8>>) -> Self {
        let mut buffer = vec![0; BUFFER];
        data.clear();
        let decode = |member: Member| {
            if !member.is_held() {
                return (member, Ok(()));
            }
            let start = data.len();
            let decoded =
                (member.content).decode(zip, &member.entry.path, &mut buffer, |_, bytes| {
                    data.extend_from_slice(bytes);
                    Ok(())
                });
            (member, decoded.inspect_err(|_| data.truncate(start)))
        };
        let members = members.into_iter().map(decode).collect();
        Self { members, data }
    }

    fn pass_on(
        self,
        zip: &ZipFile,
        filter: &MemberFilter,
        sink: &mut dyn MemberSink,
    ) -> Result<()> {
        let mut data = &self.data[..];
        for (member, decoded) in self.members {
            let (is_held, Member { mut entry, content }) = (member.is_held(), member);
            sink.begin(&entry, &without_holes(entry.size))?;
            let copied = match decoded {
                Ok(()) if is_held => {
                    let bytes = data.split_off(..entry.size as usize);
                    sink.write(0, bytes.expect("its length has been checked"))
                }
                Ok(()) if entry.kind == EntryKind::File => {
                    let take = |position, bytes: &[u8]| sink.write(position, bytes);
                    content.decode(zip, &entry.path, &mut vec![0; BUFFER], take)
                }
                decoded => decoded,
            };
            if let Err(error) = copied {
                filter.tolerate_damage(error)?;
                entry.status = EntryStatus::Lost;
            }
            sink.end(&entry)?;
        }
        Ok(())
    }
}
