//! Growth that fails with an error, for the collections whose size the input decides.

use std::collections::TryReserveError;
use std::hash::Hash;
use std::hint::black_box;

use foldhash::HashMap;

use crate::invalid::Invalid;

/// What growth leaves free for allocations that cannot fail: the longest line, and the messages.
const SPARE_BYTES: usize = 32 << 20;
/// A collection with fewer entries grows without setting the spare bytes aside.
const FEW: usize = 1 << 12;

fn grow(len: usize, reserve: impl FnOnce() -> Result<(), TryReserveError>) -> Result<(), Invalid> {
    let mut spare: Vec<u8> = Vec::new();
    let bytes = if len < FEW { 0 } else { SPARE_BYTES };
    let result = spare.try_reserve_exact(bytes).and_then(|()| reserve());
    black_box(spare);
    result.or(Err(Invalid::NoMemory))
}

/// Makes room for `more` items, and no others.
pub(crate) fn reserve<T>(items: &mut Vec<T>, more: usize) -> Result<(), Invalid> {
    grow(items.len() + more, || items.try_reserve_exact(more))
}

/// Grows by an eighth, since a doubling of the longest trace would not fit into 2 GiB.
pub(crate) fn push<T>(items: &mut Vec<T>, item: T) -> Result<(), Invalid> {
    if items.len() == items.capacity() {
        reserve(items, (items.len() / 8).max(64))?;
    }
    items.push(item);
    Ok(())
}

/// Makes sure that the next insertion does not allocate.
pub(crate) fn make_room<K: Eq + Hash, V>(map: &mut HashMap<K, V>) -> Result<(), Invalid> {
    match map.len() < map.capacity() {
        true => Ok(()),
        false => grow(map.len(), || map.try_reserve(1)),
    }
}

/// Returns the value that `key` had.
pub(crate) fn insert<K: Eq + Hash, V>(
    map: &mut HashMap<K, V>,
    key: K,
    value: V,
) -> Result<Option<V>, Invalid> {
    make_room(map)?;
    Ok(map.insert(key, value))
}
