//! Arrays as plain bytes: the type of an element, and a block of them in memory.

use std::ops::Range;

use ndarray::{ArrayD, ArrayViewD, Axis, IxDyn, ShapeBuilder, Slice};

use crate::io::field::variable::{Attempt, Numbers, Part, Reader, Variable};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Float,
    Signed,
    Unsigned,
    /// Two floats.
    Complex,
}

#[derive(Clone, Copy, Debug)]
pub struct Element {
    pub kind: Kind,
    pub bytes: usize,
    pub is_big_endian: bool,
}

pub struct Dense {
    bytes: Vec<u8>,
    start: usize,
    shape: Vec<usize>,
    element: Element,
    is_fortran: bool,
}

/// The variables of a file that is read whole, each with its parts.
#[derive(Default)]
pub struct InMemory(pub Vec<Vec<Dense>>);

impl Element {
    pub fn new(kind: Kind, bytes: usize, is_big_endian: bool) -> Option<Self> {
        let sizes: &[usize] = match kind {
            Kind::Float => &[2, 4, 8],
            Kind::Complex => &[8, 16],
            Kind::Signed | Kind::Unsigned => &[1, 2, 4, 8],
        };
        sizes.contains(&bytes).then_some(Self { kind, bytes, is_big_endian })
    }

    /// From NumPy's notation, such as `<f8`, with the CF units of a date or a duration.
    pub fn of_numpy(name: &str) -> Attempt<(Self, Option<String>)> {
        let (code, unit) = name.trim_end_matches(']').split_once('[').unwrap_or((name, ""));
        let (kind, units) = match code.get(1..2) {
            Some("f") => (Some(Kind::Float), None),
            Some("c") => (Some(Kind::Complex), None),
            Some("i") => (Some(Kind::Signed), None),
            Some("u") => (Some(Kind::Unsigned), None),
            Some("m" | "M") => {
                let unit = [("m", "minutes"), ("M", "months")]
                    .iter()
                    .find(|own| own.0 == unit)
                    .map_or(unit, |own| own.1);
                (Some(Kind::Signed), Some(format!("{unit} since 1970-01-01")))
            }
            _ => (None, None),
        };
        let bytes = code.get(2..).and_then(|bytes| bytes.parse().ok());
        let element = kind.zip(bytes).and_then(|(kind, bytes)| Self::new(kind, bytes, code.starts_with('>')));
        Ok((element.ok_or_else(|| format!("its type, {name}, is not a number"))?, units))
    }

    pub fn numbers(self) -> Numbers {
        match self.kind {
            Kind::Float => Numbers::Real,
            Kind::Complex => Numbers::Complex,
            Kind::Signed | Kind::Unsigned => Numbers::Integer(self.bytes),
        }
    }

    pub fn decode(self, bytes: &[u8], part: Part) -> f64 {
        let width = if self.kind == Kind::Complex { self.bytes / 2 } else { self.bytes };
        let own = &bytes[part as usize * width..][..width];
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bits =
            if self.is_big_endian { own.iter().fold(0, append) } else { own.iter().rev().fold(0, append) };
        match (self.kind, width) {
            (Kind::Unsigned, _) => bits as f64,
            (Kind::Signed, _) => ((bits << (64 - 8 * width)) as i64 >> (64 - 8 * width)) as f64,
            (_, 2) => half::f16::from_bits(bits as u16).into(),
            (_, 4) => f32::from_bits(bits as u32).into(),
            _ => f64::from_bits(bits),
        }
    }
}

impl Dense {
    /// The elements begin at byte `start`.
    pub fn new(
        bytes: Vec<u8>,
        start: usize,
        shape: &[usize],
        element: Element,
        is_fortran: bool,
    ) -> Attempt<Self> {
        let size = shape.iter().try_fold(element.bytes, |size, &length| size.checked_mul(length));
        match size.is_some_and(|size| size <= bytes.len().saturating_sub(start)) {
            true => Ok(Self { bytes, start, shape: shape.to_vec(), element, is_fortran }),
            false => Err(format!("it is too short for its shape {shape:?}").into()),
        }
    }

    pub fn describe(&self, name: String) -> Variable {
        Variable { name, shape: self.shape.clone(), numbers: self.element.numbers(), ..Variable::default() }
    }

    pub fn read(&self, ranges: &[Range<usize>], part: Part) -> Attempt<ArrayD<f64>> {
        // An element's bytes are the quickest axis.
        let (mut shape, inner) = (self.shape.clone(), if self.is_fortran { 0 } else { ranges.len() });
        shape.insert(inner, self.element.bytes);
        let mut view =
            ArrayViewD::from_shape(IxDyn(&shape).set_f(self.is_fortran), &self.bytes[self.start..])?;
        for (axis, range) in (0..shape.len()).filter(|&axis| axis != inner).zip(ranges) {
            view.slice_axis_inplace(Axis(axis), Slice::from(range.clone()));
        }
        Ok(view.map_axis(Axis(inner), |bytes| {
            bytes.as_slice().map_or(f64::NAN, |bytes| self.element.decode(bytes, part))
        }))
    }
}

impl Reader for InMemory {
    fn read(&self, number: usize, ranges: &[Range<usize>], part: Part) -> Attempt<ArrayD<f64>> {
        match &self.0[number][..] {
            [interleaved] => interleaved.read(ranges, part),
            parts => parts.get(part as usize).ok_or("it holds no numbers")?.read(ranges, Part::Real),
        }
    }
}
