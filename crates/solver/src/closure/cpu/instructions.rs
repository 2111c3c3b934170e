//! The instructions of a round's pointwise work, each of which runs over many vectors.

use tangentflow_formula::{Binary, Id, Lookup, Unary};

/// The most vectors that an instruction takes at a time. The temporaries must leave the first-level cache to the rows.
pub const RUN: usize = 32;
/// The most products and lone operands in one sum.
pub const PRODUCTS: usize = 3;
pub const SINGLES: usize = 2;

/// Where a run of vectors is: an offset into the shared rows, an adjoint's own rows, or the temporaries.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Place {
    pub area: usize,
    pub offset: usize,
}

#[derive(Clone, Debug)]
pub enum Operation {
    /// constant + Σ coefficient · a · b + Σ coefficient · a. The products' operands come first.
    Sum {
        constant: Option<Id>,
        products: usize,
        coefficients: Vec<Id>,
    },
    /// Two sums at once. Each rotation takes a, b, x and y and four coefficients, and adds c₁ax + c₂by and
    /// c₃ay + c₄bx. After those may come a, x and y with two coefficients, for c₁ax and c₂ay.
    Vector {
        rotations: usize,
        coefficients: Vec<Option<Id>>,
    },
    Unary(Unary),
    Binary(Binary),
    /// Gives each point's cell, its place in that, the value and the argument's root, and then perhaps the slope and
    /// the root's reciprocal. The divider is idle while a table is read, so those two cost next to nothing.
    LookUp(Lookup),
    /// Takes the cells, the places in them and the weights, or their two factors, for the derivative with this number.
    Scatter(usize),
    /// The network with this number.
    Network(usize),
    /// Its transpose, which also gathers for any derivative with the second number.
    Pullback(usize, Option<usize>),
    /// Adds its operand or the product of its two, times a coefficient, to the sum with this number.
    Total(usize, Id),
}

#[derive(Clone, Debug)]
pub struct Instruction<T = Place> {
    pub operation: Operation,
    pub operands: Vec<T>,
    pub results: Vec<T>,
}

/// A node's value, or beyond the graph's nodes one that only the instructions have.
pub type Value = usize;
