//! "Notes", "Borrowed blocks", "Chunk lists" and "Scope".

use std::collections::HashMap;

use super::fields::Fields;
use super::frames::Frame;
use super::{Result, Segment};

pub const FIRST_BORROWED: u64 = 1 << 31;

/// Tags and values, in order.
type Note<'a> = Vec<(u64, &'a [u8])>;

fn read(frame: &Frame) -> Result<Note<'_>> {
    require!(frame.method == 0, "a coded note");
    let (mut input, mut note) = (Fields::new(&frame.original), Note::new());
    while !input.is_empty() {
        note.push((input.number()?, input.string(4 << 20, "a field")?));
    }
    require!(
        note.is_sorted_by(|a, b| a.0 < b.0 || (a.0, b.0) == (1, 1)),
        "fields out of order"
    );
    require!(
        note.iter().all(|(tag, _)| *tag <= 7 || tag % 2 == 0),
        "an unknown field"
    );
    Ok(note)
}

fn field<'a>(note: &Note<'a>, tag: u64) -> Option<&'a [u8]> {
    note.iter()
        .find(|field| field.0 == tag)
        .map(|field| field.1)
}

pub fn closing_note(segment: &Segment) -> Result<Note<'_>> {
    Ok(segment
        .frames_of(Frame::NOTE)
        .last()
        .map(read)
        .transpose()?
        .unwrap_or_default())
}

fn identity(segment: &Segment) -> Option<&[u8]> {
    field(&closing_note(segment).ok()?, 2)
}

/// The series of a standalone snapshot.
pub fn series(segment: &Segment) -> Option<&[u8]> {
    field(&closing_note(segment).ok()?, 3)
}

/// Where in `earlier` the parent of a standalone snapshot is, if it names one.
pub fn parent(segment: &Segment, earlier: &[Segment]) -> Result<Option<usize>> {
    let Some(id) = field(&closing_note(segment)?, 5) else {
        return Ok(None);
    };
    let is_it = |it: &Segment| identity(it) == Some(id) && series(it) == series(segment);
    Ok(Some(
        earlier.iter().rposition(is_it).ok_or("no such parent")?,
    ))
}

/// Checks the number of entries that the closing note states, if it states one.
pub fn check_count(segment: &Segment) -> Result<()> {
    if let Some(counts) = field(&closing_note(segment)?, 22) {
        let own = Fields::new(counts).number()?;
        require!(
            own == segment.entries.len() as u64,
            "another number of entries"
        );
    }
    Ok(())
}

/// Checks that the closing note names the scope frames, and that those are runs of known fields.
fn check_scope(segment: &Segment, closing: &Note) -> Result<()> {
    let mut offsets = Fields::new(field(closing, 24).unwrap_or_default());
    for frame in segment.frames_of(Frame::SCOPE) {
        require!(
            offsets.number()? == frame.offset as u64,
            "a scope frame is not named"
        );
        for tag in scope_tags(frame)? {
            require!(tag <= 15 || tag % 2 == 0, "an unknown field of a scope");
        }
    }
    offsets.end()
}

/// The tags of a scope frame's fields.
pub fn scope_tags(frame: &Frame) -> Result<Vec<u64>> {
    let (mut input, mut tags) = (Fields::new(&frame.original), Vec::new());
    while !input.is_empty() {
        tags.push(input.number()?);
        input.string(4 << 20, "a field")?;
    }
    Ok(tags)
}

/// The blocks of `segment` by their numbers, with those that it borrows from the `earlier`.
pub fn blocks<'a>(segment: &'a Segment, earlier: &'a [Segment]) -> Result<HashMap<u64, &'a [u8]>> {
    let own = |segment: &'a Segment| {
        segment
            .frames_of(Frame::BLOCK)
            .map(|block| &block.original[..])
    };
    let mut blocks: HashMap<_, _> = (0..).zip(own(segment)).collect();
    for (_, source) in closing_note(segment)?.iter().filter(|field| field.0 == 1) {
        require!(segment.borrows, "a source segment without the feature");
        let mut input = Fields::new(source);
        let (id, first, count) = (input.take(16)?, input.number()?, input.number()?);
        let Some(source) = earlier.iter().rfind(|it| identity(it) == Some(id)) else {
            // A prune may have taken a pack of which no entry here needs a block.
            require!(
                segment.is_pack || segment.frames_of(Frame::BLOCK).count() == 0,
                "no such source segment"
            );
            continue;
        };
        require!(
            own(source).count() as u64 == count,
            "a source segment has other blocks"
        );
        blocks.extend((FIRST_BORROWED + first..).zip(own(source)));
    }
    Ok(blocks)
}

/// Checks the notes' places and agreement, and that each listed chunk has its hash.
pub fn check(segment: &Segment, earlier: &[Segment], blocks: &HashMap<u64, &[u8]>) -> Result<()> {
    let (closing, id) = (closing_note(segment)?, identity(segment));
    require!(id.is_some() || !segment.is_encrypted, "no identity");
    check_scope(segment, &closing)?;
    parent(segment, earlier)?;
    let Some(id) = id else {
        return Ok(());
    };
    let kinds: Vec<_> = segment.frames.iter().map(|frame| frame.kind).collect();
    let ends: &[u8] = if segment.is_encrypted {
        &[Frame::KEY, Frame::NOTE]
    } else {
        &[Frame::NOTE]
    };
    let closing_ends: &[u8] = if segment.is_pack {
        &[Frame::NOTE]
    } else {
        ends
    };
    let after_directory = kinds
        .iter()
        .rposition(|&kind| kind == Frame::DIRECTORY)
        .unwrap()
        + 1;
    require!(
        kinds.starts_with(ends) && kinds[after_directory..].starts_with(closing_ends),
        "a note is out of place"
    );
    require!(
        field(&closing, 16).is_some(),
        "the last note does not close"
    );
    for frame in segment.frames_of(Frame::NOTE) {
        require!(
            read(frame)?
                .iter()
                .all(|it| it.0 == 12 || closing.contains(it)),
            "notes disagree"
        );
    }
    let history = earlier.iter().filter(|it| !it.is_pack && !segment.is_pack);
    let (named, last) = (field(&closing, 4), history.rev().find_map(identity));
    let mut lens = Fields::new(field(&closing, 28).unwrap_or_default());
    for block in segment.frames_of(Frame::BLOCK).filter(|_| segment.is_pack) {
        let is_right = lens.number()? == block.original.len() as u64;
        require!(is_right, "a block has another length");
    }
    lens.end()?;
    require!(
        named == last || named.is_none() && !segment.is_encrypted,
        "a segment is missing"
    );
    let encrypted = segment
        .frames
        .iter()
        .filter_map(|frame| frame.encryption.as_ref());
    for (count, (serial, own_id)) in (0..).zip(encrypted) {
        require!(
            (*serial, &own_id[..]) == (count, id),
            "an encrypted frame is out of place"
        );
    }
    let encrypted = segment
        .frames
        .iter()
        .filter(|frame| frame.encryption.is_some());
    if let [before @ .., _] = &Vec::from_iter(encrypted.map(|frame| &frame.header[..]))[..] {
        require!(
            field(&closing, 18) == Some(blake3::hash(&before.concat()).as_bytes()),
            "other headers"
        );
    }

    let mut offsets = Fields::new(field(&closing, 14).unwrap_or_default());
    for list in segment.frames_of(Frame::CHUNKS) {
        require!(
            offsets.number()? == list.offset as u64,
            "a chunk list is not named"
        );
        let (mut input, mut block, mut end) = (Fields::new(&list.original), 0, 0);
        while !input.is_empty() {
            let (hash, mut hasher) = (input.take(20)?, blake3::Hasher::new());
            let mut is_stale = false;
            for _ in 0..input.number()? {
                let (number, start, len) = (
                    input.step(&mut block)?,
                    input.step(&mut end)?,
                    input.number()?,
                );
                end = start + len;
                if segment.is_pack && number >= FIRST_BORROWED && !blocks.contains_key(&number) {
                    is_stale = true;
                    continue;
                }
                let own = blocks
                    .get(&number)
                    .filter(|_| number < FIRST_BORROWED || segment.is_pack)
                    .ok_or("no such block")?;
                hasher.update(
                    own.get(start as usize..end as usize)
                        .ok_or("outside its block")?,
                );
            }
            require!(
                is_stale || hasher.finalize().as_bytes().starts_with(hash),
                "a chunk has another hash"
            );
        }
    }
    offsets.end()
}
