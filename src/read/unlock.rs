//! Finding out whether an archive is encrypted, and opening its stored key, before anything is read.

use std::io::Read;
use std::sync::Arc;

use crate::format::Fault;
use crate::format::cipher::ArchiveKey;
use crate::format::frame::{ENCRYPTED, FRAME_HEADER_LEN, FrameHeader, FrameKind};
use crate::format::header::{HEADER_LEN, SegmentHeader};
use crate::model::error::{ErrorKind, Result};
use crate::model::keys::Unwrapped;
use crate::model::remedy::Remedy;
use crate::read::scan::{refuse_foreign, skip_junk};
use crate::store::archive_context::KeyState;
use crate::store::input::Input;
use crate::store::storage::Storage;

/// A pipe whose start is damaged is copied and searched if this much of it shows encryption.
const PIPE_WINDOW: usize = 1 << 20;
/// Each header of a stored key can claim megabytes that have to be checksummed, so without a limit a
/// file of such headers would take quadratic time.
const MOST_DAMAGED_KEYS: usize = 256;

enum Detected {
    /// No sound header at all.
    Nothing,
    /// Only headers that plain and encrypted archives have alike, or that are a later release's.
    Unclear,
    Plain,
    /// With the stored key, unless all its copies are damaged.
    Encrypted(Option<Vec<u8>>),
}

/// Settles whether the input is encrypted and can be opened, and returns the input, still at its first byte.
pub fn unlock<R: Read>(mut input: Input<R>) -> Result<Input<R>> {
    refuse_foreign(&mut input)?;
    let archive = Arc::clone(&input.archive);
    let keys = &archive.context.settings.keys;
    let mut found = look_at_start(&mut input)?;
    if found.is_none() && input.storage().is_none() {
        let window = Storage::new(input.peek(PIPE_WINDOW)?.to_vec(), &archive.silent())?;
        match search(&window, false)? {
            Detected::Encrypted(_) => input = input.spooled()?,
            Detected::Nothing | Detected::Unclear if keys.can_decrypt() => {
                input = input.spooled()?
            }
            other => found = Some(other),
        }
    }
    let found = match (found, input.storage()) {
        (None, Some(storage)) => {
            search(&storage.reporting_to(&archive.silent()), keys.can_decrypt())?
        }
        (found, _) => found.unwrap_or(Detected::Nothing),
    };
    let locked = |kind, complaint, remedy| {
        let message = format_args!("{} is encrypted, and {complaint}", archive.label);
        KeyState::Locked(archive.error(kind, message).with_remedy(remedy))
    };
    let check_memory = |bytes| {
        archive
            .charge("deriving its key from the passphrase")
            .set(bytes)
    };
    archive.settle_key_state(match found {
        Detected::Plain if keys.can_decrypt() => return Err(archive.not_encrypted()),
        Detected::Plain | Detected::Nothing => KeyState::Plain,
        // Headers can overlap, so those that were found may hide plain frames from the search.
        Detected::Unclear if keys.can_decrypt() => {
            let message = format_args!(
                "{} has no sound stored key, though a key was given for it",
                archive.label
            );
            let error = archive.error(ErrorKind::Damaged, message);
            KeyState::Locked(error.with_remedy(Remedy::Repair))
        }
        // It reads as plain while it is unsettled, and what its parity gives back may yet settle it.
        Detected::Unclear => return Ok(input),
        Detected::Encrypted(None) => locked(
            ErrorKind::Damaged,
            "its stored key is damaged",
            Remedy::Repair,
        ),
        Detected::Encrypted(Some(wrapped)) => {
            match keys
                .unwrap(&wrapped, &archive.label, &check_memory)
                .map_err(|error| archive.locate(error))?
            {
                Unwrapped::Key(secret) => {
                    KeyState::Open(Arc::new(ArchiveKey::new(secret, wrapped)))
                }
                Unwrapped::NeedsPassphrase => locked(
                    ErrorKind::MissingKey,
                    "its passphrase is missing",
                    Remedy::GivePassphrase,
                ),
                Unwrapped::NeedsIdentity => locked(
                    ErrorKind::MissingKey,
                    "the identity to read it with is missing",
                    Remedy::GiveIdentity,
                ),
            }
        }
    });
    Ok(input)
}

/// The stored key, if the input has a sound frame of one `skipped` bytes ahead.
pub fn stored_key(input: &mut Input<impl Read>, skipped: usize) -> Result<Option<Vec<u8>>> {
    let start = skipped + FRAME_HEADER_LEN;
    let header = input
        .peek(start)?
        .get(skipped..)
        .and_then(FrameHeader::parse);
    let Some(header) = header.filter(|it| it.kind == FrameKind::KEY && it.check_limits(0).is_ok())
    else {
        return Ok(None);
    };
    let mut payload = input.peek(start + header.stored_len as usize)?[start..].to_vec();
    Ok(header.unmask(&mut payload).is_ok().then_some(payload))
}

/// `None` if the start is damaged.
fn look_at_start(input: &mut Input<impl Read>) -> Result<Option<Detected>> {
    Ok(match SegmentHeader::parse(input.peek(HEADER_LEN)?) {
        Ok(header) if header.is_encrypted => {
            stored_key(input, HEADER_LEN)?.map(|key| Detected::Encrypted(Some(key)))
        }
        Ok(_) => Some(Detected::Plain),
        Err(fault @ Fault::Unknown(..)) => {
            // A scan says that it needs a later release, but a key would lock it before that.
            if input.archive.context.settings.keys.can_decrypt() {
                input.archive.fault("the segment header", 0, &fault)?;
            }
            Some(Detected::Unclear)
        }
        Err(_) => None,
    })
}

/// Goes from header to header until it is clear what the archive is. Unless `is_thorough`, it gives
/// up where a scan would.
fn search(storage: &Storage, is_thorough: bool) -> Result<Detected> {
    let (mut input, mut found) = (Input::of_storage(storage, 0), Detected::Nothing);
    let mut damaged_keys = 0;
    while damaged_keys < MOST_DAMAGED_KEYS {
        let may_give_up = !is_thorough && input.position == 0;
        if !skip_junk(&mut input, may_give_up)?.is_followed {
            return Ok(found);
        } else if let Some(key) = stored_key(&mut input, 0)? {
            return Ok(Detected::Encrypted(Some(key)));
        }
        let head = input.peek(FRAME_HEADER_LEN)?;
        let frame = FrameHeader::parse(head);
        damaged_keys += usize::from(frame.is_some_and(|it| it.kind == FrameKind::KEY));
        let is_encrypted = match frame {
            Some(frame) if matches!(frame.kind, FrameKind::TRAILER | FrameKind::PARITY) => None,
            Some(frame) => Some(frame.method == ENCRYPTED || frame.kind == FrameKind::KEY),
            None => SegmentHeader::parse(head)
                .ok()
                .map(|header| header.is_encrypted),
        };
        match (is_encrypted, &found) {
            (Some(true), _) => found = Detected::Encrypted(None),
            (Some(false), Detected::Nothing | Detected::Unclear) => return Ok(Detected::Plain),
            (None, Detected::Nothing) => found = Detected::Unclear,
            _ => {}
        }
        input.skip(HEADER_LEN as u64);
    }
    Ok(found)
}
