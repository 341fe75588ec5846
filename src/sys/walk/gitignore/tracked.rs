//! The paths that a repository tracks, from its index, as gitformat-index(5) describes it.

/// The lengths of SHA-1 and SHA-256. An index does not say which it uses, and parses under one.
const HASH_LENGTHS: [usize; 2] = [20, 32];
/// The times, numbers and size with which an entry starts.
const STATUS_LEN: usize = 40;
const HAS_MORE_FLAGS: u16 = 0x4000;
/// The bits of an entry's flags that give the length of its path, or all ones for a longer one.
const PATH_LEN: u16 = 0xfff;
/// No file has a longer path that git could open. It bounds what shared prefixes can expand to.
const MAX_PATH: usize = 4096;

/// Paths in the order of their bytes.
#[derive(Default)]
pub struct TrackedPaths(Vec<Box<[u8]>>);

impl TrackedPaths {
    /// `read` gives a file of the git directory. An index that cannot be read tracks nothing.
    pub fn load(read: impl Fn(&[u8]) -> Option<Vec<u8>>) -> Self {
        let load = |name: &[u8]| {
            let bytes = read(name)?;
            HASH_LENGTHS.iter().find_map(|&len| parse(&bytes, len))
        };
        let Some(GitIndex { mut paths, shared }) = load(b"index") else {
            return Self::default();
        };
        // Paths that a split index has since removed still count, which errs towards keeping.
        let shared = shared.and_then(|name| load(name.as_bytes()));
        paths.extend(shared.into_iter().flat_map(|index| index.paths));
        paths.sort();
        Self(paths)
    }

    /// Whether `path` is tracked, or holds something that is.
    pub fn holds(&self, path: &[u8]) -> bool {
        let first_from = |start: &[u8]| self.0.get(self.0.partition_point(|own| **own < *start));
        let directory = [path, b"/"].concat();
        first_from(path).is_some_and(|own| **own == *path)
            || first_from(&directory).is_some_and(|own| own.starts_with(&directory))
    }
}

struct GitIndex {
    paths: Vec<Box<[u8]>>,
    /// The file that has the rest of a split index.
    shared: Option<String>,
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

fn parse(mut bytes: &[u8], hash_len: usize) -> Option<GitIndex> {
    let bytes = &mut bytes;
    take(bytes).filter(|magic| magic == b"DIRC")?;
    let version = Some(u32::from_be_bytes(take(bytes)?)).filter(|v| (2..=4).contains(v))?;
    let (mut paths, mut path) = (Vec::new(), Vec::new());
    for _ in 0..u32::from_be_bytes(take(bytes)?) {
        let before = bytes.len();
        bytes.split_off(..STATUS_LEN + hash_len)?;
        let flags = u16::from_be_bytes(take(bytes)?);
        if flags & HAS_MORE_FLAGS != 0 {
            take::<2>(bytes)?;
        }
        let kept = match version {
            4 => path.len().checked_sub(varint(bytes)?)?,
            _ => 0,
        };
        path.truncate(kept);
        path.extend_from_slice(bytes.split_off(..memchr::memchr(0, bytes)?)?);
        let zeros = match version {
            4 => 1,
            _ => 8 - (before - bytes.len()) % 8,
        };
        bytes.split_off(..zeros)?;
        let stated_len = usize::from(flags & PATH_LEN);
        if path.len() > MAX_PATH || path.len().min(PATH_LEN.into()) != stated_len {
            return None;
        }
        paths.push(path[..].into());
    }
    let mut shared = None;
    // Extensions follow, and then a checksum.
    while bytes.len() != hash_len {
        let (signature, len) = (take(bytes)?, u32::from_be_bytes(take(bytes)?));
        let extension = bytes.split_off(..len as usize)?;
        if signature == *b"link" {
            let digits = extension
                .iter()
                .take(hash_len)
                .map(|byte| format!("{byte:02x}"));
            shared = Some(format!("sharedindex.{}", digits.collect::<String>()));
        }
    }
    Some(GitIndex { paths, shared })
}

/// Git's offset encoding, in which each further byte also adds one.
fn varint(bytes: &mut &[u8]) -> Option<usize> {
    let mut number = 0usize;
    loop {
        let [byte] = take(bytes)?;
        number |= usize::from(byte & 0x7f);
        if byte < 0x80 {
            return Some(number);
        }
        number = number.checked_add(1)?.checked_mul(0x80)?;
    }
}
