//! Reusing what is costly to make.

use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex};

use crate::runtime::locks::lock;

/// Buffers and coders, kept from one job for the next. There are only as many as were used at once.
pub struct ObjectPool<T>(Shelf<T>);

/// The items are boxed because a coder is kilobytes long, and would be copied at each use.
type Shelf<T> = Arc<Mutex<Vec<Box<T>>>>;

/// Goes back to its pool when dropped.
pub struct Pooled<T> {
    item: Option<Box<T>>,
    pool: Shelf<T>,
}

impl<T> Default for ObjectPool<T> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<T> Clone for ObjectPool<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> ObjectPool<T> {
    pub fn take(&self, make: impl FnOnce() -> T) -> Pooled<T> {
        let item = lock(&self.0).pop();
        Pooled {
            item: Some(item.unwrap_or_else(|| Box::new(make()))),
            pool: Arc::clone(&self.0),
        }
    }
}

impl<T> Deref for Pooled<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.item.as_ref().expect("present until dropped")
    }
}

impl<T> DerefMut for Pooled<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.item.as_mut().expect("present until dropped")
    }
}

impl<T> Drop for Pooled<T> {
    fn drop(&mut self) {
        lock(&self.pool).extend(self.item.take());
    }
}
