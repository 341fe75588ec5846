//! Telling by its content what kind of archive a file is.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek};
use std::sync::{Arc, Mutex};

use super::raw_input::{RawInput, read_failure};
use super::source::ForeignSource;
use crate::foreign::compression::decompress;
use crate::foreign::input::peek;
#[cfg(feature = "zip")]
use crate::foreign::zip::{ZipFile, leads_to_a_member};
use crate::format::cipher::ArchiveKey;
use crate::format::foreign::{Compression, Foreign, TELLTALE_LEN, identify};
use crate::format::frame::{FrameHeader, FrameKind};
use crate::format::header::{HEADER_LEN, MAGIC, SegmentHeader};
use crate::model::entry::EntryKind;
use crate::model::error::Result;
use crate::read::stream::StreamReader;
use crate::runtime::context::Context;
use crate::runtime::locks::lock;
use crate::sys::blocking::Blocking;
use crate::sys::status::Status;

/// The lengths that tar programs give a file with no members. Zeros of any other length are more
/// likely an archive that has been wiped.
const EMPTY_TAR_LENS: [usize; 2] = [1024, 10240];

/// A stream's first frame has one record with no path, which is shorter than this.
const MAX_STREAM_RECORD: u32 = 64;

/// The most of a pipe that is kept to see what it holds. A block of LZ4 takes up to half of that.
const MAX_LOOKAHEAD: u64 = 16 << 20;

pub enum Detected {
    /// An archive, or something unknown that may be a damaged one.
    Archive(RawInput),
    Foreign(ForeignSource),
}

impl Detected {
    /// The length of an archive or a tar file that is not in a pipe.
    #[cfg(feature = "remote")]
    pub fn stored_len(&self) -> Option<u64> {
        use crate::store::read_at::ReadAt;
        let input = match self {
            Self::Archive(input) => input,
            Self::Foreign(ForeignSource::Tar(input) | ForeignSource::TarInStream(input)) => input,
            Self::Foreign(ForeignSource::Compressed(..)) => return None,
            #[cfg(feature = "zip")]
            Self::Foreign(ForeignSource::Zip(_)) => return None,
        };
        match input {
            RawInput::File(file) => file.size().ok(),
            RawInput::Remote(object) => object.size().ok(),
            RawInput::Pipe(_) => None,
        }
    }
}

/// Also says whether it starts as an encrypted archive does.
pub fn detect(mut file: File, label: &str, context: &Arc<Context>) -> Result<(Detected, bool)> {
    let failed = |cause| read_failure(label, cause);
    let status = Status::of(&file).map_err(|cause| failed(cause.into()))?;
    let can_seek = (status.is(EntryKind::File) || status.is(EntryKind::BlockDevice))
        && file.stream_position().is_ok_and(|at| at == 0);
    let head = match read_head(Blocking(&file)) {
        // An archive can be read round a bad sector, and has its own message for a directory.
        Err(_) if can_seek || status.is(EntryKind::Directory) => {
            return Ok((Detected::Archive(RawInput::File(file.into())), false));
        }
        read => read.map_err(failed)?,
    };
    let input = match can_seek {
        true => RawInput::File(file.into()),
        false => RawInput::Pipe(Box::new(Cursor::new(head.clone()).chain(Blocking(file)))),
    };
    Ok((classify(input, &head, label, context)?, is_encrypted(&head)))
}

/// Like [`detect`], for what is at `url`.
#[cfg(feature = "remote")]
pub fn detect_url(url: &str, label: &str, context: &Arc<Context>) -> Result<(Detected, bool)> {
    use crate::store::remote::{self, Opened};
    let failed = |cause| read_failure(label, cause);
    let (head, input) = match remote::open(url, context)? {
        Opened::Ranges(object) => (
            read_head(object.download()).map_err(failed)?,
            RawInput::Remote(object),
        ),
        Opened::Whole(mut download) => {
            let head = read_head(&mut download).map_err(failed)?;
            (
                head.clone(),
                RawInput::Pipe(Box::new(Cursor::new(head).chain(download))),
            )
        }
    };
    Ok((classify(input, &head, label, context)?, is_encrypted(&head)))
}

fn is_encrypted(head: &[u8]) -> bool {
    SegmentHeader::parse(head).is_ok_and(|header| header.is_encrypted)
}

fn is_blank(head: &[u8]) -> bool {
    head.iter().all(|&byte| byte == 0)
}

/// `head` is from [`read_head`].
fn is_empty_tar(head: &[u8]) -> bool {
    is_blank(head) && EMPTY_TAR_LENS.contains(&head.len())
}

/// As much of the start of `input` as it takes to tell its kind.
fn read_head(mut input: impl Read) -> io::Result<Vec<u8>> {
    let mut head = Vec::with_capacity(TELLTALE_LEN);
    (input.by_ref().take(TELLTALE_LEN as u64)).read_to_end(&mut head)?;
    if head.len() == TELLTALE_LEN && is_blank(&head) {
        let more = EMPTY_TAR_LENS[1] + 1 - TELLTALE_LEN;
        input.take(more as u64).read_to_end(&mut head)?;
    }
    Ok(head)
}

fn classify(input: RawInput, head: &[u8], label: &str, context: &Arc<Context>) -> Result<Detected> {
    match identify(head) {
        _ if head.starts_with(&MAGIC) => Ok(look_into_stream(input, head, label, context)),
        Some(Foreign::Tar | Foreign::Compressed(_)) => {
            Ok(Detected::Foreign(ForeignSource::Tar(input)))
        }
        None if is_empty_tar(head) => Ok(Detected::Foreign(ForeignSource::Tar(input))),
        #[cfg(feature = "zip")]
        Some(Foreign::Zip) => {
            let file = match input {
                RawInput::File(file) => file,
                other => spool(other.into_reader(), label, context)?.into(),
            };
            let zip = ZipFile::open(file, label, context)?;
            Ok(Detected::Foreign(ForeignSource::Zip(zip)))
        }
        #[cfg(feature = "zip")]
        None => look_past_prefix(input, label, context),
        _ => Ok(Detected::Archive(input)),
    }
}

/// Tells a zip file with other bytes before it from what may be a damaged archive.
#[cfg(feature = "zip")]
fn look_past_prefix(input: RawInput, label: &str, context: &Arc<Context>) -> Result<Detected> {
    let file = match input {
        RawInput::File(file) if file.metadata().is_ok_and(|status| status.is_file()) => file,
        RawInput::File(_) => return Ok(Detected::Archive(input)),
        _ => {
            let (again, mut rest, mut seen) = (input.again(), input.into_reader(), Vec::new());
            let is_likely = leads_to_a_member(&mut rest, &mut seen);
            let whole = Box::new(Cursor::new(seen).chain(rest));
            if !is_likely.map_err(|cause| read_failure(label, cause))? {
                return Ok(Detected::Archive(again.unwrap_or(RawInput::Pipe(whole))));
            }
            spool(whole, label, context)?.into()
        }
    };
    Ok(
        match ZipFile::after_prefix(Arc::clone(&file), label, context) {
            Some(zip) => Detected::Foreign(ForeignSource::Zip(zip)),
            None => Detected::Archive(RawInput::File(file)),
        },
    )
}

/// A zip file has its modes and its list of members only at its end.
#[cfg(feature = "zip")]
fn spool(input: impl Read, label: &str, context: &Context) -> Result<File> {
    let mut input = crate::foreign::input::Watched {
        input,
        label,
        context,
    };
    let copy =
        tempfile::tempfile().and_then(|mut file| io::copy(&mut input, &mut file).map(|_| file));
    let what = format_args!("cannot copy {label} to a temporary file");
    copy.map_err(|cause| crate::model::error::Error::io(what, cause))
}

/// Tells an archive that is a tar file in a stream from any other. `head` is its start.
fn look_into_stream(input: RawInput, head: &[u8], label: &str, context: &Arc<Context>) -> Detected {
    let first = head.get(HEADER_LEN..).and_then(FrameHeader::parse);
    if first
        .is_none_or(|frame| frame.kind != FrameKind::KEY && frame.original_len > MAX_STREAM_RECORD)
    {
        return Detected::Archive(input);
    }
    let again = input.again();
    let lookahead = Lookahead(Arc::new(Mutex::new((Vec::new(), input.into_reader()))));
    let stream = StreamReader::start(lookahead.clone(), label, context.silent());
    let content = stream.ok().and_then(|stream| Some(peek(stream).ok()?.0));
    let input = again.unwrap_or_else(|| lookahead.rewound());
    match content.as_deref().and_then(identify) {
        Some(Foreign::Tar) => Detected::Foreign(ForeignSource::TarInStream(input)),
        _ => Detected::Archive(input),
    }
}

/// `input` from its start again, and its compression if that holds something other than a tar file.
pub fn plain_compression(
    input: RawInput,
    label: &str,
    context: &Context,
) -> (RawInput, Option<Compression>) {
    let look = |reader: &mut dyn Read| {
        let (head, reader) = peek(reader).ok()?;
        let Some(Foreign::Compressed(compression)) = identify(&head) else {
            return None;
        };
        // If the start cannot be decoded, the reader of tar files says why.
        let head = read_head(decompress(compression, reader, label, context).ok()?).ok()?;
        let is_tar = identify(&head) == Some(Foreign::Tar) || is_empty_tar(&head);
        (!is_tar).then_some(compression)
    };
    if let Some(again) = input.again() {
        return (again, look(&mut input.into_reader()));
    }
    let lookahead = Lookahead(Arc::new(Mutex::new((Vec::new(), input.into_reader()))));
    let compression = look(&mut lookahead.clone().take(MAX_LOOKAHEAD));
    (lookahead.rewound(), compression)
}

/// The key of the stream in `input`, and `input` from its start again.
pub fn key_of_stream(
    input: RawInput,
    label: &str,
    context: &Context,
) -> Result<(RawInput, Option<Arc<ArchiveKey>>)> {
    let again = input.again();
    let lookahead = Lookahead(Arc::new(Mutex::new((Vec::new(), input.into_reader()))));
    let key = StreamReader::start(lookahead.clone(), label, context.silent())?.key()?;
    Ok((again.unwrap_or_else(|| lookahead.rewound()), key))
}

/// Keeps in memory what is read through it, so that a pipe can start again after a look at it.
#[derive(Clone)]
struct Lookahead(Arc<Mutex<SeenAndRest>>);

type SeenAndRest = (Vec<u8>, Box<dyn Read + Send>);

impl Lookahead {
    fn rewound(self) -> RawInput {
        let (seen, rest) =
            std::mem::replace(&mut *lock(&self.0), (Vec::new(), Box::new(io::empty())));
        RawInput::Pipe(Box::new(Cursor::new(seen).chain(rest)))
    }
}

impl Read for Lookahead {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let (seen, input) = &mut *lock(&self.0);
        input
            .read(out)
            .inspect(|&len| seen.extend_from_slice(&out[..len]))
    }
}
