//! The content of a gzip, zstd, xz, bzip2 or LZ4 file that is not taken for a tar file.

use std::io::{self, Read};

use super::compression::{self, OtherData};
use super::filter::MemberFilter;
use super::input::{Watched, failure};
use crate::format::foreign::Compression;
use crate::model::entry::{Entry, EntryKind, EntryStatus};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::member::MemberSink;
use crate::runtime::context::Context;
use crate::runtime::object_pool::{ObjectPool, Pooled};

/// The most that is decoded at a time.
const PIECE: usize = 256 << 10;

/// An empty one marks the end.
pub type DecodedPiece = Pooled<Vec<u8>>;

/// Gives what `input` holds to `sink` as a stream, whose length is known only at its end.
pub fn read_as_member(
    compression: Compression,
    input: impl Read,
    filter: &MemberFilter,
    sink: &mut dyn MemberSink,
) -> Result<()> {
    let (label, context) = (filter.label, filter.context);
    let mut entry = Entry::new(Vec::new(), EntryKind::Stream, 0o644);
    sink.begin(&entry, &[])?;
    let decoded = decode(compression, input, label, context, |piece| {
        sink.write(entry.size, &piece)?;
        entry.size += piece.len() as u64;
        Ok(())
    });
    if let Err(error) = decoded {
        filter.tolerate_damage(error)?;
        entry.status = EntryStatus::Lost;
    }
    sink.end(&entry)
}

/// Passes all that `input` holds to `take`, and then an empty piece.
pub fn decode(
    compression: Compression,
    input: impl Read,
    label: &str,
    context: &Context,
    mut take: impl FnMut(DecodedPiece) -> Result<()>,
) -> Result<()> {
    let failed = |cause: io::Error| {
        if cause.get_ref().is_some_and(|cause| cause.is::<OtherData>()) {
            let message = format_args!("{label} has other data after what is compressed");
            return Error::new(ErrorKind::Damaged, message);
        }
        failure(label, "", cause)
    };
    let input = Watched {
        input,
        label,
        context,
    };
    let mut decoder =
        compression::decompress(compression, input, label, context).map_err(failed)?;
    let pieces = ObjectPool::default();
    loop {
        context.check_cancelled()?;
        let mut piece = pieces.take(Vec::new);
        piece.resize(PIECE, 0);
        let len = decoder.read(&mut piece).map_err(failed)?;
        piece.truncate(len);
        take(piece)?;
        if len == 0 {
            return Ok(());
        }
    }
}
