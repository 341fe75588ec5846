//! From the text of a glob to its tokens.

use std::ops::RangeInclusive;

/// A character, or above `char::MAX` a byte that is not part of one.
pub type Symbol = u32;

pub const SLASH: Symbol = b'/' as Symbol;

/// Braces nested more deeply are not a glob, which bounds the recursion here and in the automaton.
const MAX_NESTING: usize = 100;

/// Removes the first symbol of `text`.
pub fn next_symbol(text: &mut &[u8]) -> Option<Symbol> {
    let first = *text.first()?;
    let (symbol, len) = match bstr::decode_utf8(*text) {
        (Some(character), len) => (character.into(), len),
        (None, _) => (Symbol::from(char::MAX) + Symbol::from(first), 1),
    };
    *text = &text[len..];
    Some(symbol)
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Token {
    Symbol(Symbol),
    Class(Class),
    /// Any number of symbols of a class.
    Run(Class),
    Alternatives(Vec<Vec<Token>>),
}

impl Token {
    /// What `**/` stands for: nothing, or anything that ends in a slash.
    pub fn any_directories() -> Self {
        Self::Alternatives(vec![
            vec![],
            vec![Self::Run(Class::ANY), Self::Symbol(SLASH)],
        ])
    }
}

/// A set of symbols.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Class {
    is_negated: bool,
    ranges: Vec<RangeInclusive<Symbol>>,
}

impl Class {
    pub const ANY: Self = Self::all_but(Vec::new());

    pub const fn all_but(ranges: Vec<RangeInclusive<Symbol>>) -> Self {
        Self {
            is_negated: true,
            ranges,
        }
    }

    pub fn contains(&self, symbol: Symbol) -> bool {
        self.ranges.iter().any(|range| range.contains(&symbol)) != self.is_negated
    }
}

/// Whether `byte` can start something other than itself in a glob.
pub fn is_special(byte: &u8) -> bool {
    b"*?[{\\".contains(byte)
}

/// The tokens that match `text` and nothing else.
pub fn literal(mut text: &[u8]) -> Vec<Token> {
    std::iter::from_fn(|| next_symbol(&mut text).map(Token::Symbol)).collect()
}

/// `None` if `text` holds nothing special, or is malformed and so can only be a name.
pub fn parse(mut text: &[u8]) -> Option<Vec<Token>> {
    text.iter().find(|byte| is_special(byte))?;
    sequence(&mut text, 0)
}

/// Removes `byte` from the start of `text`, if it is there.
pub fn skip(text: &mut &[u8], byte: u8) -> bool {
    text.first() == Some(&byte) && text.split_off_first().is_some()
}

/// Reads to the end of the text or, within braces, of one alternative.
fn sequence(text: &mut &[u8], nesting: usize) -> Option<Vec<Token>> {
    let mut tokens = Vec::new();
    while !text.is_empty() && (nesting == 0 || !b",}".contains(&text[0])) {
        let starts_component = matches!(tokens.last(), None | Some(Token::Symbol(SLASH)));
        tokens.push(if starts_component && text.starts_with(b"**/") {
            while let Some(rest) = text.strip_prefix(b"**/") {
                *text = rest;
            }
            Token::any_directories()
        } else if skip(text, b'*') {
            while skip(text, b'*') {}
            Token::Run(Class::ANY)
        } else if skip(text, b'?') {
            Token::Class(Class::ANY)
        } else if skip(text, b'[') {
            Token::Class(class(text)?)
        } else if skip(text, b'{') {
            Token::Alternatives(alternatives(text, nesting + 1)?)
        } else {
            skip(text, b'\\');
            Token::Symbol(next_symbol(text)?)
        });
    }
    Some(tokens)
}

fn alternatives(text: &mut &[u8], nesting: usize) -> Option<Vec<Vec<Token>>> {
    if nesting > MAX_NESTING {
        return None;
    }
    let mut alternatives = Vec::new();
    loop {
        alternatives.push(sequence(text, nesting)?);
        if *text.split_off_first()? == b'}' {
            return Some(alternatives);
        }
    }
}

fn class(text: &mut &[u8]) -> Option<Class> {
    let is_negated = skip(text, b'!') || skip(text, b'^');
    let mut ranges = Vec::new();
    // As in the shell, a `]` that comes first and a `-` that comes last stand for themselves.
    while ranges.is_empty() || !skip(text, b']') {
        let first = next_symbol(text)?;
        let last = if !text.starts_with(b"-]") && skip(text, b'-') {
            next_symbol(text).filter(|&last| last >= first)?
        } else {
            first
        };
        ranges.push(first..=last);
    }
    Some(Class { is_negated, ranges })
}
