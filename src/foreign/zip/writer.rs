//! Writing a zip file from front to back, with its members deflated on the pool.
//!
//! Small members share a job, and a large one is cut into pieces. Only a member in pieces needs a
//! data descriptor, since its header is written before its checksum is known.

use std::collections::HashMap;
use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use jiff::tz::TimeZone;

use super::entries::record_of;
use super::records::{Ending, Record, flag, method};
use crate::foreign::compression::deflate::{self, Deflater, PIECE};
use crate::foreign::member_writer::MemberWriter;
use crate::format::checksum::{crc32, join};
use crate::model::entry::{Entry, EntryKind};
use crate::model::name::fingerprint;
use crate::runtime::buffer::write_zeros;
use crate::runtime::context::Context;
use crate::runtime::object_pool::{ObjectPool, Pooled};
use crate::runtime::pipeline::JobWindow;

const JOB_PIECES: usize = 1024;

/// All or part of a member's data.
#[derive(Default)]
struct Piece {
    /// If it is the member's first.
    record: Option<Record>,
    is_last: bool,
    len: usize,
    /// These three are the job's to set.
    checksum: u32,
    coded_len: usize,
    is_deflated: bool,
}

struct Job {
    pieces: Vec<Piece>,
    /// The pieces' bytes, before coding and then after it.
    bytes: Pooled<Vec<u8>>,
    /// The end of the piece before, if the first continues a member.
    before: Vec<u8>,
}

impl Job {
    fn code(mut self, level: u8, mut coded: Pooled<Vec<u8>>) -> io::Result<Self> {
        let (mut deflater, mut rest) = (Deflater::new(level), &self.bytes[..]);
        coded.clear();
        for piece in &mut self.pieces {
            let (data, start) = (&rest[..piece.len], coded.len());
            rest = &rest[piece.len..];
            let is_whole = piece.record.is_some() && piece.is_last;
            piece.is_deflated = level > 0 && !(is_whole && data.is_empty());
            if piece.is_deflated {
                let before = std::mem::take(&mut self.before);
                deflater.code(&before, data, piece.is_last, &mut coded)?;
                piece.is_deflated = !is_whole || coded.len() - start < data.len();
            }
            if !piece.is_deflated {
                coded.truncate(start);
                coded.extend_from_slice(data);
            }
            (piece.checksum, piece.coded_len) = (crc32(data), coded.len() - start);
        }
        self.bytes = coded;
        Ok(self)
    }
}

/// Puts coded pieces between their headers, and keeps the central directory.
struct ZipOutput<W> {
    out: W,
    len: u64,
    /// The member whose pieces are being written.
    open: Record,
    directory: Vec<Vec<u8>>,
    /// By the name's fingerprint: its place in the directory, which a later member takes over.
    places: HashMap<[u8; 16], usize>,
}

impl<W: Write> ZipOutput<W> {
    fn put(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.len += bytes.len() as u64;
        self.out.write_all(bytes)
    }

    fn add(&mut self, piece: Piece, coded: &[u8]) -> io::Result<()> {
        let is_first = piece.record.is_some();
        if let Some(record) = piece.record {
            self.open = record;
            self.open.offset = self.len;
            self.open.flags |= if piece.is_last { 0 } else { flag::DESCRIPTOR };
            self.open.method = match piece.is_deflated {
                true => method::DEFLATE,
                false => method::STORED,
            };
        }
        self.open.checksum = join(self.open.checksum, piece.checksum, piece.len as u64);
        self.open.stored_len += coded.len() as u64;
        if is_first {
            self.put(&self.open.to_local())?;
        }
        self.put(coded)?;
        if piece.is_last {
            if !is_first {
                self.put(&self.open.to_descriptor())?;
            }
            let (record, next) = (self.open.to_central(), self.directory.len());
            match *self
                .places
                .entry(fingerprint(&self.open.name))
                .or_insert(next)
            {
                place if place < next => self.directory[place] = record,
                _ => self.directory.push(record),
            }
        }
        Ok(())
    }

    fn finish(mut self) -> io::Result<()> {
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

pub struct Writer<W> {
    context: Arc<Context>,
    level: u8,
    zone: TimeZone,
    buffers: ObjectPool<Vec<u8>>,
    /// Between `begin` and `end`, its last piece is the open member's.
    job: Job,
    /// How much of the open member has come.
    position: u64,
    window: JobWindow<io::Result<Job>>,
    output: ZipOutput<W>,
}

impl<W: Write> Writer<W> {
    /// The headers' times are local, as readers take them to be, unless the bytes must not depend
    /// on the time zone.
    pub fn new(out: W, level: u8, is_reproducible: bool, context: &Arc<Context>) -> Self {
        let buffers = ObjectPool::default();
        Self {
            context: Arc::clone(context),
            level,
            zone: match is_reproducible {
                true => TimeZone::UTC,
                false => TimeZone::system(),
            },
            job: Job {
                pieces: Vec::new(),
                bytes: buffers.take(Vec::new),
                before: Vec::new(),
            },
            buffers,
            position: 0,
            window: JobWindow::new(&context.pool, context.depth(3 * PIECE, 2 * PIECE)),
            output: ZipOutput {
                out,
                len: 0,
                open: Record::default(),
                directory: Vec::new(),
                places: HashMap::new(),
            },
        }
    }

    /// Has the pool code the present job. `before` is the end of a member that the next continues.
    fn submit(&mut self, before: Vec<u8>) -> io::Result<()> {
        self.context.check_cancelled()?;
        if !self.window.has_room(usize::MAX) {
            self.write_oldest()?;
        }
        let (pieces, mut bytes) = (Vec::new(), self.buffers.take(Vec::new));
        bytes.clear();
        let job = std::mem::replace(
            &mut self.job,
            Job {
                pieces,
                bytes,
                before,
            },
        );
        let (level, coded) = (self.level, self.buffers.take(Vec::new));
        self.window.push(move || job.code(level, coded));
        Ok(())
    }

    /// Writes the oldest job's pieces, and says whether there was a job.
    fn write_oldest(&mut self) -> io::Result<bool> {
        let Some(job) = self.window.pop().transpose()? else {
            return Ok(false);
        };
        let mut rest = &job.bytes[..];
        for piece in job.pieces {
            let coded;
            (coded, rest) = rest.split_at(piece.coded_len);
            self.output.add(piece, coded)?;
        }
        Ok(true)
    }

    fn open_piece(&mut self) -> &mut Piece {
        self.job.pieces.last_mut().expect("a member has begun")
    }
}

/// Takes the open member's data.
impl<W: Write> Write for Writer<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // Only a member that began an empty job can fill it and have more to come.
        if self.job.bytes.len() == PIECE && !bytes.is_empty() {
            self.submit(deflate::window_of(&self.job.bytes).to_vec())?;
            self.job.pieces.push(Piece::default());
        }
        let len = bytes.len().min(PIECE - self.job.bytes.len());
        self.job.bytes.extend_from_slice(&bytes[..len]);
        self.open_piece().len += len;
        self.position += len as u64;
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl<W: Write> MemberWriter for Writer<W> {
    fn begin(&mut self, entry: &Entry, _: &[Range<u64>]) -> io::Result<()> {
        // The directory that was given as `.` has no name to go by.
        if entry.path.is_empty() {
            return Ok(());
        }
        let (record, count) = (record_of(entry, &self.zone), self.job.pieces.len());
        let fits = record.size <= (PIECE - self.job.bytes.len()) as u64;
        if count == JOB_PIECES || count > 0 && !fits {
            self.submit(Vec::new())?;
        }
        self.job.pieces.push(Piece {
            record: Some(record),
            ..Piece::default()
        });
        self.position = 0;
        self.write_all(entry.target().unwrap_or_default())
    }

    fn write(&mut self, position: u64, bytes: &[u8]) -> io::Result<()> {
        let hole = position - self.position;
        write_zeros(self, hole)?;
        self.write_all(bytes)
    }

    fn end(&mut self, entry: &Entry) -> io::Result<()> {
        if entry.kind == EntryKind::File {
            MemberWriter::write(self, entry.size, &[])?;
        }
        if !entry.path.is_empty() {
            self.open_piece().is_last = true;
        }
        Ok(())
    }

    fn link(&mut self, _: &Entry, _: &[u8]) -> io::Result<bool> {
        Ok(false)
    }

    fn refusal(&self, entry: &Entry) -> Option<String> {
        match entry.kind {
            _ if entry.path.len() >= u16::MAX.into() => {
                Some("a ZIP file cannot hold so long a path".into())
            }
            EntryKind::File | EntryKind::Directory | EntryKind::Symlink => None,
            kind => Some(format!("a ZIP file cannot hold {}", kind.noun())),
        }
    }

    fn holds_attributes(&self) -> bool {
        false
    }

    fn finish(mut self: Box<Self>) -> io::Result<()> {
        self.submit(Vec::new())?;
        while self.write_oldest()? {}
        self.output.finish()
    }
}
