//! The functions that act point by point.

use serde::Serialize;

pub const CONSTANTS: [(&str, f64); 3] =
    [("pi", std::f64::consts::PI), ("π", std::f64::consts::PI), ("e", std::f64::consts::E)];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Unary {
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Exp,
    Log,
    Log10,
    Sqrt,
    Abs,
    Floor,
    Sign,
    Step,
    Reciprocal,
    /// 1/x, and 0 at 0: this gives a root the slope zero there.
    ReciprocalOrZero,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Binary {
    Min,
    Max,
    Atan2,
    Power,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
}

/// Any of them, as it stands in a text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Function {
    Negate,
    #[serde(untagged)]
    Arithmetic(Arithmetic),
    #[serde(untagged)]
    Unary(Unary),
    #[serde(untagged)]
    Binary(Binary),
}

pub const FUNCTIONS: [(&str, Function); 21] = [
    ("sin", Function::Unary(Unary::Sin)),
    ("cos", Function::Unary(Unary::Cos)),
    ("tan", Function::Unary(Unary::Tan)),
    ("asin", Function::Unary(Unary::Asin)),
    ("acos", Function::Unary(Unary::Acos)),
    ("atan", Function::Unary(Unary::Atan)),
    ("sinh", Function::Unary(Unary::Sinh)),
    ("cosh", Function::Unary(Unary::Cosh)),
    ("tanh", Function::Unary(Unary::Tanh)),
    ("exp", Function::Unary(Unary::Exp)),
    ("log", Function::Unary(Unary::Log)),
    ("ln", Function::Unary(Unary::Log)),
    ("log10", Function::Unary(Unary::Log10)),
    ("sqrt", Function::Unary(Unary::Sqrt)),
    ("abs", Function::Unary(Unary::Abs)),
    ("floor", Function::Unary(Unary::Floor)),
    ("sign", Function::Unary(Unary::Sign)),
    ("step", Function::Unary(Unary::Step)),
    ("min", Function::Binary(Binary::Min)),
    ("max", Function::Binary(Binary::Max)),
    ("atan2", Function::Binary(Binary::Atan2)),
];

pub fn find<T: Copy>(table: &[(&str, T)], name: &str) -> Option<T> {
    table.iter().find(|(known, _)| *known == name).map(|(_, value)| *value)
}

impl Unary {
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Self::Sin => x.sin(),
            Self::Cos => x.cos(),
            Self::Tan => x.tan(),
            Self::Asin => x.asin(),
            Self::Acos => x.acos(),
            Self::Atan => x.atan(),
            Self::Sinh => x.sinh(),
            Self::Cosh => x.cosh(),
            Self::Tanh => x.tanh(),
            Self::Exp => x.exp(),
            Self::Log => x.ln(),
            Self::Log10 => x.log10(),
            Self::Sqrt => x.sqrt(),
            Self::Abs => x.abs(),
            Self::Floor => x.floor(),
            Self::Sign | Self::ReciprocalOrZero if x == 0.0 => 0.0,
            Self::Sign => x.signum(),
            Self::Step if x.is_nan() => x,
            Self::Step => f64::from(x >= 0.0),
            Self::Reciprocal | Self::ReciprocalOrZero => x.recip(),
        }
    }
}

impl Binary {
    /// `min` and `max` pass a NaN on, where f64's own would hide it.
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Min if a < b || a.is_nan() => a,
            Self::Max if a > b || a.is_nan() => a,
            Self::Min | Self::Max => b,
            Self::Atan2 => a.atan2(b),
            Self::Power => a.powf(b),
        }
    }
}

impl Function {
    pub fn arguments(self) -> usize {
        match self {
            Self::Negate | Self::Unary(_) => 1,
            Self::Arithmetic(_) | Self::Binary(_) => 2,
        }
    }

    /// Takes its `last` argument, and any earlier one from the top of the `stack`.
    pub fn apply(self, stack: &mut Vec<f64>, last: f64) -> f64 {
        let mut first = || stack.pop().unwrap_or(f64::NAN);
        match self {
            Self::Negate => -last,
            Self::Unary(function) => function.apply(last),
            Self::Binary(function) => function.apply(first(), last),
            Self::Arithmetic(Arithmetic::Add) => first() + last,
            Self::Arithmetic(Arithmetic::Subtract) => first() - last,
            Self::Arithmetic(Arithmetic::Multiply) => first() * last,
            Self::Arithmetic(Arithmetic::Divide) => first() / last,
        }
    }
}
