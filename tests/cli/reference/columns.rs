//! `docs/format-blocks.md`, "Columns".

use std::collections::{BTreeMap, VecDeque};

use super::Result;
use super::fields::Fields;
use super::variants::{Variant, record};

/// Given a stream's method, coded bytes and original length.
type DecodeStream = fn(u8, &[u8], usize) -> Result<Vec<u8>>;

pub fn block(input: &mut Fields, len: usize, decode: DecodeStream) -> Result<Vec<u8>> {
    if len == 0 {
        return Ok(Vec::new());
    }
    let (mut places, mut end) = (Vec::new(), 0);
    for _ in 0..input.number_to(len.div_ceil(4096) as u64, "the count of tables")? {
        let gap = input.number_to(len as u64, "a gap")? as usize;
        let length = input.number_to(len as u64, "a table's length")? as usize;
        end += gap + length;
        require!(
            length > 0 && end <= len,
            "a table is empty or passes the end"
        );
        places.push((gap, length));
    }
    let mut table = Table {
        input,
        decode,
        keys: BTreeMap::new(),
        text_left: 0,
        prefix: &[],
    };
    let in_tables: usize = places.iter().map(|(_, length)| length).sum();
    let mut others = table.stream(len - in_tables, true)?.into_iter();
    let mut block = Vec::new();
    for (gap, length) in places {
        block.extend(others.by_ref().take(gap));
        block.extend(table.read(length)?);
    }
    block.extend(others);
    Ok(block)
}

struct Table<'a, 'coded> {
    input: &'a mut Fields<'coded>,
    decode: DecodeStream,
    /// The integers of the columns so far that have any.
    keys: BTreeMap<u8, Vec<u64>>,
    text_left: u64,
    prefix: &'coded [u8],
}

/// Each with its column's prefix.
type Values = Vec<Vec<u8>>;

impl Table<'_, '_> {
    fn read(&mut self, len: usize) -> Result<Vec<u8>> {
        self.keys.clear();
        self.text_left = 2 * len as u64;
        let (mut columns, mut values_left) = (BTreeMap::new(), len.min(1 << 22) as u64);
        for _ in 0..=self.input.u8()? {
            let number = self.input.u8()?;
            self.prefix = self.input.string(u64::MAX, "a prefix")?;
            let n = self.input.number_to(values_left, "the count of values")?;
            values_left -= n;
            let (values, integers) = self.list(n as usize, 3)?;
            self.keys
                .extend(integers.map(|integers| (number, integers)));
            require!(
                columns.insert(number, VecDeque::from(values)).is_none(),
                "two columns have the number {number}"
            );
        }
        let mut table = Vec::new();
        for number in columns
            .remove(&0)
            .ok_or("there are no rows")?
            .into_iter()
            .flatten()
        {
            let value = columns.get_mut(&number).and_then(VecDeque::pop_front);
            table.extend(value.ok_or("a row asks for a value that is not there")?);
            require!(table.len() <= len, "a table is too long");
        }
        require!(
            columns.values().all(VecDeque::is_empty),
            "values are left over"
        );
        require!(table.len() == len, "a table is too short");
        Ok(table)
    }

    fn list(&mut self, n: usize, highest_kind: u8) -> Result<(Values, Option<Vec<u64>>)> {
        let kind = self.input.u8()?;
        require!(
            n > 0 && kind <= highest_kind,
            "a list of {n} values has kind {kind}"
        );
        record(Variant::List(kind));
        let mut values = Vec::new();
        match kind {
            0 => {
                let total = self.input.number_to(self.text_left, "a list's text")? as usize;
                let text = self.stream(total + n, false)?;
                let lines = text.strip_suffix(b"\n").ok_or("a line has no end")?;
                for line in lines.split(|&byte| byte == b'\n') {
                    values.push(self.stored(line)?);
                }
                require!(values.len() == n, "a list has the wrong number of lines");
                Ok((values, None))
            }
            1 => {
                let lengths = self.sequence(n)?;
                let total: u128 = lengths.iter().map(|&length| u128::from(length)).sum();
                require!(total <= self.text_left.into(), "there is too much text");
                let text = self.stream(total as usize, false)?;
                let mut text = Fields::new(&text);
                for length in lengths {
                    values.push(self.stored(text.take(length)?)?);
                }
                Ok((values, None))
            }
            2 => self.numbers(n),
            _ => {
                let size = self.input.number_to(n as u64, "a dictionary's size")?;
                let (entries, indexes) = (self.list(size as usize, 2)?.0, self.sequence(n)?);
                for &index in &indexes {
                    require!(index < size, "an index passes the end of its dictionary");
                    values.push(entries[index as usize].clone());
                }
                Ok((values, Some(indexes)))
            }
        }
    }

    fn stored(&mut self, value: &[u8]) -> Result<Vec<u8>> {
        let value = [self.prefix, value].concat();
        self.text_left =
            (self.text_left.checked_sub(value.len() as u64)).ok_or("there is too much text")?;
        Ok(value)
    }

    fn numbers(&mut self, n: usize) -> Result<(Values, Option<Vec<u64>>)> {
        let (head, body) = (
            self.input.string(32, "a head")?,
            self.input.string(32, "a body")?,
        );
        let optional = usize::from(self.input.u8()?);
        let runs = body.split(|&byte| byte != b'0').map(<[u8]>::len);
        let runs: Vec<_> = runs.filter(|&places| places > 0).collect();
        require!(
            body.starts_with(b"0") && runs.iter().sum::<usize>() <= 18,
            "a body is malformed"
        );
        require!(
            optional <= runs[1..].last().copied().unwrap_or(0),
            "too many places are optional"
        );

        if optional > 0 {
            record(Variant::OptionalPlaces);
        }

        let mut exceptions = BTreeMap::new();
        let count = self.input.number_to(n as u64, "the count of exceptions")? as usize;
        if count > 0 {
            record(Variant::Exceptions);
            let places = self.places(count, n)?;
            exceptions.extend(places.into_iter().zip(self.list(count, 1)?.0));
        }
        let (integers, mut values) = (self.sequence(n)?, Vec::new());
        for (place, &integer) in integers.iter().enumerate() {
            values.push(match exceptions.remove(&place) {
                Some(exception) => exception,
                None => self.stored(&[head, &spell(body, optional, integer as i64)].concat())?,
            });
        }
        Ok((values, Some(integers)))
    }

    fn sequence(&mut self, n: usize) -> Result<Vec<u64>> {
        let form = self.input.u8()?;
        let (predictor, key_count) = (form & 3, form >> 2 & 3);
        let is_known = matches!((predictor, key_count), (0, 0) | (1 | 2, 0..=2) | (3, 1));
        require!(is_known && form < 32, "unknown form {form}");
        record(Variant::Predictor(predictor, key_count));
        let mut keys = [vec![0; n], vec![0; n]];
        for key in &mut keys[..key_count.into()] {
            let column = self.keys.get(&self.input.u8()?).filter(|it| it.len() == n);
            *key = column.ok_or("a key is not there")?.clone();
        }
        let base = self.input.number()?;
        let mut residuals = vec![0; n];
        if form & 16 == 0 {
            residuals = self.layers(n, 1)?;
        } else {
            record(Variant::SparseResiduals);
            let count = self.input.number_to(n as u64, "the count of residuals")? as usize;
            for (place, residual) in self
                .places(count, n)?
                .into_iter()
                .zip(self.layers(count, 1)?)
            {
                residuals[place] = residual.wrapping_add(1);
            }
        }

        const G: u64 = 0x9E37_79B9_7F4A_7C15;
        let bits = (1..16).find(|&bits| 1 << bits >= n).unwrap_or(16);
        let (mut previous, mut recent) = (BTreeMap::new(), BTreeMap::new());
        let (mut last, mut greatest, mut integers) = (0u64, 0u64, Vec::new());
        for (i, r) in residuals.into_iter().enumerate() {
            let context = keys[0][i]
                .wrapping_add(keys[1][i].wrapping_mul(G))
                .wrapping_mul(G)
                >> (64 - bits);
            let step = if r % 2 == 0 {
                r / 2
            } else {
                (r / 2 + 1).wrapping_neg()
            };
            let list: &mut Vec<u64> = recent.entry(context).or_insert(vec![0, 1, 2, 3]);
            let y = match (predictor, r) {
                (0, _) => r,
                (1, _) => previous.get(&context).unwrap_or(&last).wrapping_add(step),
                (2, 0..=3) => list[r as usize],
                (2, 4) => greatest.wrapping_add(1),
                (2, _) => r - 5,
                _ => keys[0][i].wrapping_add(step),
            };
            list.retain(|&other| other != y);
            list.insert(0, y);
            list.truncate(4);
            previous.insert(context, y);
            (last, greatest) = (y, greatest.max(y));
            integers.push(y.wrapping_add(base));
        }
        Ok(integers)
    }

    fn places(&mut self, count: usize, n: usize) -> Result<Vec<usize>> {
        let (mut places, mut next) = (Vec::new(), 0);
        for gap in self.layers(count, 1)? {
            require!(gap < (n - next) as u64, "a place passes the end");
            places.push(next + gap as usize);
            next += gap as usize + 1;
        }
        Ok(places)
    }

    fn layers(&mut self, n: usize, layer: usize) -> Result<Vec<u64>> {
        if n == 0 {
            return Ok(Vec::new());
        }
        require!(layer <= 11, "there are too many layers");
        let bytes = self.stream(n, false)?;
        let going_on = bytes.iter().filter(|&&byte| byte >= 192).count();
        let mut higher = self.layers(going_on, layer + 1)?.into_iter();
        let join = |byte: u8| match byte {
            ..192 => u64::from(byte),
            _ => higher
                .next()
                .unwrap()
                .wrapping_mul(64)
                .wrapping_add(byte.into()),
        };
        Ok(bytes.into_iter().map(join).collect())
    }

    fn stream(&mut self, len: usize, is_other_bytes: bool) -> Result<Vec<u8>> {
        if len == 0 {
            return Ok(Vec::new());
        }
        let method = self.input.u8()?;
        require!(
            method != 5 && (is_other_bytes || method != 4 && method != 6),
            "a stream has method {method}"
        );
        (self.decode)(method, self.input.string(u64::MAX, "a stream")?, len)
    }
}

fn spell(body: &[u8], optional: usize, integer: i64) -> Vec<u8> {
    let places: Vec<usize> = (0..body.len()).filter(|&at| body[at] == b'0').collect();
    let digits = format!("{:01$}", integer.unsigned_abs(), places.len());
    let (surplus, placed) = digits.as_bytes().split_at(digits.len() - places.len());
    let mut text = body.to_vec();
    for (&at, &digit) in places.iter().zip(placed) {
        text[at] = digit;
    }
    let end = places[places.len() - 1] + 1;
    let mut start = end;
    while end - start < optional && text[start - 1] == b'0' {
        start -= 1;
    }
    while start < end && body[start - 1] != b'0' {
        start -= 1;
    }
    text.drain(start..end);
    let sign: &[u8] = if integer < 0 { b"-" } else { b"" };
    [sign, surplus, &text].concat()
}
