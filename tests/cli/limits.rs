//! Jobs that are large for their memory, or built to take more than their size suggests.

mod budget;
mod swollen;
mod work;
