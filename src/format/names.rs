//! The formats that can be written, and the file names that promise them.

use std::path::Path;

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
    #[cfg(feature = "tar")]
    Tar,
    /// A pax archive in one gzip member.
    #[cfg(feature = "tar")]
    TarGzip,
    /// A pax archive in zstd frames.
    #[cfg(feature = "tar")]
    TarZstd,
    /// A pax archive in one xz stream.
    #[cfg(feature = "tar")]
    TarXz,
    /// A zip file with deflated members.
    #[cfg(feature = "zip")]
    Zip,
}

impl Format {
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
            #[cfg(feature = "tar")]
            (&[".tar"], Self::Tar),
            #[cfg(feature = "tar")]
            (&[".tar.gz", ".tgz"], Self::TarGzip),
            #[cfg(feature = "tar")]
            (&[".tar.zst", ".tar.zstd", ".tzst"], Self::TarZstd),
            #[cfg(feature = "tar")]
            (&[".tar.xz", ".txz"], Self::TarXz),
        ];
        let has = |ending: &&str| name.as_encoded_bytes().ends_with(ending.as_bytes());
        let found = endings.iter().find(|(endings, _)| endings.iter().any(has));
        found.map(|&(_, format)| format)
    }

    /// Whether the end of `path` promises a format that cannot be written, as `.7z` does, or `.gz`
    /// without `.tar` before it.
    pub fn is_unwritable(path: impl AsRef<Path>) -> bool {
        const OTHERS: [&str; 32] = [
            "tar", "tgz", "tzst", "txz", "7z", "rar", "gz", "taz", "zst", "zstd", "xz", "bz2",
            "tbz", "tbz2", "tz2", "lz4", "lz", "lzma", "tlz", "lzo", "z", "br", "cbr", "cb7",
            "cab", "cpio", "deb", "rpm", "iso", "dmg", "sqsh", "squashfs",
        ];
        let path = path.as_ref();
        Self::of_path(path).is_none() && (has_extension(path, &OTHERS) || names_zip_file(path))
    }

    /// Whether an output of this format that is called `label` must start with its `mimetype`.
    #[cfg(feature = "zip")]
    pub(crate) fn is_document(self, label: &str) -> bool {
        self == Self::Zip && has_extension(label.as_ref(), &DOCUMENTS)
    }

    #[cfg(feature = "zip")]
    pub(crate) fn is_jar(self, label: &str) -> bool {
        self == Self::Zip && has_extension(label.as_ref(), &JARS)
    }

    /// Whether it stores holes as holes, and a file with several names once.
    #[cfg(any(feature = "tar", feature = "remote"))]
    pub(crate) fn holds_links(self) -> bool {
        match self {
            #[cfg(feature = "zip")]
            Self::Zip => false,
            _ => true,
        }
    }
}
