//! Jobs that are large for their memory, or built to take more than their size suggests.

mod address_space;
mod budget;
mod swollen;
mod work;
