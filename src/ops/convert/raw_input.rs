//! The bytes of an input whose format is not yet known, or is not hufpack's.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::sync::Arc;

use crate::model::error::{Error, Result};
use crate::read::archive::Archive;
use crate::runtime::context::Settings;
use crate::store::read_at::ReadAt;

/// An input from its first byte.
pub enum RawInput {
    /// A regular file or a block device.
    File(Arc<File>),
    Pipe(Box<dyn Read + Send>),
    #[cfg(feature = "remote")]
    Remote(crate::store::remote::Object),
}

impl RawInput {
    /// The same from the start again, unless it is a pipe.
    pub fn again(&self) -> Option<Self> {
        match self {
            Self::File(file) => Some(Self::File(Arc::clone(file))),
            Self::Pipe(_) => None,
            #[cfg(feature = "remote")]
            Self::Remote(object) => Some(Self::Remote(object.clone())),
        }
    }

    pub fn into_reader(self) -> Box<dyn Read + Send> {
        match self {
            Self::File(file) => Box::new(FileReader { file, position: 0 }),
            Self::Pipe(reader) => reader,
            #[cfg(feature = "remote")]
            Self::Remote(object) => Box::new(object.download()),
        }
    }

    pub fn into_archive(self, label: &str, settings: &Settings) -> Result<Archive> {
        match self {
            Self::File(file) => {
                let failed = |cause| read_failure(label, cause);
                let mut file = file.try_clone().map_err(failed)?;
                file.rewind().map_err(failed)?;
                Archive::from_file(file, label, settings)
            }
            Self::Pipe(reader) => Archive::from_pipe(reader, None, label, settings),
            #[cfg(feature = "remote")]
            Self::Remote(object) => Archive::from_store(object, label, settings),
        }
    }
}

pub fn read_failure(label: &str, cause: io::Error) -> Error {
    Error::io(format_args!("cannot read {label}"), cause)
}

/// It has a position of its own, since a reading that was given up may not have stopped yet.
struct FileReader {
    file: Arc<File>,
    position: u64,
}

impl Read for FileReader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let read = self.file.read_at(out, self.position);
        read.inspect(|&len| self.position += len as u64)
    }
}
