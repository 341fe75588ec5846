//! Cryptographic hashes of files' content.

use std::io;

use crate::model::entry::Entry;
use crate::model::error::{Error, Result};
use crate::model::select::Selection;
use crate::read::archive::Archive;
use crate::read::content::parallel::{Consumer, ContentPiece, Ending, examine_files};
use crate::runtime::context::Context;
use crate::runtime::monitor::Report;

/// A hash function for [`Archive::hash`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum HashAlgorithm {
    /// SHA-256, as `sha256sum` gives it.
    #[default]
    Sha256,
    /// BLAKE3, as `b3sum` gives it.
    Blake3,
}

type Digest = [u8; 32];

impl Archive {
    /// Passes each selected file to `take` with the hash of its content, in order of path.
    ///
    /// A file that is not whole gets no hash, and is a problem in the [`Report`]. Joined streams
    /// are hashed as one.
    ///
    /// # Errors
    ///
    /// Fails if `take` does; and, after all the files, if a pattern has matched nothing, or only
    /// symbolic links.
    pub fn hash(
        &self,
        algorithm: HashAlgorithm,
        selection: &Selection,
        take: impl FnMut(&Entry, &[u8]) -> io::Result<()>,
    ) -> Result<Report> {
        let operation = self.begin();
        let hash_if_entire = move |piece: ContentPiece| {
            (piece.position == 0 && piece.is_last).then(|| {
                let mut hasher = Hasher::new(algorithm);
                hasher.update(piece.bytes);
                hasher.finish()
            })
        };
        let digests = Digests {
            context: operation.context(),
            algorithm,
            entire: None,
            running: None,
            take,
        };
        examine_files(
            &operation.catalog_for(selection)?,
            selection,
            hash_if_entire,
            digests,
        )?;
        Ok(operation.report())
    }
}

/// Passes on the pool's hashes, and hashes the files that come in several pieces.
struct Digests<'a, F> {
    context: &'a Context,
    algorithm: HashAlgorithm,
    /// The hash of the present file, if that is one piece.
    entire: Option<Digest>,
    running: Option<Hasher>,
    take: F,
}

impl<F> Digests<'_, F> {
    fn hasher(&mut self) -> &mut Hasher {
        (self.running).get_or_insert_with(|| Hasher::new(self.algorithm))
    }
}

impl<F: FnMut(&Entry, &[u8]) -> io::Result<()>> Consumer for Digests<'_, F> {
    type Finding = Option<Digest>;

    fn data(&mut self, _: &Entry, piece: ContentPiece, digest: Option<Digest>) -> Result<()> {
        self.entire = digest;
        if digest.is_none() {
            self.hasher().update(piece.bytes);
        }
        Ok(())
    }

    fn hole(&mut self, _: &Entry, mut len: u64) -> Result<()> {
        static ZEROS: [u8; 16 << 10] = [0; _];
        while len > 0 {
            self.context.check_cancelled()?;
            let step = len.min(ZEROS.len() as u64);
            self.hasher().update(&ZEROS[..step as usize]);
            len -= step;
        }
        Ok(())
    }

    fn end(&mut self, file: &Entry, ending: Ending) -> Result<()> {
        let (entire, running) = (self.entire.take(), self.running.take());
        if ending != Ending::Whole {
            return Ok(());
        }
        let digest = entire.unwrap_or_else(|| {
            let hasher = running.unwrap_or_else(|| Hasher::new(self.algorithm));
            hasher.finish()
        });
        (self.take)(file, &digest).map_err(Error::output)
    }
}

#[expect(
    clippy::large_enum_variant,
    reason = "a box would cost an allocation for each file"
)]
enum Hasher {
    Sha256(ring::digest::Context),
    Blake3(blake3::Hasher),
}

impl Hasher {
    fn new(algorithm: HashAlgorithm) -> Self {
        match algorithm {
            HashAlgorithm::Sha256 => {
                Self::Sha256(ring::digest::Context::new(&ring::digest::SHA256))
            }
            HashAlgorithm::Blake3 => Self::Blake3(blake3::Hasher::new()),
        }
    }

    fn update(&mut self, bytes: &[u8]) {
        match self {
            Self::Sha256(hasher) => hasher.update(bytes),
            Self::Blake3(hasher) => _ = hasher.update(bytes),
        }
    }

    fn finish(self) -> Digest {
        match self {
            Self::Sha256(hasher) => {
                Digest::try_from(hasher.finish().as_ref()).expect("SHA-256 gives 32 bytes")
            }
            Self::Blake3(hasher) => hasher.finalize().into(),
        }
    }
}
