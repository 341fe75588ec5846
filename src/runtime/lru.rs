//! A cache that drops what was used longest ago, to stay within a number of bytes.

use std::hash::Hash;

pub struct Lru<K, V> {
    /// Each with its weight.
    values: lru::LruCache<K, (V, usize)>,
    weight: usize,
    budget: usize,
}

impl<K: Eq + Hash, V: Clone> Lru<K, V> {
    pub fn new(budget: usize) -> Self {
        Self {
            values: lru::LruCache::unbounded(),
            weight: 0,
            budget,
        }
    }

    pub fn get(&mut self, key: &K) -> Option<V> {
        self.values.get(key).map(|(value, _)| value.clone())
    }

    /// The newest value stays even if it is past the budget alone.
    pub fn put(&mut self, key: K, value: V, weight: usize) {
        let replaced = self.values.put(key, (value, weight));
        self.weight = self.weight + weight - replaced.map_or(0, |(_, weight)| weight);
        while self.weight > self.budget && self.values.len() > 1 {
            self.weight -= self.values.pop_lru().map_or(0, |(_, (_, weight))| weight);
        }
    }
}

#[cfg(test)]
#[test]
fn what_was_used_longest_ago_goes_first() {
    let mut cache = Lru::new(10);
    (0..3).for_each(|key| cache.put(key, key, 3));
    cache.get(&0);
    cache.put(3, 3, 3);
    assert_eq!(
        [0, 1, 2, 3].map(|key| cache.get(&key)),
        [Some(0), None, Some(2), Some(3)]
    );
    cache.put(4, 4, 99);
    assert_eq!([3, 4].map(|key| cache.get(&key)), [None, Some(4)]);
}
