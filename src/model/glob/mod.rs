//! Matching a path against many globs in one pass.
//!
//! The globs form a trie that is run as a nondeterministic automaton. Globs that start alike share
//! states, so a step costs only as much as the globs that can still match. The `globset` and `ignore`
//! crates are not used: they match bytes where a user means characters, differ from git over braces
//! and classes, and need a pass for each directory above a path.

pub mod git;
mod syntax;
#[cfg(test)]
mod tests;

use std::cell::RefCell;

use foldhash::HashMap;

use syntax::{Class, SLASH, Symbol, Token, next_symbol};
pub use syntax::{is_special, literal, parse};

type StateId = u32;

/// Where globs start that match from the start of a path.
const AT_START: StateId = 0;
/// Where globs start that match from the start of any component.
const AT_COMPONENT: StateId = 1;

/// Where in a path a match may begin.
#[derive(Clone, Copy)]
pub enum Anchor {
    Start,
    AnyComponent,
}

/// What a state has besides edges for single symbols. Most states have none of it.
#[derive(Default)]
struct Branches {
    /// States that are active whenever this one is.
    implied: Vec<StateId>,
    classes: Vec<(Class, StateId)>,
    /// The numbers of the globs that end here.
    accepted: Vec<usize>,
}

/// Numbered globs.
pub struct GlobSet {
    /// Whether a symbol is a byte, and not a character.
    matches_bytes: bool,
    states: Vec<Option<Box<Branches>>>,
    symbol_edges: HashMap<(StateId, Symbol), StateId>,
    /// Lets globs share what follows a token that is not a single symbol.
    token_edges: HashMap<(StateId, Token), StateId>,
}

impl Default for GlobSet {
    fn default() -> Self {
        Self {
            matches_bytes: false,
            states: vec![None, None],
            symbol_edges: HashMap::default(),
            token_edges: HashMap::default(),
        }
    }
}

impl GlobSet {
    /// A set for the globs of [`git`].
    pub fn of_bytes() -> Self {
        Self {
            matches_bytes: true,
            ..Self::default()
        }
    }

    pub fn insert(&mut self, tokens: &[Token], anchor: Anchor, number: usize) {
        let start = match anchor {
            Anchor::Start => AT_START,
            Anchor::AnyComponent => AT_COMPONENT,
        };
        let end = self.extend(start, tokens);
        self.branches(end).accepted.push(number);
    }

    fn extend(&mut self, start: StateId, tokens: &[Token]) -> StateId {
        let step = |from, token| self.state_after(from, token);
        tokens.iter().fold(start, step)
    }

    fn state_after(&mut self, from: StateId, token: &Token) -> StateId {
        let fresh = self.states.len() as StateId;
        let state = *match token {
            Token::Symbol(symbol) => self.symbol_edges.entry((from, *symbol)).or_insert(fresh),
            _ => (self.token_edges.entry((from, token.clone()))).or_insert(fresh),
        };
        if state != fresh {
            return state;
        }
        self.states.push(None);
        match token {
            Token::Symbol(_) => {}
            Token::Class(class) => self.branches(from).classes.push((class.clone(), state)),
            Token::Run(class) => {
                self.branches(from).implied.push(state);
                self.branches(state).classes.push((class.clone(), state));
            }
            Token::Alternatives(alternatives) => {
                for alternative in alternatives {
                    let end = self.extend(from, alternative);
                    self.branches(end).implied.push(state);
                }
            }
        }
        state
    }

    fn branches(&mut self, state: StateId) -> &mut Branches {
        self.states[state as usize].get_or_insert_default()
    }

    /// Calls `found` with the length of `path`, or of a directory above it, and the number of a
    /// glob that matches that much, until it returns true. Returns whether it did.
    pub fn any_match(&self, path: &[u8], found: impl FnMut(usize, usize) -> bool) -> bool {
        thread_local!(static ACTIVE: RefCell<ActiveStates> = RefCell::default());
        let is_empty = self.states.len() == 2;
        !is_empty && ACTIVE.with_borrow_mut(|active| self.run(path, active, found))
    }

    fn run(
        &self,
        path: &[u8],
        active: &mut ActiveStates,
        mut found: impl FnMut(usize, usize) -> bool,
    ) -> bool {
        active.start(self.states.len());
        active.add(AT_START);
        active.add(AT_COMPONENT);
        let mut rest = path;
        loop {
            if active.next.is_empty() {
                rest = &rest[memchr::memchr(b'/', rest).unwrap_or(rest.len())..];
            }
            self.add_implied(active);
            active.advance();
            let len = path.len() - rest.len();
            let symbol = if self.matches_bytes {
                rest.split_off_first().map(|&byte| byte.into())
            } else {
                next_symbol(&mut rest)
            };
            let ends_component = matches!(symbol, None | Some(SLASH));
            for index in 0..active.current.len() {
                let state = active.current[index];
                if ends_component
                    && let Some(branches) = &self.states[state as usize]
                    && branches.accepted.iter().any(|&number| found(len, number))
                {
                    return true;
                }
                if let Some(symbol) = symbol {
                    self.follow_edges(state, symbol, active);
                }
            }
            match symbol {
                None => return false,
                Some(SLASH) => active.add(AT_COMPONENT),
                Some(_) => {}
            }
        }
    }

    fn follow_edges(&self, state: StateId, symbol: Symbol, active: &mut ActiveStates) {
        if let Some(&next) = self.symbol_edges.get(&(state, symbol)) {
            active.add(next);
        }
        if let Some(branches) = &self.states[state as usize] {
            for (class, next) in &branches.classes {
                if class.contains(symbol) {
                    active.add(*next);
                }
            }
        }
    }

    fn add_implied(&self, active: &mut ActiveStates) {
        let mut index = 0;
        while let Some(&state) = active.next.get(index) {
            if let Some(branches) = &self.states[state as usize] {
                branches.implied.iter().for_each(|&next| active.add(next));
            }
            index += 1;
        }
    }
}

/// The states before and after a symbol. Each thread keeps one, so matching allocates nothing.
#[derive(Default)]
struct ActiveStates {
    current: Vec<StateId>,
    next: Vec<StateId>,
    /// For each state, the step in which it last joined `next`. Steps only ever count up, so
    /// nothing needs clearing between paths or between sets.
    joined_at: Vec<u64>,
    step: u64,
}

impl ActiveStates {
    fn start(&mut self, states: usize) {
        self.joined_at.resize(states.max(self.joined_at.len()), 0);
        self.advance();
    }

    fn advance(&mut self) {
        std::mem::swap(&mut self.current, &mut self.next);
        self.next.clear();
        self.step += 1;
    }

    fn add(&mut self, state: StateId) {
        if std::mem::replace(&mut self.joined_at[state as usize], self.step) != self.step {
            self.next.push(state);
        }
    }
}
