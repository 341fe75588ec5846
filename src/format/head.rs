//! The head of a folder of volumes, and the names of its files, as `docs/format-folders.md` specifies them.

use std::fmt;

use foldhash::{HashMap, HashSet};

use super::wire::{Reader, put_number};
use super::{Fault, require};

/// The only file of a folder that is ever replaced.
pub const HEAD: &str = "head";
/// An empty file that writers lock on a disk, and try a conditional write on in object storage.
pub const LOCK: &str = "lock";

const MAGIC: &[u8; 8] = b"\x89HPKhead";
const VERSION: u8 = 1;
pub const MAX_HEAD_LEN: u64 = 1 << 30;
pub const MIN_VOLUME_SIZE: u64 = 4 << 10;
pub const MAX_VOLUME_SIZE: u64 = 1 << 44;
pub const MAX_EXCERPT_LEN: u64 = 8 << 20;

/// The first 128 bits of a volume's BLAKE3 hash.
pub type VolumeHash = [u8; 16];

pub fn volume_hash(hasher: &blake3::Hasher) -> VolumeHash {
    let hash = hasher.finalize();
    *hash.as_bytes().first_chunk().expect("a hash has 32 bytes")
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Head {
    /// Random, and the start of each volume's name.
    pub folder: u32,
    /// Counts the commits.
    pub generation: u64,
    /// The random number of the writer that committed it, so that no two heads are alike.
    pub writer: u64,
    pub volume_size: u64,
    /// In order of kind.
    pub parts: Vec<Part>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum PartKind {
    /// A segment with entries. In order, these are the archive.
    Segment,
    /// A segment that only holds blocks, for others to borrow.
    Pack,
    /// Copies of the other parts' excerpts.
    Cache,
}

impl PartKind {
    const ALL: [Self; 3] = [Self::Segment, Self::Pack, Self::Cache];

    fn extension(self) -> &'static str {
        ["segment", "pack", "cache"][self as usize]
    }
}

/// A run of bytes that is cut into one volume or more.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Part {
    pub volumes: Vec<Volume>,
    /// In order, and apart.
    pub excerpts: Vec<Excerpt>,
}

impl Part {
    /// The name of its first volume, which stands for the part.
    pub fn name(&self) -> VolumeName {
        self.volumes[0].name
    }

    pub fn kind(&self) -> PartKind {
        self.name().kind
    }

    pub fn len(&self) -> u64 {
        self.volumes.iter().map(|volume| volume.len).sum()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Volume {
    pub name: VolumeName,
    pub len: u64,
    pub hash: VolumeHash,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct VolumeName {
    pub folder: u32,
    /// That of the head which its writer started from.
    pub generation: u64,
    /// Random, for each writer.
    pub writer: u64,
    /// Counts that writer's volumes.
    pub number: u64,
    pub kind: PartKind,
}

/// Frames of a segment or pack that are read without its blocks, and so are worth a copy in a cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Excerpt {
    pub offset: u64,
    pub len: u64,
    pub topic: Topic,
    pub checksum: u32,
    /// The cache that has a copy, and the offset there.
    pub copy: Option<(VolumeName, u64)>,
}

/// What an excerpt holds. An operation that needs one of a topic is likely to need the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Topic {
    /// Headers, stored keys, directories, closing notes and trailers.
    Ends,
    ChunkLists,
    /// Index pages and scope frames.
    Pages,
}

impl Topic {
    const ALL: [Self; 3] = [Self::Ends, Self::ChunkLists, Self::Pages];
}

impl fmt::Display for VolumeName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            folder,
            generation,
            writer,
            number,
            kind,
        } = self;
        let extension = kind.extension();
        write!(
            out,
            "{folder:08x}-{generation:08}-{writer:016x}-{number:06}.{extension}"
        )
    }
}

impl VolumeName {
    /// `None` unless `name` is spelt just as a writer spells one.
    pub fn parse(name: &str) -> Option<Self> {
        let (stem, extension) = name.split_once('.')?;
        let mut fields = stem.split('-');
        let parsed = Self {
            folder: u32::from_str_radix(fields.next()?, 16).ok()?,
            generation: fields.next()?.parse().ok()?,
            writer: u64::from_str_radix(fields.next()?, 16).ok()?,
            number: fields.next()?.parse().ok()?,
            kind: (PartKind::ALL.into_iter()).find(|kind| kind.extension() == extension)?,
        };
        (parsed.to_string() == name).then_some(parsed)
    }
}

/// The name of a spare copy of a head.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SpareName {
    pub folder: u32,
    pub generation: u64,
}

impl fmt::Display for SpareName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:08x}-{:08}.head", self.folder, self.generation)
    }
}

impl SpareName {
    pub fn parse(name: &str) -> Option<Self> {
        let (folder, generation) = name.strip_suffix(".head")?.split_once('-')?;
        let parsed = Self {
            folder: u32::from_str_radix(folder, 16).ok()?,
            generation: generation.parse().ok()?,
        };
        (parsed.to_string() == name).then_some(parsed)
    }
}

impl Head {
    pub fn spare_name(&self) -> SpareName {
        SpareName {
            folder: self.folder,
            generation: self.generation,
        }
    }

    pub fn parts_of(&self, kind: PartKind) -> &[Part] {
        let start = self.parts.partition_point(|part| part.kind() < kind);
        let end = self.parts.partition_point(|part| part.kind() <= kind);
        &self.parts[start..end]
    }

    pub fn volumes(&self) -> impl Iterator<Item = &Volume> {
        self.parts.iter().flat_map(|part| &part.volumes)
    }

    pub fn is_at(bytes: &[u8]) -> bool {
        bytes.starts_with(MAGIC)
    }

    /// An excerpt whose cache is not among the parts is written as having no copy.
    pub fn to_bytes(&self) -> Vec<u8> {
        let caches = self.parts_of(PartKind::Cache).iter().map(Part::name);
        let cache_numbers = HashMap::from_iter(caches.zip(1u64..));
        let mut out = [&MAGIC[..], &[VERSION], &self.folder.to_le_bytes()].concat();
        put_number(&mut out, self.generation);
        out.extend(self.writer.to_le_bytes());
        put_number(&mut out, self.volume_size);
        put_number(&mut out, self.parts.len() as u64);
        for part in &self.parts {
            let name = part.name();
            out.push(name.kind as u8);
            put_number(&mut out, name.generation);
            out.extend(name.writer.to_le_bytes());
            put_number(&mut out, name.number);
            put_number(&mut out, part.volumes.len() as u64);
            for volume in &part.volumes {
                put_number(&mut out, volume.len);
                out.extend(volume.hash);
            }
            put_number(&mut out, part.excerpts.len() as u64);
            let mut end = 0;
            for excerpt in &part.excerpts {
                put_number(&mut out, excerpt.offset - end);
                put_number(&mut out, excerpt.len);
                out.push(excerpt.topic as u8);
                out.extend(excerpt.checksum.to_le_bytes());
                let numbered = |(cache, offset)| Some((*cache_numbers.get(&cache)?, offset));
                let (cache, offset) = excerpt.copy.and_then(numbered).unwrap_or_default();
                put_number(&mut out, cache);
                put_number(&mut out, offset);
                end = excerpt.offset + excerpt.len;
            }
        }
        let hash = blake3::hash(&out);
        out.extend(hash.as_bytes());
        out
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, Fault> {
        let (covered, hash) = bytes.split_last_chunk::<32>().ok_or(Fault::Checksum)?;
        if !Self::is_at(covered) || blake3::hash(covered) != *hash {
            return Err(Fault::Checksum);
        }
        let mut reader = Reader(&covered[MAGIC.len()..]);
        match reader.u8()? {
            VERSION => {}
            other => return Err(Fault::Unknown("head version", other.into())),
        }
        let mut head = Self {
            folder: reader.u32()?,
            generation: reader.number()?,
            writer: reader.u64()?,
            volume_size: reader.number()?,
            parts: Vec::new(),
        };
        let mut copies = Vec::new();
        for _ in 0..reader.number()? {
            let part = parse_part(&mut reader, head.folder, &mut copies)?;
            head.parts.push(part);
        }
        reader.finish()?;
        head.check()?;
        head.place_copies(copies)?;
        Ok(head)
    }

    fn check(&self) -> Result<(), Fault> {
        let mut lens = self.volumes().map(|volume| volume.len);
        let total = lens.try_fold(0, u64::checked_add).unwrap_or(u64::MAX);
        require(
            total < 1 << 62
                && self.generation < 1 << 62
                && (MIN_VOLUME_SIZE..=MAX_VOLUME_SIZE).contains(&self.volume_size),
            "a number in it is past the limit",
        )?;
        require(
            self.parts.is_sorted_by_key(Part::kind),
            "its parts are out of order",
        )?;
        let mut names = HashSet::default();
        require(
            self.volumes().all(|volume| names.insert(volume.name)),
            "it lists a volume twice",
        )
    }

    /// `copies` has, for each excerpt, the number of its cache from 1, or else 0, and its offset there.
    fn place_copies(&mut self, copies: Vec<(u64, u64)>) -> Result<(), Fault> {
        let caches = self.parts_of(PartKind::Cache).iter();
        let caches = Vec::from_iter(caches.map(|cache| (cache.name(), cache.len())));
        let excerpts = self.parts.iter_mut().flat_map(|part| &mut part.excerpts);
        for (excerpt, (number, offset)) in excerpts.zip(copies).filter(|(_, it)| it.0 > 0) {
            let index = usize::try_from(number - 1).unwrap_or(usize::MAX);
            let holds_it = |&&(_, len): &&(_, u64)| offset.saturating_add(excerpt.len) <= len;
            let cache = caches.get(index).filter(holds_it);
            require(cache.is_some(), "a copy lies outside the caches")?;
            excerpt.copy = cache.map(|&(name, _)| (name, offset));
        }
        Ok(())
    }
}

fn parse_part(
    reader: &mut Reader,
    folder: u32,
    copies: &mut Vec<(u64, u64)>,
) -> Result<Part, Fault> {
    let kind = reader.u8()?;
    let kind = *(PartKind::ALL.get(usize::from(kind)))
        .ok_or(Fault::Unknown("kind of part", kind.into()))?;
    let mut name = VolumeName {
        folder,
        generation: reader.number()?,
        writer: reader.u64()?,
        number: reader.number()?,
        kind,
    };
    let (mut volumes, mut part_len) = (Vec::new(), 0u64);
    for _ in 0..reader.number()? {
        let (len, hash) = (reader.number()?, reader.array()?);
        require(
            (1..=MAX_VOLUME_SIZE).contains(&len),
            "a volume's length is past the limits",
        )?;
        volumes.push(Volume { name, len, hash });
        (name.number, part_len) = (name.number.wrapping_add(1), part_len.saturating_add(len));
    }
    require(!volumes.is_empty(), "a part has no volume")?;
    let (mut excerpts, mut end) = (Vec::new(), 0u64);
    for _ in 0..reader.number()? {
        let (offset, len) = (end.saturating_add(reader.number()?), reader.number()?);
        end = offset.saturating_add(len);
        require(
            kind != PartKind::Cache && (1..=MAX_EXCERPT_LEN).contains(&len) && end <= part_len,
            "an excerpt lies outside its segment",
        )?;
        let topic = reader.u8()?;
        excerpts.push(Excerpt {
            offset,
            len,
            topic: *(Topic::ALL.get(usize::from(topic)))
                .ok_or(Fault::Unknown("topic", topic.into()))?,
            checksum: reader.u32()?,
            copy: None,
        });
        copies.push((reader.number()?, reader.number()?));
    }
    Ok(Part { volumes, excerpts })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn name(kind: PartKind, number: u64) -> VolumeName {
        VolumeName {
            folder: 0xabc,
            generation: 7,
            writer: u64::MAX,
            number,
            kind,
        }
    }

    fn sample() -> Head {
        let volume = |kind, number| Volume {
            name: name(kind, number),
            len: 500,
            hash: [number as u8; 16],
        };
        let excerpt = |offset, copy| Excerpt {
            offset,
            len: 300,
            topic: Topic::Pages,
            checksum: 9,
            copy,
        };
        let copy = Some((name(PartKind::Cache, 2), 200));
        Head {
            folder: 0xabc,
            generation: 8,
            writer: 5,
            volume_size: MIN_VOLUME_SIZE,
            parts: vec![
                Part {
                    volumes: vec![volume(PartKind::Segment, 0), volume(PartKind::Segment, 1)],
                    excerpts: vec![excerpt(0, None), excerpt(700, copy)],
                },
                Part {
                    volumes: vec![volume(PartKind::Cache, 2)],
                    excerpts: Vec::new(),
                },
            ],
        }
    }

    #[test]
    fn a_head_comes_back_as_it_was_and_no_changed_byte_passes() {
        let bytes = sample().to_bytes();
        assert_eq!(Head::parse(&bytes), Ok(sample()));
        for index in 0..bytes.len() {
            let mut changed = bytes.clone();
            changed[index] ^= 1;
            assert_eq!(Head::parse(&changed), Err(Fault::Checksum));
        }
    }

    #[test]
    fn a_head_that_is_forged_with_its_hash_is_refused_or_keeps_the_rules() {
        let bytes = sample().to_bytes();
        let (covered, mut refused) = (&bytes[..bytes.len() - 32], 0);
        for (index, value) in (0..covered.len()).flat_map(|it| [0, 3, 0xff].map(|to| (it, to))) {
            let mut forged = covered.to_vec();
            forged[index] = value;
            forged.extend(*blake3::hash(&forged).as_bytes());
            let Ok(head) = Head::parse(&forged) else {
                refused += 1;
                continue;
            };
            for part in &head.parts {
                let is_inside = |it: &Excerpt| it.offset + it.len <= part.len();
                assert!(part.excerpts.iter().all(is_inside), "{index}");
            }
        }
        assert!(refused > 50, "{refused}");
    }

    #[test]
    fn only_a_writers_own_spelling_is_a_name() {
        let pack = name(PartKind::Pack, 12);
        let spelt = "00000abc-00000007-ffffffffffffffff-000012.pack";
        assert_eq!(pack.to_string(), spelt);
        assert_eq!(VolumeName::parse(spelt), Some(pack));
        for other in [&spelt[1..], &spelt.to_uppercase(), &format!("{spelt}.bak")] {
            assert_eq!(VolumeName::parse(other), None, "{other}");
        }
        let spare = sample().spare_name();
        assert_eq!(SpareName::parse("00000abc-00000008.head"), Some(spare));
        assert_eq!(SpareName::parse("abc-8.head"), None);
    }
}
