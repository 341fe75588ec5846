//! Compressing and decompressing bytes that are all in memory.

use std::io::Read;

use crate::model::error::{Error, Result};
use crate::read::stream::StreamReader;
use crate::runtime::context::Settings;
use crate::write::{CreateOptions, StreamWriter};

/// Compresses `bytes`, in parallel, as a [`StreamWriter`] does.
///
/// ```
/// use hufpack::{CreateOptions, Settings};
///
/// let compressed = hufpack::compress(b"some bytes", &CreateOptions::new())?;
/// assert_eq!(hufpack::decompress(&compressed, &Settings::new())?, b"some bytes");
/// # Ok::<(), hufpack::Error>(())
/// ```
///
/// # Errors
///
/// Fails if an option is out of range.
pub fn compress(bytes: &[u8], options: &CreateOptions) -> Result<Vec<u8>> {
    let mut writer = StreamWriter::new(Vec::new(), options)?;
    writer.write_from(bytes)?;
    Ok(writer.finish()?.0)
}

/// Decompresses what [`compress`] made. To bound the size of the result, use a [`StreamReader`]
/// with [`Read::take`].
///
/// # Errors
///
/// Fails if `compressed` is something else, is damaged or cut short, or needs another key.
pub fn decompress(compressed: &[u8], settings: &Settings) -> Result<Vec<u8>> {
    let mut reader = StreamReader::new(compressed, settings)?;
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).map_err(|error| {
        (error.downcast()).unwrap_or_else(|cause| Error::io("cannot decompress", cause))
    })?;
    Ok(bytes)
}
