//! Telling by its content what kind of archive an input is.

use std::io::{self, Read};
use std::sync::{Arc, Mutex};

use super::Container;
use crate::foreign::compression::decompress;
#[cfg(feature = "zip")]
use crate::foreign::zip::{ZipFile, leads_to_a_member};
use crate::format::foreign::{Compression, Foreign, TELLTALE_LEN, identify};
use crate::format::frame::{FRAME_HEADER_LEN, FrameHeader, FrameKind};
use crate::format::header::{HEADER_LEN, MAGIC};
use crate::model::entry::EntryKind;
use crate::model::error::Result;
use crate::read::frames::FrameReader;
use crate::read::index::catalog::Catalog;
use crate::read::index::merge::Merged;
use crate::read::index::wanted::Wanted;
use crate::read::stream::StreamReader;
use crate::runtime::locks::lock;
use crate::store::input::{Input, InputReader};

/// The lengths that tar programs give a file with no members. Zeros of any other length are more
/// likely an archive that has been wiped.
const EMPTY_TAR_LENS: [usize; 2] = [1024, 10240];

/// A stream's first frame has one record with no path, which is shorter than this.
const MAX_STREAM_RECORD: u32 = 64;

/// The most of a compressed file that is read to see what it holds. A block of LZ4 takes up to half
/// of that.
const MAX_LOOKAHEAD: u64 = 16 << 20;

/// Returns the input at its first byte, and `None` if it is a hufpack archive or may be a damaged one.
/// A zip file in a pipe is copied, since its directory is at its end. A device is not searched for one.
pub fn recognize(mut input: Input, is_device: bool) -> Result<(Input, Option<Container>)> {
    if input.peek(MAGIC.len())? == MAGIC {
        return look_into_stream(input);
    }
    let head = input.peek(TELLTALE_LEN)?;
    let (found, is_blank) = (identify(head), is_blank(head));
    Ok(match found {
        Some(Foreign::Tar) => (input, Some(Container::Tar)),
        None if is_blank && is_empty_tar(input.peek(EMPTY_TAR_LENS[1] + 1)?) => {
            (input, Some(Container::Tar))
        }
        Some(Foreign::Compressed(compression)) => look_into_compressed(input, compression),
        #[cfg(feature = "zip")]
        Some(Foreign::Zip) => {
            let storage = input.into_storage()?;
            let zip = ZipFile::open(&storage)?;
            (Input::of_storage(&storage, 0), Some(Container::Zip(zip)))
        }
        #[cfg(feature = "zip")]
        None if !is_device => look_past_prefix(input)?,
        _ => {
            _ = is_device;
            (input, None)
        }
    })
}

fn is_blank(head: &[u8]) -> bool {
    head.iter().all(|&byte| byte == 0)
}

/// `head` is all of the file, or longer than any empty tar file.
fn is_empty_tar(head: &[u8]) -> bool {
    is_blank(head) && EMPTY_TAR_LENS.contains(&head.len())
}

/// Whether the content that `input` gives is a tar file.
fn holds_tar(mut input: impl Read) -> io::Result<bool> {
    let mut head = Vec::with_capacity(TELLTALE_LEN);
    (input.by_ref().take(TELLTALE_LEN as u64)).read_to_end(&mut head)?;
    if is_blank(&head) {
        let more = EMPTY_TAR_LENS[1] + 1 - TELLTALE_LEN;
        input.take(more as u64).read_to_end(&mut head)?;
    }
    Ok(identify(&head) == Some(Foreign::Tar) || is_empty_tar(&head))
}

fn look_into_compressed(input: Input, compression: Compression) -> (Input, Option<Container>) {
    let archive = Arc::clone(&input.archive);
    let (input, holds_tar) = look_ahead(input, |start| {
        let start = start.take(MAX_LOOKAHEAD);
        decompress(compression, start, &archive.label, &archive.context).and_then(holds_tar)
    });
    // If the start cannot be decoded, the reader of tar files says why.
    if holds_tar.unwrap_or(true) {
        return (input, Some(Container::CompressedTar(compression)));
    }
    (input, Some(Container::Compressed(compression)))
}

/// Tells a hufpack archive that starts with a tar file in a stream from any other.
fn look_into_stream(mut input: Input) -> Result<(Input, Option<Container>)> {
    let head = input.peek(HEADER_LEN + FRAME_HEADER_LEN)?;
    let first = head.get(HEADER_LEN..).and_then(FrameHeader::parse);
    if first.is_none_or(|it| it.kind != FrameKind::KEY && it.original_len > MAX_STREAM_RECORD) {
        return Ok((input, None));
    }
    let archive = Arc::clone(&input.archive);
    let (input, is_tar) = look_ahead(input, |start| {
        let mut head = [0; TELLTALE_LEN];
        let stream = StreamReader::start(start, &archive.label, archive.context.silent());
        stream.is_ok_and(|mut stream| stream.read_exact(&mut head).is_ok())
            && identify(&head) == Some(Foreign::Tar)
    });
    Ok((input, is_tar.then_some(Container::TarInStream)))
}

/// Whether files have been appended to the stream that `input` starts with. A pipe cannot tell.
pub fn has_named_entries(input: &Input) -> Result<bool> {
    let Some(storage) = input.storage() else {
        return Ok(false);
    };
    let silent = input.archive.silent();
    let catalog = Catalog::load(&storage.reporting_to(&silent), &FrameReader::new(&silent))?;
    let mut entries = Merged::new(&catalog, catalog.latest(), Wanted::everything())?;
    while let Some(entry) = entries.next_entry()? {
        if entry.kind != EntryKind::Stream {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Tells a zip file with other bytes before it from what may be a damaged archive.
#[cfg(feature = "zip")]
fn look_past_prefix(mut input: Input) -> Result<(Input, Option<Container>)> {
    // A search from the end would cost a copy of a pipe, or many requests.
    if input.storage().is_none_or(|storage| storage.is_distant()) {
        let is_likely;
        (input, is_likely) = look_ahead(input, leads_to_a_member);
        if !is_likely.map_err(|cause| input.archive.read_failure(cause))? {
            return Ok((input, None));
        }
    }
    let storage = input.into_storage()?;
    let zip = ZipFile::after_prefix(&storage).map(Container::Zip);
    Ok((Input::of_storage(&storage, 0), zip))
}

/// Lets `look` read the start of `input`, and returns that at its first byte again.
fn look_ahead<T>(input: Input, look: impl FnOnce(Lookahead) -> T) -> (Input, T) {
    let lookahead = Lookahead(Arc::new(Mutex::new(Some((
        InputReader::new(input),
        Vec::new(),
    )))));
    let found = look(lookahead.clone());
    let (reader, seen) = lock(&lookahead.0).take().expect("only this takes it");
    let mut input = reader.input;
    input.unread(&seen);
    (input, found)
}

/// Keeps in memory what is read through it. It ends once its input has been taken back.
#[derive(Clone)]
struct Lookahead(Arc<Mutex<Option<InputAndSeen>>>);

type InputAndSeen = (InputReader, Vec<u8>);

impl Read for Lookahead {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let Some((input, seen)) = &mut *lock(&self.0) else {
            return Ok(0);
        };
        let len = input.read(out)?;
        seen.extend_from_slice(&out[..len]);
        Ok(len)
    }
}
