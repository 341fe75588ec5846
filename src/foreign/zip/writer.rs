//! Writing a zip file from front to back, with its members deflated on the pool.
//!
//! Small members share a job, and a large one is cut into pieces. The header of a member in pieces
//! is written before its checksum is known. A deflated member has that in a data descriptor. A stored
//! one must have none, since a reader of streams could not find its end, so its header is put right
//! afterwards. Where the output allows no going back, it is written as deflate's stored blocks.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use jiff::tz::TimeZone;

use super::entries::record_of;
use super::output::{MemberPiece, ZipOutput};
use crate::foreign::compression::deflate::{self, Deflater, PIECE};
use crate::foreign::member_writer::MemberWriter;
use crate::format::checksum::crc32;
use crate::model::entry::{Entry, EntryKind, EntryStatus};
use crate::runtime::buffer::write_zeros;
use crate::runtime::context::Context;
use crate::runtime::object_pool::{ObjectPool, Pooled};
use crate::runtime::pipeline::JobWindow;

const JOB_PIECES: usize = 1024;

/// EPUB and OpenDocument are known by this member's content at a fixed position. So as the first,
/// it is stored, and has no extra field.
pub const MIMETYPE: &[u8] = b"mimetype";
/// Java's reader of streams finds this member only at the start.
pub const MANIFEST: &[u8] = b"META-INF/MANIFEST.MF";
/// A media type and its subtype have at most 127 letters each, by RFC 6838.
const MAX_MIMETYPE_LEN: u64 = 255;

struct Job {
    pieces: Vec<MemberPiece>,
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
            piece.is_deflated &= !(is_whole && data.is_empty());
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

pub struct Writer<W> {
    context: Arc<Context>,
    level: u8,
    zone: TimeZone,
    buffers: ObjectPool<Vec<u8>>,
    /// Between `begin` and `end`, its last piece is the open member's.
    job: Job,
    /// How much of the open member has come.
    position: u64,
    is_empty: bool,
    window: JobWindow<io::Result<Job>>,
    output: ZipOutput<W>,
}

impl<W: Write> Writer<W> {
    /// The headers' times are local, as readers take them to be, unless the bytes must not depend
    /// on the time zone. `file` is the one that `out` fills from its start, if it can be written at
    /// any position.
    pub fn new(
        out: W,
        file: Option<Arc<File>>,
        level: u8,
        is_reproducible: bool,
        context: &Arc<Context>,
    ) -> Self {
        let buffers = ObjectPool::default();
        Self {
            context: Arc::clone(context),
            level,
            zone: if is_reproducible {
                TimeZone::UTC
            } else {
                TimeZone::system()
            },
            job: Job {
                pieces: Vec::new(),
                bytes: buffers.take(Vec::new),
                before: Vec::new(),
            },
            buffers,
            position: 0,
            window: JobWindow::new(&context.pool, context.depth(3 * PIECE, 2 * PIECE)),
            is_empty: true,
            output: ZipOutput::new(out, file, context.budget.charge("the ZIP file's directory")),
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

    fn open_piece(&mut self) -> &mut MemberPiece {
        self.job.pieces.last_mut().expect("a member has begun")
    }
}

/// Takes the open member's data.
impl<W: Write> Write for Writer<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // Only a member that began an empty job can fill it and have more to come.
        if self.job.bytes.len() == PIECE && !bytes.is_empty() {
            let is_deflated = self.open_piece().is_deflated;
            self.submit(deflate::window_of(&self.job.bytes).to_vec())?;
            self.job.pieces.push(MemberPiece {
                is_deflated,
                ..MemberPiece::default()
            });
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
        let (mut record, count) = (record_of(entry, &self.zone), self.job.pieces.len());
        let fits = record.size <= (PIECE - self.job.bytes.len()) as u64;
        if count == JOB_PIECES || count > 0 && !fits {
            self.submit(Vec::new())?;
        }
        let needs_descriptor = record.size > PIECE as u64 && self.output.file.is_none();
        let mut is_deflated = self.level > 0 || needs_descriptor;
        let is_first = std::mem::take(&mut self.is_empty);
        if is_first && record.name == MIMETYPE && record.size <= MAX_MIMETYPE_LEN {
            record.extra.clear();
            is_deflated = false;
        }
        self.job.pieces.push(MemberPiece {
            record: Some(record),
            is_deflated,
            ..MemberPiece::default()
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
        let is_file = entry.kind == EntryKind::File;
        let has_gaps = match entry.status {
            EntryStatus::Whole => false,
            // A file that has shrunk has gaps, but one that has only grown has none.
            EntryStatus::Changed => is_file && self.position < entry.size,
            EntryStatus::Incomplete | EntryStatus::Lost => is_file,
        };
        if is_file {
            MemberWriter::write(self, entry.size, &[])?;
        }
        if !entry.path.is_empty() {
            let piece = self.open_piece();
            (piece.is_last, piece.has_gaps) = (true, has_gaps);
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
