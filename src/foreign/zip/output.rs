//! Putting coded pieces between their headers, and the central directory after them.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Write};
use std::sync::Arc;

use super::records::{Ending, LOCAL_CHECKSUM_AT, Record, flag, method};
use crate::format::checksum::join;
use crate::model::name::{Fingerprint, fingerprint};
use crate::runtime::budget::Charge;

/// All or part of a member's data.
#[derive(Default)]
pub struct MemberPiece {
    /// If it is the member's first.
    pub record: Option<Record>,
    pub is_last: bool,
    /// For a last piece: whether zeros stand in for some of the member's content.
    pub has_gaps: bool,
    pub len: usize,
    /// A job turns this off for a whole member that deflate does not make smaller.
    pub is_deflated: bool,
    /// These two are the job's to set.
    pub checksum: u32,
    pub coded_len: usize,
}

pub struct ZipOutput<W> {
    out: W,
    /// The file that `out` fills from its start, if that can be written at any position.
    pub file: Option<Arc<File>>,
    len: u64,
    /// The member whose pieces are being written.
    open: Record,
    directory: Vec<Vec<u8>>,
    /// By the path's fingerprint: its place in the directory, which a later member takes over.
    places: HashMap<Fingerprint, usize>,
    /// For those two.
    memory: Charge,
}

impl<W: Write> ZipOutput<W> {
    pub fn new(out: W, file: Option<Arc<File>>, memory: Charge) -> Self {
        Self {
            out,
            file,
            len: 0,
            open: Record::default(),
            directory: Vec::new(),
            places: HashMap::new(),
            memory,
        }
    }

    fn put(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.len += bytes.len() as u64;
        self.out.write_all(bytes)
    }

    pub fn add(&mut self, piece: MemberPiece, coded: &[u8]) -> io::Result<()> {
        let is_first = piece.record.is_some();
        if let Some(record) = piece.record {
            self.open = record;
            self.open.offset = self.len;
            if piece.is_deflated {
                self.open.method = method::DEFLATE;
                self.open.flags |= if piece.is_last { 0 } else { flag::DESCRIPTOR };
            }
        }
        self.open.checksum = join(self.open.checksum, piece.checksum, piece.len as u64);
        if piece.has_gaps {
            // Zip has no other way to tell every reader that a member is not sound.
            self.open.checksum = !self.open.checksum;
        }
        self.open.stored_len += coded.len() as u64;
        if is_first {
            self.put(&self.open.to_local())?;
        }
        self.put(coded)?;
        if !piece.is_last {
            return Ok(());
        }
        if !is_first {
            self.state_checksum()?;
        }
        self.list_open_member()
    }

    /// Ends a member whose header was written before its checksum was known.
    fn state_checksum(&mut self) -> io::Result<()> {
        if self.open.flags & flag::DESCRIPTOR != 0 {
            return self.put(&self.open.to_descriptor());
        }
        let file = (self.file.as_ref()).expect("only a file gets stored members in pieces");
        self.out.flush()?;
        let position = self.open.offset + LOCAL_CHECKSUM_AT;
        crate::sys::patch(file, &self.open.checksum.to_le_bytes(), position)
    }

    fn list_open_member(&mut self) -> io::Result<()> {
        let (record, name) = (self.open.to_central(), &self.open.name);
        // A directory and a file of one path take each other's place too.
        let key = fingerprint(name.strip_suffix(b"/").unwrap_or(name));
        if let Some(&place) = self.places.get(&key) {
            self.directory[place] = record;
            return Ok(());
        }
        (self.memory).add_item::<(Fingerprint, usize, Vec<u8>)>(record.len())?;
        self.places.insert(key, self.directory.len());
        self.directory.push(record);
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<()> {
        let (offset, directory) = (self.len, std::mem::take(&mut self.directory));
        directory.iter().try_for_each(|record| self.put(record))?;
        let ending = Ending {
            last_disk: 0,
            count: directory.len() as u64,
            len: self.len - offset,
            offset,
        };
        self.put(&ending.to_bytes())?;
        self.out.flush()
    }
}
