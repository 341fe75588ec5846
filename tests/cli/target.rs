//! What the directory that is extracted into, or compared with, can hold in store.

pub mod case;
mod clashes;
mod comparing;
mod deep;
mod directories;
mod failures;
mod routes;
mod staging;
mod touching;
mod unchanged;
