//! `hufpack._native`, on which the package's Python code builds its interface.
//!
//! Nothing here holds the GIL while it reads, codes or waits.

mod archive;
mod entry;
mod error;
mod job;
mod options;
mod process_bound;
mod snapshot;
mod store;
mod write;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::archive::{Archive, Listing, Reader};
    #[pymodule_export]
    use crate::job::Job;
    #[pymodule_export]
    use crate::store::Store;
    #[pymodule_export]
    use crate::write::{append, backup, create, keygen, names_other_format, prune, remove};
}
