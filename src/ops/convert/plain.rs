//! Writing a plain gzip, zstd or xz file, which holds bytes and no tar file of our making.

use std::io::{Read, Write};

use super::foreign_sink::{Counted, write_failure};
use super::format::{refuse_archive_options, refuse_plaintext};
use crate::foreign::compression::{Codec, Compressor};
use crate::foreign::input::{BUFFER, Watched};
use crate::model::error::{Error, Result};
use crate::runtime::monitor::Report;
use crate::write::CreateOptions;

/// Compresses all that `input` gives into `out`, on all cores, and flushes that.
///
/// Of `options`, the settings and the level apply. The bytes do not depend on the number of threads.
/// [`AnyStreamReader`](crate::AnyStreamReader) reads them, and has an example.
///
/// # Errors
///
/// Fails if reading or writing does, and if `options` call for what only an archive can have, such as
/// encryption.
pub fn compress_as(
    codec: Codec,
    input: impl Read,
    out: impl Write,
    options: &CreateOptions,
) -> Result<Report> {
    options.check()?;
    refuse_archive_options(codec.noun(), options)?;
    refuse_plaintext(codec.noun(), options)?;
    let (context, failed) = (
        crate::sys::context(&options.settings)?,
        write_failure("the output"),
    );
    let mut input = Watched {
        input,
        label: "the input",
        context: &context,
    };
    let mut out = Counted { out, len: 0 };
    let mut compressor =
        Compressor::new(&mut out, codec, options.level, &context).map_err(&failed)?;
    let (mut buffer, mut content_bytes) = (vec![0; BUFFER], 0);
    loop {
        let len =
            (input.read(&mut buffer)).map_err(|cause| Error::io("cannot read the input", cause))?;
        if len == 0 {
            break;
        }
        compressor.write_all(&buffer[..len]).map_err(&failed)?;
        context.advance(len as u64);
        content_bytes += len as u64;
    }
    compressor.finish().map_err(&failed)?;
    Ok(Report {
        entries: 1,
        content_bytes,
        archive_bytes: out.len,
        ..context.report()
    })
}
