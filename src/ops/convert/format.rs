//! The formats that can be written.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use crate::foreign::compression::{Codec, Compressor};
use crate::foreign::member_writer::MemberWriter;
use crate::foreign::tar;
use crate::model::error::{Error, Result};
use crate::runtime::context::Context;
use crate::write::CreateOptions;

/// The extensions of zip files that must start with their `mimetype`: EPUB and OpenDocument.
const DOCUMENTS: [&str; 9] = [
    "epub", "odt", "ods", "odp", "odg", "odf", "ott", "ots", "otp",
];
/// The extensions of zip files whose manifest Java looks for at the start.
const JARS: [&str; 3] = ["jar", "war", "ear"];
const OTHER_ZIPS: [&str; 24] = [
    "zip", "zipx", "aar", "apk", "ipa", "whl", "egg", "pyz", "npz", "nupkg", "vsix", "xpi", "cbz",
    "kmz", "docx", "xlsx", "pptx", "docm", "xlsm", "pptm", "aab", "appx", "msix", "3mf",
];

fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    let name = path.file_name().unwrap_or_default().as_encoded_bytes();
    let own = memchr::memrchr(b'.', name).map(|dot| &name[dot + 1..]);
    own.is_some_and(|own| {
        extensions
            .iter()
            .any(|it| own.eq_ignore_ascii_case(it.as_bytes()))
    })
}

fn names_zip_file(path: &Path) -> bool {
    [&DOCUMENTS[..], &JARS, &OTHER_ZIPS]
        .iter()
        .any(|extensions| has_extension(path, extensions))
}

/// The format that the name `path` promises, if content that starts with `head` is not of it.
#[cfg(feature = "cli")]
pub fn belied_format(path: &Path, head: &[u8]) -> Option<&'static str> {
    use crate::format::foreign::Compression::{Bzip2, Gzip, Lz4, Xz, Zstd};
    use crate::format::foreign::Foreign::{Compressed, Tar, Zip};
    use crate::format::foreign::identify;

    let promised = match path.extension()?.to_ascii_lowercase().to_str()? {
        "hpk" if !head.starts_with(&crate::format::header::MAGIC) => {
            return Some("a hufpack archive");
        }
        // A tar file without members is all zeros.
        "tar" if head.iter().any(|&byte| byte != 0) => Tar,
        "gz" | "tgz" => Compressed(Gzip),
        "zst" | "zstd" | "tzst" => Compressed(Zstd),
        "xz" | "txz" => Compressed(Xz),
        "bz2" | "tbz" | "tbz2" => Compressed(Bzip2),
        "lz4" => Compressed(Lz4),
        // A zip file may follow a script, as in `.pyz`.
        _ if names_zip_file(path) && !head.starts_with(b"#!") => Zip,
        _ => return None,
    };
    (identify(head) != Some(promised)).then(|| promised.noun())
}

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

/// A format that can be written.
///
/// In each that is compressed, level 3 is its usual setting and 9 its strongest. The bytes do not
/// depend on the number of threads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// A hufpack archive.
    Hufpack,
    /// A pax archive.
    Tar,
    /// A pax archive in one gzip member.
    TarGzip,
    /// A pax archive in zstd frames.
    TarZstd,
    /// A pax archive in one xz stream.
    TarXz,
    /// A zip file with deflated members.
    #[cfg(feature = "zip")]
    Zip,
}

impl Format {
    /// Whether it stores holes as zeros, and a file again for each of its names.
    #[cfg(feature = "remote")]
    pub(super) fn is_dense(self) -> bool {
        !matches!(
            self,
            Self::Hufpack | Self::Tar | Self::TarGzip | Self::TarZstd | Self::TarXz
        )
    }

    /// The format that the end of `path` promises, in any case of letters.
    ///
    /// ```
    /// use hufpack::Format;
    ///
    /// assert_eq!(Format::of_path("release-1.2.tar.gz"), Some(Format::TarGzip));
    /// assert_eq!(Format::of_path("app.jar"), Some(Format::Zip));
    /// assert_eq!(Format::of_path("notes.txt.gz"), None);
    /// ```
    pub fn of_path(path: impl AsRef<Path>) -> Option<Self> {
        #[cfg(feature = "zip")]
        if names_zip_file(path.as_ref()) {
            return Some(Self::Zip);
        }
        let name = path.as_ref().file_name()?.to_ascii_lowercase();
        let endings: &[(&[&str], Self)] = &[
            (&[".hpk"], Self::Hufpack),
            (&[".tar"], Self::Tar),
            (&[".tar.gz", ".tgz"], Self::TarGzip),
            (&[".tar.zst", ".tar.zstd", ".tzst"], Self::TarZstd),
            (&[".tar.xz", ".txz"], Self::TarXz),
        ];
        let has = |ending: &&str| name.as_encoded_bytes().ends_with(ending.as_bytes());
        let found = endings.iter().find(|(endings, _)| endings.iter().any(has));
        found.map(|&(_, format)| format)
    }

    /// Whether the end of `path` promises a format that cannot be written, as `.7z` does, or `.gz`
    /// without `.tar` before it.
    pub fn is_unwritable(path: impl AsRef<Path>) -> bool {
        const OTHERS: [&str; 28] = [
            "7z", "rar", "gz", "taz", "zst", "zstd", "xz", "bz2", "tbz", "tbz2", "tz2", "lz4",
            "lz", "lzma", "tlz", "lzo", "z", "br", "cbr", "cb7", "cab", "cpio", "deb", "rpm",
            "iso", "dmg", "sqsh", "squashfs",
        ];
        let path = path.as_ref();
        Self::of_path(path).is_none() && (has_extension(path, &OTHERS) || names_zip_file(path))
    }

    /// Whether an output of this format that is called `label` must start with its `mimetype`.
    #[cfg(feature = "zip")]
    pub(super) fn is_document(self, label: &str) -> bool {
        self == Self::Zip && has_extension(label.as_ref(), &DOCUMENTS)
    }

    #[cfg(feature = "zip")]
    pub(super) fn is_jar(self, label: &str) -> bool {
        self == Self::Zip && has_extension(label.as_ref(), &JARS)
    }

    pub(super) fn noun(self) -> &'static str {
        match self {
            Self::Hufpack => "a hufpack archive",
            #[cfg(feature = "zip")]
            Self::Zip => "a ZIP file",
            _ => "a tar file",
        }
    }

    pub(super) fn holds_links(self) -> bool {
        match self {
            #[cfg(feature = "zip")]
            Self::Zip => false,
            _ => true,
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
