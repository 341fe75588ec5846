//! From a zip file's directory to the members that are wanted, each with the bounds of its data.

use std::collections::HashSet;

use jiff::tz::TimeZone;

use super::content::MemberData;
use super::directory::ZipFile;
use super::entries::entry_of;
use super::names::name_of;
use super::records::Record;
use crate::foreign::filter::MemberFilter;
use crate::format::limits::{MAX_FILE_SIZE, MAX_PATH};
use crate::format::records;
use crate::model::entry::{Entry, EntryKind, Owner};
use crate::model::error::{Error, Result};
use crate::model::name::fingerprint;

pub struct Member {
    pub entry: Entry,
    pub data: MemberData,
}

/// In the order of their data, with only the directory's last of each path. Their memory stays
/// charged to `filter`.
pub fn members(zip: &ZipFile, filter: &mut MemberFilter) -> Result<Vec<Member>> {
    let (zone, mut offsets) = (TimeZone::system(), Vec::new());
    let mut members = Vec::<Member>::new();
    let read = zip.read_directory(|record| {
        filter.memory.add_item::<u64>(0)?;
        offsets.push(record.offset);
        let Some(mut entry) = wanted_entry(zip, record, &zone, filter)? else {
            return Ok(());
        };
        // Members with one owner share its memory.
        match members
            .last()
            .filter(|last| last.entry.owner == entry.owner)
        {
            Some(last) => entry.owner.clone_from(&last.entry.owner),
            None => filter.memory.add_item::<Owner>(0)?,
        }
        // Sorting the members takes half of their size again.
        filter
            .memory
            .add_item::<Member>(size_of::<Member>() / 2 + entry.path.capacity())?;
        let data = MemberData::of(record, zip.directory_start());
        members.push(Member { entry, data });
        Ok(())
    });
    read.or_else(|error| filter.tolerate_damage(error))?;

    keep_last_of_each_path(&mut members);
    members.sort_by_key(|member| member.data.offset);
    offsets.sort_unstable();
    let (mut is_usable, mut last_offset) = (Vec::with_capacity(members.len()), None);
    for member in &mut members {
        let offset = member.data.offset;
        if last_offset.replace(offset) == Some(offset) {
            member.data.end_before(offset);
        } else if let Some(&next) = offsets.get(offsets.partition_point(|&other| other <= offset)) {
            member.data.end_before(next);
        }
        member.data.restore_wrapped_length(zip)?;
        if member.entry.kind == EntryKind::File {
            member.entry.size = member.data.size;
        }
        is_usable.push(complete(zip, member, filter)?);
    }
    let mut is_usable = is_usable.into_iter();
    members.retain(|_| is_usable.next() == Some(true));
    Ok(members)
}

fn wanted_entry(
    zip: &ZipFile,
    record: &Record,
    zone: &TimeZone,
    filter: &mut MemberFilter,
) -> Result<Option<Entry>> {
    let decoded = name_of(record, zip.name_encoding.get().copied());
    let name = &decoded.bytes;
    if !filter.may_want(name) {
        return Ok(None);
    }
    let entry = entry_of(record, name, filter.path_of(name), zone);
    if name.contains(&0) {
        filter.leave_out(name, "its path holds a zero byte");
    } else if record.size > MAX_FILE_SIZE {
        filter.leave_out(name, "its size is out of range");
    } else if entry.kind == EntryKind::Symlink && record.size > MAX_PATH as u64 {
        // Even a listing decodes targets, and no limit on size would stop it.
        filter.leave_out(name, "its target is longer than 64 KiB");
    } else if filter.admit(&entry, name, fingerprint(&entry.path))? {
        if entry.kind == EntryKind::Directory && record.size > 0 {
            filter.report(name, "is a directory, and is stored without its data");
        }
        if decoded.is_undecoded {
            filter.notice(name, "is not in the given code page, and keeps its bytes");
        }
        return Ok(Some(entry));
    }
    Ok(None)
}

fn keep_last_of_each_path(members: &mut Vec<Member>) {
    let mut paths = HashSet::with_capacity(members.len());
    let later_first = members.iter().rev();
    let mut is_last = Vec::from_iter(later_first.map(|member| paths.insert(&member.entry.path)));
    members.retain(|_| is_last.pop() == Some(true));
}

/// Gives a symbolic link its target, and says whether the member can be an entry.
fn complete(zip: &ZipFile, member: &mut Member, filter: &mut MemberFilter) -> Result<bool> {
    if member.entry.kind == EntryKind::Symlink {
        if (member.data.check_supported(zip, &member.entry.path)).is_err() {
            // It can be listed, without its target. Any other use refuses it.
            return Ok(true);
        }
        if let Err(error) = read_target(zip, member) {
            return filter.tolerate_damage(error).map(|()| false);
        }
        filter.memory.add(member.entry.weight())?;
    }
    let checked = records::check(&member.entry);
    Ok((checked.inspect_err(|why| filter.leave_out(&member.entry.path, why))).is_ok())
}

fn read_target(zip: &ZipFile, Member { entry, data }: &mut Member) -> Result<()> {
    let mut target = vec![0; data.size as usize];
    if let Err(cause) = data
        .open_at(zip, &entry.path, 0)
        .and_then(|mut it| it.read(&mut target))
    {
        let damage = MemberData::damage(&entry.path, cause)?;
        return Err(Error::new(
            damage.kind(),
            format_args!("{}: {damage}", zip.label()),
        ));
    }
    let encoding = zip
        .name_encoding
        .get()
        .filter(|_| !data.is_marked_as_utf8());
    let decoded = encoding.and_then(|encoding| encoding.decode(&target));
    entry.extras_mut().target = decoded.unwrap_or(target);
    Ok(())
}
