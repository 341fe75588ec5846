//! What an operation runs on: threads, memory, tallies, and the means to watch and undo it.

pub mod audience;
pub mod budget;
pub mod buffer;
pub mod context;
pub mod io_threads;
pub mod locks;
pub mod lru;
pub mod monitor;
pub mod object_pool;
pub mod pipeline;
pub mod pool;
pub mod undo;
