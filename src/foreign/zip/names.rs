//! A member's name, from the bytes of whichever code page to those of a path.

use std::borrow::Cow;

use encoding_rs::{BIG5, Encoding, GBK, SHIFT_JIS};
use oem_cp::code_table::{DECODING_TABLE_CP_MAP, DECODING_TABLE_CP437};

use super::extra;
use super::numbers::number;
use super::records::{Record, flag};
use crate::format::checksum::crc32;
use crate::model::error::{Error, Result};
use crate::model::name::{components, escape};

/// The longest component that file systems take.
const MAX_COMPONENT: usize = 255;

/// The code page of the names in a zip file that are not marked as UTF-8.
///
/// It is parsed from a name such as `shift_jis`, `gbk`, `big5`, `euc-kr` or `windows-1251`, or from a
/// number such as `cp932` or `866`.
///
/// ```
/// use hufpack::NameEncoding;
///
/// assert_eq!("cp932".parse::<NameEncoding>()?, "Shift_JIS".parse()?);
/// # Ok::<(), hufpack::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NameEncoding(CodePage);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum CodePage {
    /// One of MS-DOS's with a byte for a letter, by its number.
    Dos(u16),
    Web(&'static Encoding),
}

impl std::str::FromStr for NameEncoding {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let label = name.trim().to_ascii_lowercase().replace('_', "-");
        let digits = (["cp", "ibm", "ms", "windows", "oem"].iter())
            .find_map(|prefix| label.strip_prefix(prefix))
            .unwrap_or(&label);
        let label = match digits.trim_start_matches('-').parse::<u16>() {
            Ok(page) if DECODING_TABLE_CP_MAP.contains_key(&page) => {
                return Ok(Self(CodePage::Dos(page)));
            }
            Ok(932) => "shift_jis".into(),
            Ok(936 | 54936) => "gbk".into(),
            Ok(949) => "euc-kr".into(),
            Ok(950) => "big5".into(),
            Ok(65001) => "utf-8".into(),
            Ok(page) => format!("windows-{page}"),
            Err(_) => label,
        };
        let encoding = [&label[..], name]
            .iter()
            .find_map(|label| Encoding::for_label(label.as_bytes()));
        match encoding.filter(|encoding| encoding.is_ascii_compatible()) {
            Some(encoding) => Ok(Self(CodePage::Web(encoding))),
            None => Err(Error::invalid(format_args!(
                "{} is no code page for names; try cp437, cp850, cp866, shift_jis, gbk, big5, euc-kr or utf-8",
                escape(name.as_bytes())
            ))),
        }
    }
}

impl NameEncoding {
    /// `None` if `bytes` are no text in this code page.
    pub(super) fn decode(self, bytes: &[u8]) -> Option<Vec<u8>> {
        let text = match self.0 {
            CodePage::Dos(page) => DECODING_TABLE_CP_MAP
                .get(&page)?
                .decode_string_checked(bytes),
            CodePage::Web(encoding) => strictly(encoding, bytes).map(Cow::into_owned),
        };
        text.map(String::into_bytes)
    }
}

fn strictly<'a>(encoding: &'static Encoding, bytes: &'a [u8]) -> Option<Cow<'a, str>> {
    encoding.decode_without_bom_handling_and_without_replacement(bytes)
}

pub struct Name<'a> {
    /// With `/` between its components.
    pub bytes: std::borrow::Cow<'a, [u8]>,
    /// Whether it is no text in the code page that was given, and so was left as it is.
    pub is_undecoded: bool,
}

pub fn name_of(record: &Record, encoding: Option<NameEncoding>) -> Name<'_> {
    let stored = &record.name;
    let is_plain = stored.is_ascii() && (record.is_from_unix() || !stored.contains(&b'\\'));
    if is_plain && encoding.is_none() && unicode_field(record).is_none() {
        return Name {
            bytes: stored.into(),
            is_undecoded: false,
        };
    }
    let is_utf8 = str::from_utf8(stored).is_ok();
    let text = if let Some(name) = unicode_field(record) {
        Some(name.to_vec())
    } else if record.flags & flag::UTF8 != 0 && (is_utf8 || encoding.is_none()) {
        Some(stored.clone())
    } else {
        let decoded = encoding.and_then(|encoding| encoding.decode(stored));
        decoded.or_else(|| is_utf8.then(|| stored.clone()))
    };
    let is_undecoded = text.is_none() && encoding.is_some();
    let mut bytes = text.clone().unwrap_or_else(|| stored.clone());
    // Beside slashes, a backslash is no separator.
    if !record.is_from_unix() && !bytes.contains(&b'/') {
        divide_at_backslashes(&mut bytes, text.is_none());
    }
    // Programs that store a Unix name's bytes as they are also store its time in a field.
    let has_time = [extra::UNIX_TIMES, extra::NTFS_TIMES]
        .iter()
        .any(|&tag| extra::find(&record.extra, tag).is_some());
    if text.is_none() && !is_undecoded && !(record.is_from_unix() && has_time) {
        bytes = Vec::from_iter(components(&bytes).map(from_cp437)).join(&b'/');
    }
    Name {
        bytes: bytes.into(),
        is_undecoded,
    }
}

/// The name in Info-ZIP's field. Its checksum shows whether a program that did not know the field
/// has renamed the member.
fn unicode_field(record: &Record) -> Option<&[u8]> {
    let (head, name) = extra::find(&record.extra, extra::UNICODE_PATH)?.split_at_checked(5)?;
    let is_current = head[0] == 1 && number(&head[1..]) == crc32(&record.name).into();
    (is_current && !name.is_empty()).then_some(name)
}

/// CP437 is what the format prescribes. A component that would grow too long for any file system is
/// in some other code page, and keeps its bytes.
fn from_cp437(component: &[u8]) -> Vec<u8> {
    let text = oem_cp::decode_string_complete_table(component, &DECODING_TABLE_CP437);
    if text.len() > MAX_COMPONENT {
        return component.to_vec();
    }
    text.into_bytes()
}

/// In an unknown code page, a backslash's byte may be the second of a letter, and then stays.
fn divide_at_backslashes(name: &mut [u8], is_unknown_code_page: bool) {
    if !name.contains(&b'\\') {
        return;
    }
    let mut is_in_letter = vec![false; name.len()];
    for encoding in [SHIFT_JIS, BIG5, GBK] {
        if !is_unknown_code_page || strictly(encoding, name).is_none() {
            continue;
        }
        let mut at = 0;
        while at + 1 < name.len() {
            let is_katakana = encoding == SHIFT_JIS && (0xa1..=0xdf).contains(&name[at]);
            if name[at] > 0x80 && !is_katakana {
                at += 1;
                is_in_letter[at] = true;
            }
            at += 1;
        }
    }
    for (byte, is_in_letter) in name.iter_mut().zip(is_in_letter) {
        if *byte == b'\\' && !is_in_letter {
            *byte = b'/';
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn from_dos(name: &[u8], encoding: Option<&str>) -> Vec<u8> {
        let record = Record {
            name: name.to_vec(),
            ..Record::default()
        };
        name_of(&record, encoding.map(|name| name.parse().unwrap()))
            .bytes
            .into()
    }

    #[test]
    fn no_letter_that_ends_as_a_backslash_divides_a_name() {
        for encoding in [SHIFT_JIS, BIG5, GBK] {
            let letters = (0x81..=0xfe).filter(|&lead| {
                strictly(encoding, &[lead, b'\\']).is_some_and(|text| !text.contains('\\'))
            });
            let letters = Vec::from_iter(letters);
            assert!(letters.len() > 40, "{}", encoding.name());
            for lead in letters {
                let name = [b'a', b'\\', lead, b'\\', b'\\', b'b', lead, b'\\'];
                let guessed = from_dos(&name, None);
                assert_eq!(components(&guessed).count(), 3, "{name:x?}");
                assert!(guessed.ends_with(b"\\"), "{name:x?}");
                let letter = strictly(encoding, &name[2..4]).unwrap();
                assert_eq!(
                    from_dos(&name, Some(encoding.name())),
                    format!("a/{letter}/b{letter}").into_bytes()
                );
            }
        }
    }

    #[test]
    fn a_code_page_has_a_name_and_a_number() {
        for (names, stored, text) in [
            ("cp437 IBM437 437", &b"caf\x82\\x"[..], "café/x"),
            ("cp866 ibm-866", b"\xa4\xae\xac\\x", "дом/x"),
            ("cp1251 windows-1251 windows_1251", b"\xe4\xee\xec", "дом"),
            ("cp932 sjis Shift_JIS shift-jis", b"\x95\\", "表"),
            ("cp936 gbk GB2312 gb18030", b"\xd2\xbb", "一"),
            ("cp949 euc_kr EUC-KR", b"\xc7\xd1", "한"),
            ("cp950 Big5", b"\xa5\\", "功"),
            ("latin1 iso-8859-1", b"\xe9", "é"),
            ("utf8 UTF-8 cp65001", b"\xc3\xa9", "é"),
        ] {
            for name in names.split(' ') {
                assert_eq!(from_dos(stored, Some(name)), text.as_bytes(), "{name}");
            }
        }
        for name in ["", "cp1", "utf-16", "iso-2022-jp", "klingon"] {
            assert!(name.parse::<NameEncoding>().is_err(), "{name}");
        }
    }
}
