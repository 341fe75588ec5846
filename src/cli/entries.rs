//! One entry as a line, for people and for programs.

use std::fmt::Display;
use std::io::{self, Write};

use hufpack::{Entry, EntryKind, EntryStatus, escape};
use indicatif::DecimalBytes;
use jiff::tz::TimeZone;
use serde_json::{Map, Value, json};

use crate::json::{hex, put_bytes};

/// Its path, or `-` for a stream.
pub fn name_of(entry: &Entry) -> impl Display {
    escape(if entry.kind() == EntryKind::Stream {
        b"-"
    } else {
        entry.path_bytes()
    })
}

pub fn size_text(size: u64, is_for_people: bool) -> String {
    if is_for_people {
        DecimalBytes(size).to_string()
    } else {
        size.to_string()
    }
}

/// Its letter in `ls -l`, and its name in JSON.
pub fn kind_of(entry: &Entry) -> (char, &'static str) {
    match entry.kind() {
        EntryKind::File => ('-', "file"),
        EntryKind::Directory => ('d', "directory"),
        EntryKind::Symlink => ('l', "symlink"),
        EntryKind::Fifo => ('p', "fifo"),
        EntryKind::CharacterDevice => ('c', "character-device"),
        EntryKind::BlockDevice => ('b', "block-device"),
        EntryKind::Stream => ('-', "stream"),
        EntryKind::Deleted => ('?', "deleted"),
        _ => ('?', "unknown"),
    }
}

fn status_of(entry: &Entry) -> &'static str {
    match entry.status() {
        EntryStatus::Whole => "whole",
        EntryStatus::Changed => "changed",
        EntryStatus::Lost => "lost",
        _ => "incomplete",
    }
}

fn permissions(mode: u32) -> String {
    let mut letters = String::new();
    for (shift, special, [with_x, without_x]) in [
        (6, 0o4000, ['s', 'S']),
        (3, 0o2000, ['s', 'S']),
        (0, 0o1000, ['t', 'T']),
    ] {
        let has = |bit: u32| mode >> shift & bit != 0;
        letters.push(if has(4) { 'r' } else { '-' });
        letters.push(if has(2) { 'w' } else { '-' });
        letters.push(match (mode & special != 0, has(1)) {
            (true, true) => with_x,
            (true, false) => without_x,
            (false, true) => 'x',
            (false, false) => '-',
        });
    }
    letters
}

pub fn write_long(
    entry: &Entry,
    zone: &TimeZone,
    human_sizes: bool,
    out: &mut impl Write,
) -> io::Result<()> {
    let name_or = |name: &[u8], number: u32| {
        if name.is_empty() {
            number.to_string()
        } else {
            escape(name).to_string()
        }
    };
    let owner = entry.owner().map_or("-".into(), |owner| {
        format!(
            "{}/{}",
            name_or(&owner.user, owner.uid),
            name_or(&owner.group, owner.gid)
        )
    });
    let size = entry
        .device()
        .map_or(size_text(entry.size(), human_sizes), |(major, minor)| {
            format!("{major},{minor}")
        });
    let seconds = entry.modified().seconds();
    let time = match jiff::Timestamp::from_second(seconds) {
        _ if entry.kind() == EntryKind::Stream => "-".into(),
        Ok(time) => zone
            .to_datetime(time)
            .strftime("%Y-%m-%d %H:%M")
            .to_string(),
        Err(_) => format!("@{seconds}"),
    };
    let attribute_mark = if entry.attributes().next().is_some() {
        '+'
    } else {
        ' '
    };
    write!(
        out,
        "{}{}{attribute_mark} {owner:<13} {size:>12} {time:<16} {}",
        kind_of(entry).0,
        permissions(entry.mode()),
        name_of(entry)
    )?;
    if let Some(target) = entry.target().filter(|target| !target.is_empty()) {
        write!(out, " -> {}", escape(target))?;
    }
    match entry.status() {
        EntryStatus::Whole => writeln!(out),
        _ => writeln!(out, " [{}]", status_of(entry)),
    }
}

pub fn to_json(entry: &Entry) -> Value {
    let mut object = Map::new();
    let is_root = entry.path_bytes().is_empty() && entry.kind() == EntryKind::Directory;
    put_bytes(
        &mut object,
        "path",
        if is_root { b"." } else { entry.path_bytes() },
    );
    let attributes: Vec<_> = (entry.attributes())
        .map(|(name, value)| {
            let mut attribute = Map::new();
            put_bytes(&mut attribute, "name", name);
            attribute.insert("value_hex".into(), hex(value).into());
            Value::from(attribute)
        })
        .collect();
    let has_content = matches!(entry.kind(), EntryKind::File | EntryKind::Stream);
    let fields = [
        ("type", json!(kind_of(entry).1)),
        ("size", json!(entry.size())),
        ("mode", json!(entry.mode())),
        ("mtime", json!(entry.modified().seconds())),
        ("mtime_nsec", json!(entry.modified().nanoseconds())),
        ("status", json!(status_of(entry))),
        ("segment", json!(entry.segment())),
        ("crc32", json!(has_content.then(|| entry.checksum()))),
        ("link", json!(entry.link_number())),
        ("major", json!(entry.device().map(|(major, _)| major))),
        ("minor", json!(entry.device().map(|(_, minor)| minor))),
        ("uid", json!(entry.owner().map(|owner| owner.uid))),
        ("gid", json!(entry.owner().map(|owner| owner.gid))),
        (
            "xattrs",
            json!((!attributes.is_empty()).then_some(attributes)),
        ),
    ];
    object.extend(
        fields
            .into_iter()
            .filter(|(_, value)| !value.is_null())
            .map(|(key, value)| (key.into(), value)),
    );
    let names = [
        ("user", entry.owner().map(|owner| &owner.user[..])),
        ("group", entry.owner().map(|owner| &owner.group[..])),
        ("target", entry.target()),
    ];
    for (key, name) in names {
        name.filter(|name| !name.is_empty())
            .inspect(|name| put_bytes(&mut object, key, name));
    }
    object.into()
}
