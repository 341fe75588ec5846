//! Refusing an extraction that is too large, before anything has got its name.

use foldhash::HashSet;

use super::claims::{Claims, Verdict};
use super::options::ExtractOptions;
use crate::model::entry::{Entry, LinkKey};
use crate::model::error::Result;
use crate::read::content::scatter::over_limit;
use crate::read::index::catalog::Catalog;
use crate::read::index::selected::Selected;

/// Fails if the sizes of the files to extract add up to more than the limit. A file with several names
/// counts once.
pub fn check_size(
    catalog: &Catalog,
    options: &ExtractOptions,
    is_chosen: &dyn Fn(&Entry) -> bool,
) -> Result<()> {
    if options.max_size == u64::MAX {
        return Ok(());
    }
    let mut entries = Selected::new(catalog, &options.selection)?;
    let (mut claims, mut linked) = (Claims::default(), HashSet::default());
    let mut charge = catalog.archive().charge("the names that are extracted");
    let mut total = 0u64;
    while let Some(entry) = entries.next_entry()? {
        charge.set(claims.memory() + (2 * size_of::<LinkKey>() * linked.len()) as u64)?;
        if !matches!(claims.judge(&entry, options), Verdict::Goes(_)) || !is_chosen(&entry) {
            continue;
        }
        let takes_room = if entry.is_whole() {
            entry.link == 0 || linked.insert((entry.segment, entry.link))
        } else {
            options.keep_broken
        };
        if takes_room {
            total = total.saturating_add(entry.size);
        }
        if total > options.max_size {
            return Err(over_limit(&entry, options.max_size));
        }
    }
    Ok(())
}
