//! Git's globs, as gitignore(5) describes them. They match bytes, have no braces, and only `**`
//! matches a slash.

use std::ops::RangeInclusive;

use super::syntax::{Class, SLASH, Symbol, Token, skip};

/// `None` if `text` is malformed, which to git means that it matches nothing.
pub fn parse(mut text: &[u8]) -> Option<Vec<Token>> {
    let (text, mut tokens) = (&mut text, Vec::new());
    let within_component = || Class::all_but(vec![SLASH..=SLASH]);
    let mut starts_component = true;
    while let Some(&byte) = text.split_off_first() {
        let token = match byte {
            b'*' => {
                let more_stars = std::iter::from_fn(|| skip(text, b'*').then_some(())).count();
                match starts_component && more_stars > 0 {
                    true if text.is_empty() => Token::Run(Class::ANY),
                    true if skip(text, b'/') => Token::any_directories(),
                    _ => Token::Run(within_component()),
                }
            }
            b'?' => Token::Class(within_component()),
            b'[' => Token::Class(class(text)?),
            b'\\' => Token::Symbol((*text.split_off_first()?).into()),
            _ => Token::Symbol(byte.into()),
        };
        starts_component = matches!(token, Token::Symbol(SLASH) | Token::Alternatives(_));
        tokens.push(token);
    }
    Some(tokens)
}

fn class(text: &mut &[u8]) -> Option<Class> {
    let is_negated = skip(text, b'!') || skip(text, b'^');
    let member = |text: &mut &[u8]| {
        skip(text, b'\\');
        text.split_off_first().copied()
    };
    let (mut members, mut is_first) = ([false; 256], true);
    while std::mem::take(&mut is_first) || !skip(text, b']') {
        if let Some(name) = class_name(text) {
            let is_member = named_class(name)?;
            (0..=127).for_each(|byte: u8| members[usize::from(byte)] |= is_member(&byte));
            continue;
        }
        let first = member(text)?;
        members[usize::from(first)] = true;
        if !text.starts_with(b"-]") && skip(text, b'-') {
            (first..=member(text)?).for_each(|byte| members[usize::from(byte)] = true);
        }
    }
    let mut refused: Vec<RangeInclusive<Symbol>> = Vec::new();
    for byte in (0..256).filter(|&byte| byte == SLASH || members[byte as usize] == is_negated) {
        let run = refused.pop_if(|run| run.end() + 1 == byte);
        refused.push(run.map_or(byte, |run| *run.start())..=byte);
    }
    Some(Class::all_but(refused))
}

/// Removes `[:name:]` from the start of `text`, if it is there.
fn class_name<'a>(text: &mut &'a [u8]) -> Option<&'a [u8]> {
    let rest = text.strip_prefix(b"[:")?;
    let end = memchr::memchr(b']', rest)?;
    let name = rest[..end].strip_suffix(b":")?;
    *text = &rest[end + 1..];
    Some(name)
}

fn named_class(name: &[u8]) -> Option<fn(&u8) -> bool> {
    Some(match name {
        b"alnum" => u8::is_ascii_alphanumeric,
        b"alpha" => u8::is_ascii_alphabetic,
        b"blank" => |byte| b" \t".contains(byte),
        b"cntrl" => u8::is_ascii_control,
        b"digit" => u8::is_ascii_digit,
        b"graph" => u8::is_ascii_graphic,
        b"lower" => u8::is_ascii_lowercase,
        b"print" => |byte| (b' '..=b'~').contains(byte),
        b"punct" => u8::is_ascii_punctuation,
        b"space" => |byte| b" \t\n\r".contains(byte),
        b"upper" => u8::is_ascii_uppercase,
        b"xdigit" => u8::is_ascii_hexdigit,
        _ => return None,
    })
}
