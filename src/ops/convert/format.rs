//! What each format that can be written accepts, and its writer.

use std::fs::File;
use std::io::{self, Write};
use std::sync::Arc;

use crate::foreign::compression::{Codec, Compressor};
use crate::foreign::member_writer::MemberWriter;
use crate::foreign::tar;
use crate::format::names::Format;
use crate::model::error::{Error, Result};
use crate::runtime::context::Context;
use crate::write::CreateOptions;

/// Fails if `options` ask for what only an archive can have. `noun` names the other format.
pub fn refuse_archive_options(noun: &str, options: &CreateOptions) -> Result<()> {
    let asked = [
        (options.encryption.is_some(), "encryption"),
        (options.dedup, "duplicates stored once"),
        (options.recovery > 0, "parity"),
        (options.block_size.is_some(), "a block size"),
    ];
    match asked.iter().find(|(is_asked, _)| *is_asked) {
        Some((_, what)) => Err(Error::invalid(format_args!("{noun} cannot have {what}"))),
        None => Ok(()),
    }
}

/// Fails if `options` call for encryption. `noun` names a format that has none.
pub fn refuse_plaintext(noun: &str, options: &CreateOptions) -> Result<()> {
    if options.encrypts() {
        return Err(options.refuse_encryption(format_args!(
            "{noun} cannot have encryption, and a key or an encrypted input calls for it"
        )));
    }
    Ok(())
}

impl Format {
    pub(super) fn noun(self) -> &'static str {
        match self {
            Self::Hufpack => "a hufpack archive",
            #[cfg(feature = "zip")]
            Self::Zip => "a ZIP file",
            _ => "a tar file",
        }
    }

    /// Fails if `options` are out of range, or ask for what only an archive can have.
    pub(super) fn check(self, options: &CreateOptions) -> Result<()> {
        options.check()?;
        if self == Self::Hufpack {
            return Ok(());
        }
        refuse_archive_options(self.noun(), options)?;
        if self == Self::Tar && ![0, CreateOptions::new().level].contains(&options.level) {
            return Err(Error::invalid("a plain tar file cannot have a level"));
        }
        Ok(())
    }

    /// For any format but [`Format::Hufpack`]. `file` is the one that `out` fills from its start, if
    /// it can be written at any position.
    pub(super) fn writer<'a>(
        self,
        out: impl Write + 'a,
        #[cfg_attr(not(feature = "zip"), expect(unused_variables))] file: Option<Arc<File>>,
        context: &Arc<Context>,
        options: &CreateOptions,
    ) -> io::Result<Box<dyn MemberWriter + 'a>> {
        let codec = match self {
            Self::Hufpack => unreachable!("an archive is written by `write_archive`"),
            Self::Tar => return Ok(Box::new(tar::Writer::new(out, |mut out| out.flush()))),
            Self::TarGzip => Codec::Gzip,
            Self::TarZstd => Codec::Zstd,
            Self::TarXz => Codec::Xz,
            #[cfg(feature = "zip")]
            Self::Zip => {
                let (level, is_reproducible) = (options.level, options.latest_time.is_some());
                let writer =
                    crate::foreign::zip::Writer::new(out, file, level, is_reproducible, context);
                return Ok(Box::new(writer));
            }
        };
        let compressor = Compressor::new(out, codec, options.level, context)?;
        Ok(Box::new(tar::Writer::new(compressor, Compressor::finish)))
    }
}
