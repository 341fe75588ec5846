//! The key under which an archive is added to or written anew, and whether a writer may use it.

use std::sync::Arc;

use crate::format::cipher::ArchiveKey;
use crate::format::header::HEADER_LEN;
use crate::model::error::{ErrorKind, Result, plural};
use crate::model::remedy::Remedy;
use crate::read::index::catalog::Catalog;
use crate::read::unlock::stored_key;
#[cfg(feature = "backup")]
use crate::runtime::context::Context;
use crate::store::input::Input;
use crate::write::CreateOptions;

/// The archive's key in its latest stored form, which has the vouchers of every adoption. Whatever
/// writes more of an archive, or writes it anew, stores this form.
pub fn latest_key(catalog: &Catalog) -> Result<Option<Arc<ArchiveKey>>> {
    let archive = catalog.archive();
    let Some(first) = archive.key()? else {
        return Ok(None);
    };
    let storage = catalog.blocks.storage.reporting_to(&archive.silent());
    for segment in catalog.segments.iter().skip(1).rev() {
        let mut input = Input::of_storage(&storage, segment.range.start);
        let Some(later) = stored_key(&mut input, HEADER_LEN)? else {
            continue;
        };
        let keys = &archive.context.settings.keys;
        if keys.is_extension(&first.opened(&archive.label), &later) {
            return Ok(Some(Arc::new(first.stored_as(later))));
        }
        break;
    }
    Ok(Some(Arc::clone(first)))
}

/// What an append or a backup encrypts its segment with.
#[derive(Default)]
pub struct KeyToAdd {
    pub key: Option<Arc<ArchiveKey>>,
    /// Whether the key has a new voucher, so that a segment must be written even if it is empty.
    pub is_adopted: bool,
}

/// Fails unless what is added with `options` would be readable by just those whom they mean.
pub fn key_to_add(catalog: &Catalog, options: &CreateOptions) -> Result<KeyToAdd> {
    options.check_plain()?;
    let archive = catalog.archive();
    let refuse = |complaint| {
        let message = format_args!("{} {complaint}", archive.label);
        Err((archive.error(ErrorKind::InvalidInput, message)).with_remedy(Remedy::ChangeKeys))
    };
    let key = match latest_key(catalog)? {
        None if options.encrypts() => {
            return refuse("is not encrypted, so nothing encrypted can be added");
        }
        Some(_) if options.plain => return refuse("is encrypted, so nothing plain can be added"),
        key => key,
    };
    let (keys, named) = (&archive.context.settings.keys, options.encryption.as_ref());
    if let Some(key) = &key
        && let Some(adoption) = (keys.admit(&key.opened(&archive.label), named, options.adopt))
            .map_err(|error| archive.locate(error))?
    {
        if adoption.other_readers > 0 {
            let others = plural(adoption.other_readers as u64, "other key");
            let message = format_args!("{} is adopted; {others} can read it", archive.label);
            archive.context.notice(message);
        }
        return Ok(KeyToAdd {
            key: Some(Arc::new(key.stored_as(adoption.wrapped))),
            is_adopted: true,
        });
    }
    Ok(KeyToAdd {
        key,
        is_adopted: false,
    })
}

/// `options` for the append or backup that makes the archive, such that the same call can add to it.
pub fn for_first_segment(options: &CreateOptions) -> CreateOptions {
    let mut options = options.clone();
    let reader = &options.settings.keys;
    options.encryption = (options.encryption).map(|keys| keys.with_identities(reader));
    options
}

/// Tells whoever has made a first backup without an identity what the next one takes.
#[cfg(feature = "backup")]
pub fn mention_missing_voucher(options: &CreateOptions, context: &Context) {
    if (options.encryption.as_ref()).is_some_and(|keys| keys.is_only_public()) {
        context.notice(
            "this backup was made with only a public key, so nothing shows that it is yours; the next one takes an identity, and must adopt it",
        );
    }
}
