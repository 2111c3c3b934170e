//! MAT v5 to v7. A variable that is not understood is stepped over by its length.

use super::compression::Codec;
use super::dense::{Dense, Element, InMemory, Kind};
use crate::io::field::variable::{Attempt, Contents, Numbers, Part, Variable};

const MATRIX: usize = 14;
const COMPRESSED: usize = 15;
const DEEPEST: usize = 16;

/// A run of tagged elements.
#[derive(Clone, Copy)]
struct Elements<'a> {
    rest: &'a [u8],
    is_big_endian: bool,
}

type Found = Vec<(Variable, Vec<Dense>)>;

impl<'a> Elements<'a> {
    fn word(&self, bytes: &[u8]) -> usize {
        Element { kind: Kind::Unsigned, bytes: 4, is_big_endian: self.is_big_endian }
            .decode(bytes, Part::Real) as usize
    }

    /// The next element's type and bytes.
    fn next(&mut self) -> Attempt<(usize, &'a [u8])> {
        const SHORT: &str = "it ends in the middle of a variable";
        let tag = self.rest.get(..8).ok_or(SHORT)?;
        // Up to four bytes share their tag's eight.
        let (kind, start, length) = match self.word(tag) {
            word if word >> 16 > 0 => (word & 0xffff, 4, word >> 16),
            word => (word, 8, self.word(&tag[4..])),
        };
        let bytes = self.rest.get(start..start + length).ok_or(SHORT)?;
        let end = if kind == COMPRESSED { start + length } else { (start + length).next_multiple_of(8) };
        self.rest = self.rest.get(end..).unwrap_or_default();
        Ok((kind, bytes))
    }

    fn words(&mut self) -> Attempt<Vec<usize>> {
        let bytes = self.next()?.1;
        Ok(bytes.chunks_exact(4).map(|word| self.word(word)).collect())
    }

    /// MATLAB stores whole numbers in the smallest type that holds them, whatever their class.
    fn numbers(&mut self, shape: &[usize]) -> Attempt<Dense> {
        let (code, bytes) = self.next()?;
        let (kind, width) = match code {
            1 | 3 | 5 => (Kind::Signed, 1 << (code / 2)),
            2 | 4 | 6 => (Kind::Unsigned, 1 << (code / 2 - 1)),
            7 => (Kind::Float, 4),
            9 => (Kind::Float, 8),
            12 => (Kind::Signed, 8),
            13 => (Kind::Unsigned, 8),
            _ => return Err(format!("it has the unknown type {code}").into()),
        };
        Dense::new(
            bytes.to_vec(),
            0,
            shape,
            Element { kind, bytes: width, is_big_endian: self.is_big_endian },
            true,
        )
    }

    /// Adds the matrix in these elements, and all inside it. Inside another it has a `path` already.
    fn matrix(mut self, path: Option<&str>, found: &mut Found) -> Attempt<()> {
        if self.rest.is_empty() {
            return Ok(());
        }
        let flags = *self.words()?.first().ok_or("a variable has no class")?;
        // An object has no shape.
        let shape = if flags & 0xff == 17 { Vec::new() } else { self.words()? };
        let own = text(self.next()?.1);
        let name = path.map_or(own, str::to_string);
        let fault = match flags & 0xff {
            1 | 2 if name.matches('/').count() < DEEPEST => {
                return self.members(&name, flags & 0xff == 2, &shape, found);
            }
            class @ 6..=15 => {
                let is_complex = flags & 0x800 != 0;
                let parts = (0..=usize::from(is_complex))
                    .map(|_| self.numbers(&shape))
                    .collect::<Attempt<Vec<Dense>>>()?;
                let numbers = match class {
                    _ if is_complex => Numbers::Complex,
                    6 | 7 => Numbers::Real,
                    _ => Numbers::Integer(1 << ((class - 8) / 2)),
                };
                found.push((
                    Variable { numbers, is_nested: path.is_some(), ..parts[0].describe(name) },
                    parts,
                ));
                return Ok(());
            }
            4 => "it is text",
            5 => "it is sparse",
            _ => "it is an object",
        };
        found.extend((!name.is_empty()).then(|| (Variable::unusable(name, fault), Vec::new())));
        Ok(())
    }

    /// A field is `name/field`. Cells and the items of an array of structs are numbered from 1.
    fn members(mut self, name: &str, is_struct: bool, shape: &[usize], found: &mut Found) -> Attempt<()> {
        let mut fields = vec![String::new()];
        if is_struct {
            let width = self.words()?.first().map_or(1, |&width| width.max(1));
            fields = self.next()?.1.chunks(width).map(|field| format!("/{}", text(field))).collect();
        }
        let is_single = is_struct && shape.iter().all(|&length| length == 1);
        for (item, field) in (1..)
            .flat_map(|item| fields.iter().map(move |field| (item, field)))
            .take(self.rest.len() * fields.len().min(1))
        {
            if self.rest.is_empty() {
                break;
            }
            let path = if is_single { format!("{name}{field}") } else { format!("{name}/{item}{field}") };
            if let Err(fault) = (Self { rest: self.next()?.1, ..self }).matrix(Some(&path), found) {
                found.push((Variable::unusable(path, fault), Vec::new()));
            }
        }
        Ok(())
    }
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).into()
}

pub fn open(bytes: Vec<u8>) -> Attempt<Contents> {
    let rest = bytes.get(128..).ok_or("it ends in its header")?;
    let (mut elements, mut found) = (Elements { rest, is_big_endian: &bytes[126..128] == b"MI" }, Vec::new());
    while !elements.rest.is_empty() {
        let (mut kind, mut rest) = elements.next()?;
        let unpacked;
        if kind == COMPRESSED {
            unpacked = Codec::Zlib.decode(rest)?;
            (kind, rest) = Elements { rest: &unpacked, ..elements }.next()?;
        }
        if kind == MATRIX
            && let Err(fault) = (Elements { rest, ..elements }).matrix(None, &mut found)
        {
            found.push((Variable::unusable(format!("number {}", found.len() + 1), fault), Vec::new()));
        }
    }
    let (variables, parts) = found.into_iter().unzip();
    Ok(Contents::new(variables, Default::default(), InMemory(parts)))
}
