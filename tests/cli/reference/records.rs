//! "Records".

use super::Result;
use super::fields::Fields;

const MAX_PATH: u64 = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    File,
    Directory,
    Symlink,
    Fifo,
    CharacterDevice,
    BlockDevice,
    Stream,
    Deleted,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum State {
    Whole,
    Changed,
    Incomplete,
    Lost,
    Continues,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Owner {
    pub user: u32,
    pub group: u32,
    pub user_name: Vec<u8>,
    pub group_name: Vec<u8>,
}

/// What every record of an entry repeats.
#[derive(Clone, Debug, PartialEq)]
pub struct Metadata {
    pub kind: Kind,
    pub mode: u32,
    /// Seconds and nanoseconds.
    pub modified: (i64, u32),
    pub owner: Option<Owner>,
    pub target: Option<Vec<u8>>,
    /// Major and minor.
    pub device: Option<(u32, u32)>,
    /// 0 for none.
    pub link: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Extent {
    /// The block and the start in it, unless this is a hole.
    pub place: Option<(u64, u64)>,
    pub len: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Record {
    pub path: Vec<u8>,
    pub metadata: Metadata,
    pub state: State,
    /// Names and values.
    pub attributes: Vec<(Vec<u8>, Vec<u8>)>,
    pub has_change_time: bool,
    /// 0 for none.
    pub inode: u64,
    pub start: u64,
    pub end: u64,
    pub extents: Vec<Extent>,
    pub crc: u32,
}

#[derive(Default)]
struct Last {
    path: Vec<u8>,
    modified: (u64, u64),
    changed: (u64, u64),
    owner: Option<Owner>,
    link: u64,
    inode: u64,
    block: u64,
    extent_end: u64,
}

pub fn read(frame: &[u8]) -> Result<Vec<Record>> {
    let mut input = Fields::new(frame);
    let count = input.number_to(4096, "the number of records")?;
    require!(count > 0, "no records");
    let (paths_len, fields_len) = (input.number()?, input.number()?);
    let mut paths = Fields::new(input.take(paths_len)?);
    let mut fields = Fields::new(input.take(fields_len)?);
    let mut sizes = Fields::new(input.rest());

    let (mut records, mut last, mut path_bytes) = (Vec::new(), Last::default(), 0);
    for _ in 0..count {
        path(&mut paths, &mut last.path)?;
        path_bytes += last.path.len();
        require!(path_bytes <= 4 << 20, "the paths are too long together");
        let mut record = fixed_fields(&mut fields, &mut last)?;
        tagged_fields(&mut fields, &mut record, &mut last)?;
        if matches!(record.metadata.kind, Kind::File | Kind::Stream) {
            extents(&mut fields, &mut sizes, &mut record, &mut last)?;
        }
        records.push(record);
    }
    paths.end().and(fields.end()).and(sizes.end())?;
    Ok(records)
}

fn path(column: &mut Fields, path: &mut Vec<u8>) -> Result<()> {
    let dropped = column.number_to(path.len() as u64, "the part of a path to drop")?;
    path.truncate(path.len() - dropped as usize);
    while let byte @ 1.. = column.u8()? {
        path.push(byte);
    }
    require!(path.len() as u64 <= MAX_PATH, "a path is too long");
    Ok(())
}

fn time(input: &mut Fields, last: &mut (u64, u64)) -> Result<(i64, u32)> {
    let (seconds, nanoseconds) = (input.step(&mut last.0)?, input.step(&mut last.1)?);
    require!(nanoseconds < 1_000_000_000, "too many nanoseconds");
    Ok((seconds as i64, nanoseconds as u32))
}

fn two_numbers(input: &mut Fields) -> Result<(u32, u32)> {
    let mut next = || input.number_to(u32::MAX.into(), "a 32-bit number");
    Ok((next()? as u32, next()? as u32))
}

fn fixed_fields(input: &mut Fields, last: &mut Last) -> Result<Record> {
    let kind = match input.u8()? {
        0 => Kind::File,
        1 => Kind::Directory,
        2 => Kind::Symlink,
        3 => Kind::Fifo,
        4 => Kind::CharacterDevice,
        5 => Kind::BlockDevice,
        6 => Kind::Stream,
        7 => Kind::Deleted,
        kind => return Err(format!("unknown entry kind {kind}")),
    };
    let state = match input.u8()? {
        0 => State::Whole,
        1 => State::Changed,
        2 => State::Incomplete,
        3 => State::Lost,
        4 => State::Continues,
        state => return Err(format!("unknown state {state}")),
    };
    Ok(Record {
        path: last.path.clone(),
        metadata: Metadata {
            kind,
            mode: input.number_to(0o7777, "a mode")? as u32,
            modified: time(input, &mut last.modified)?,
            owner: last.owner.clone(),
            target: None,
            device: None,
            link: 0,
        },
        state,
        attributes: Vec::new(),
        has_change_time: false,
        inode: 0,
        start: 0,
        end: 0,
        extents: Vec::new(),
        crc: 0,
    })
}

fn tagged_fields(input: &mut Fields, record: &mut Record, last: &mut Last) -> Result<()> {
    let (metadata, mut last_tag) = (&mut record.metadata, 0);
    while let tag @ 1.. = input.number()? {
        let may_repeat = tag == 4 || (tag > 7 && tag != 10);
        let in_order = tag > last_tag || (tag == last_tag && may_repeat);
        require!(in_order, "tag {tag} is out of order");
        last_tag = tag;
        let value = &mut Fields::new(input.string(u64::MAX, "a field")?);
        match tag {
            1 => record.start = value.number()?,
            2 if value.is_empty() => metadata.owner = None,
            2 => {
                let (user, group) = two_numbers(value)?;
                metadata.owner = Some(Owner {
                    user,
                    group,
                    user_name: value.string(255, "a user's name")?.to_vec(),
                    group_name: value.string(255, "a group's name")?.to_vec(),
                });
            }
            3 => {
                let target = value.rest();
                require!(
                    (1..=MAX_PATH).contains(&(target.len() as u64)),
                    "bad target"
                );
                require!(!target.contains(&0), "a zero byte in a target");
                metadata.target = Some(target.to_vec());
            }
            4 => {
                let name = value.string(255, "an attribute's name")?.to_vec();
                record.attributes.push((name, value.rest().to_vec()));
            }
            5 => metadata.device = Some(two_numbers(value)?),
            6 => record.has_change_time = time(value, &mut last.changed).map(|_| true)?,
            7 => metadata.link = value.step(&mut last.link)?,
            10 => record.inode = value.step(&mut last.inode)?,
            _ if tag % 2 == 0 => _ = value.rest(),
            _ => return Err(format!("unknown tag {tag}")),
        }
        value.end()?;
    }
    last.owner = metadata.owner.clone();
    let is_device = matches!(metadata.kind, Kind::CharacterDevice | Kind::BlockDevice);
    let has_target = metadata.target.is_some();
    require!(
        has_target == (metadata.kind == Kind::Symlink),
        "a target is missing or out of place"
    );
    require!(
        is_device || metadata.device.is_none(),
        "device numbers are out of place"
    );
    let lens = record.attributes.iter().map(|(n, v)| n.len() + v.len());
    let fit = lens.len() <= 1024 && lens.sum::<usize>() <= 1 << 20;
    require!(fit, "too many attributes");
    Ok(())
}

fn extents(
    fields: &mut Fields,
    sizes: &mut Fields,
    record: &mut Record,
    last: &mut Last,
) -> Result<()> {
    const MAX_SIZE: u64 = i64::MAX as u64;
    require!(record.start <= MAX_SIZE, "a file is too long");
    record.end = record.start;
    for _ in 0..fields.number_to(16_384, "the number of extents")? {
        let place = match fields.u8()? {
            0 => None,
            1 => Some((last.block, last.extent_end)),
            2 => Some((fields.step(&mut last.block)?, fields.number()?)),
            form => return Err(format!("unknown form of extent {form}")),
        };
        let len = sizes.number_to(MAX_SIZE - record.end, "an extent's length")?;
        require!(len > 0, "an extent is empty");
        if let Some((_, start)) = place {
            last.extent_end = start.checked_add(len).ok_or("an extent has no end")?;
        }
        record.end += len;
        record.extents.push(Extent { place, len });
    }
    if record.state != State::Continues && record.end > 0 {
        record.crc = sizes.u32()?;
    }
    Ok(())
}
