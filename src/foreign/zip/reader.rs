//! Reading a zip file's members, with those ahead decoded on the pool.

use std::collections::VecDeque;

use super::directory::ZipFile;
use super::members::{Member, members};
use crate::foreign::filter::MemberFilter;
use crate::foreign::input::BUFFER;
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

fn is_held(member: &Member) -> bool {
    member.entry.kind == EntryKind::File && member.entry.size <= MAX_HELD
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
    let depth = context.depth(job_memory, job_memory);
    let (mut window, mut finished) = (JobWindow::new(&context.pool, depth), VecDeque::new());
    let (mut members, buffers) = (members.into_iter().peekable(), ObjectPool::default());
    loop {
        while members.peek().is_some() && window.has_room(depth - finished.len()) {
            let (mut job, mut len) = (Vec::new(), 0);
            while let Some(member) = members.next_if(|_| len < JOB_LEN && job.len() < JOB_MEMBERS) {
                if is_held(&member) {
                    len += member.entry.size;
                }
                job.push(member);
            }
            // In the pool, every buffer would in time grow to the longest job's length.
            let data = if len <= POOLED_LEN {
                buffers.take(|| Vec::with_capacity(POOLED_LEN as usize))
            } else {
                ObjectPool::default().take(|| Vec::with_capacity(len as usize))
            };
            let zip = zip.clone();
            window.push(move || Decoded::new(&zip, job, data));
        }
        let Some(decoded) = finished.pop_front().or_else(|| window.pop()) else {
            return Ok(());
        };
        if decoded.needs_a_window() {
            // The other jobs' windows must not be why the budget refuses this one.
            finished.extend(std::iter::from_fn(|| window.pop()));
        }
        decoded.pass_on(zip, filter, sink)?;
    }
}

/// A job's members, each with whether its content is in `data`.
///
/// A member that fails here is decoded again as it is passed on. That tells damage from a window
/// that only had no room beside the others, and from a size that has wrapped.
struct Decoded {
    members: Vec<(Member, bool)>,
    data: Pooled<Vec<u8>>,
}

impl Decoded {
    fn new(zip: &ZipFile, members: Vec<Member>, mut data: Pooled<Vec<u8>>) -> Self {
        let mut buffer = vec![0; BUFFER];
        data.clear();
        let decode = |member: Member| {
            let (start, path) = (data.len(), &member.entry.path);
            let hold = |_, bytes: &[u8]| {
                data.extend_from_slice(bytes);
                Ok(())
            };
            let is_decoded = is_held(&member)
                && (member.content.decode(zip, path, &mut buffer, false, hold)).is_ok();
            if !is_decoded {
                data.truncate(start);
            }
            (member, is_decoded)
        };
        let members = members.into_iter().map(decode).collect();
        Self { members, data }
    }

    fn needs_a_window(&self) -> bool {
        (self.members.iter()).any(|(member, is_decoded)| !is_decoded && member.content.has_window())
    }

    fn pass_on(
        self,
        zip: &ZipFile,
        filter: &MemberFilter,
        sink: &mut dyn MemberSink,
    ) -> Result<()> {
        let mut data = &self.data[..];
        for (member, is_decoded) in self.members {
            let entry = &member.entry;
            if entry.kind == EntryKind::File && !is_decoded {
                stream(zip, member, filter, sink)?;
                continue;
            }
            sink.begin(entry, &without_holes(entry.size))?;
            if is_decoded {
                let bytes = data.split_off(..entry.size as usize);
                sink.write(0, bytes.expect("its length has been checked"))?;
            }
            sink.end(entry)?;
        }
        Ok(())
    }
}

/// Passes a file on as it is decoded.
fn stream(
    zip: &ZipFile,
    member: Member,
    filter: &MemberFilter,
    sink: &mut dyn MemberSink,
) -> Result<()> {
    let Member {
        mut entry,
        mut content,
    } = member;
    let may_grow = sink.takes_longer_content();
    if !may_grow && content.has_signs_of_wrapping() {
        content.size = content.true_size(zip, &entry.path)?;
        entry.size = content.size;
    }
    sink.begin(&entry, &without_holes(entry.size))?;
    let take = |position, bytes: &[u8]| sink.write(position, bytes);
    match content.decode(zip, &entry.path, &mut vec![0; BUFFER], may_grow, take) {
        Ok(size) => entry.size = size,
        Err(error) => {
            filter.tolerate_damage(error)?;
            entry.status = EntryStatus::Lost;
        }
    }
    sink.end(&entry)
}
