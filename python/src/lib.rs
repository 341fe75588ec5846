//! `hufpack._native`, on which the package's Python code builds its interface.
//!
//! Nothing here holds the GIL while it reads, codes or waits.

mod archive;
mod borrowed;
mod cluster;
mod content;
mod destination;
mod entry;
mod error;
mod job;
mod one_shot;
mod options;
mod process_bound;
mod snapshot;
mod store;
mod write;
mod writer;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::archive::{Archive, Listing, Reader};
    #[pymodule_export]
    use crate::cluster::{Assembly, write_part};
    #[pymodule_export]
    use crate::job::Job;
    #[pymodule_export]
    use crate::one_shot::{compress, decompress};
    #[pymodule_export]
    use crate::store::Store;
    #[pymodule_export]
    use crate::write::{
        append, backup, create, is_folder, keygen, names_other_format, prune, remove,
    };
    #[pymodule_export]
    use crate::writer::Writer;
}
