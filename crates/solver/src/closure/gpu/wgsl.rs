//! Statements and expressions of WGSL. Nothing that a user has named reaches them: nodes go by their numbers.

use tangentflow_formula::{Binary, Exact, Graph, Id, Monomial, Node, Symbol, Unary};

use crate::Precision;
use crate::closure::slots::Slot;

/// The generated part of a kernel.
#[derive(Default)]
pub struct Body {
    /// The points in each thread, or none if the workgroup walks along its line.
    held: Option<usize>,
    text: String,
    /// The nodes whose `sum_…` it gathers, each with the statement that stores that.
    sums: Vec<(Id, String)>,
    /// For one member and one adjoint: the lines that it transforms, and the reals that it moves.
    pub lines: usize,
    pub reals: usize,
}

impl Body {
    pub fn new(held: Option<usize>) -> Self {
        Self { held, ..Self::default() }
    }

    pub fn once(&mut self, statement: &str) {
        self.text.extend(statement.lines().flat_map(|line| ["    ", line, "\n"]));
    }

    /// For each of a thread's points, whose number stands in place of `$`.
    pub fn each(&mut self, statement: &str) {
        (0..self.held.unwrap_or(1)).for_each(|point| self.once(&statement.replace('$', &point.to_string())));
    }

    /// An array of an `entry` for each of those points.
    pub fn array(&self, entry: &str) -> String {
        let entries: Vec<String> =
            (0..self.held.unwrap_or(1)).map(|point| entry.replace('$', &point.to_string())).collect();
        format!("array<complex, HELD>({})", entries.join(", "))
    }

    /// Declares `sum_{id}`, which is stored for each of the first `lines` lines if the `condition` holds.
    pub fn gather(&mut self, id: Id, cell: Slot, lines: usize, condition: &str) {
        self.sums.push((
            id,
            format!(
                "    if {condition} {{ store_sum(place, {}, {lines}u, sum_{id}); }}\n",
                place("cell", cell)
            ),
        ));
    }

    pub fn append(&mut self, next: Self) {
        self.text += &next.text;
        self.sums.extend(next.sums);
        (self.lines, self.reals) = (self.lines + next.lines, self.reals + next.reals);
    }

    pub fn is_empty(&self) -> bool {
        self.text.is_empty()
    }

    pub fn source(&self) -> String {
        let declarations: String =
            self.sums.iter().map(|(id, _)| format!("    var sum_{id} = ZERO;\n")).collect();
        let stores: String = self.sums.iter().map(|(_, store)| store.as_str()).collect();
        match self.held {
            None if !self.is_empty() => {
                format!(
                    "{declarations}    for (place.lane = thread; place.lane < GRID; place.lane += LANES) {{\n{}    }}\n{stores}",
                    self.text
                )
            }
            _ => format!("{declarations}{}{stores}", self.text),
        }
    }
}

/// The index of a `slot` of this `kind`: "slot", "plane" or "cell".
pub fn place(kind: &str, slot: Slot) -> String {
    match (slot.is_adjoint, kind) {
        (true, _) => format!("own_{kind}(place, {}u)", slot.index),
        (false, "cell") => format!("shared_cell(place, {}u)", slot.index),
        (false, _) => format!("{}u", slot.index),
    }
}

/// A shader with a number beyond its precision would not compile.
pub fn literal(value: f64, precision: Precision) -> String {
    let largest = if precision == Precision::F32 { f32::MAX.into() } else { f64::MAX };
    format!("real({:e})", value.clamp(-largest, largest))
}

/// The `symbol` at the wavenumber `k`, times `scale`, and over i if it is imaginary.
pub fn symbol(symbol: &Symbol, scale: f64, precision: Precision) -> String {
    let monomial = |&(monomial, Exact(factor)): &(Monomial, Exact)| {
        let square = if monomial.laplacian < 0 { " * (ONE / squared(k))" } else { " * squared(k)" };
        literal(scale * factor * monomial.sign(), precision)
            + &square.repeat(monomial.laplacian.unsigned_abs() as usize)
            + &" * real(k.x)".repeat(monomial.x as usize)
            + if monomial.has_y { " * real(k.y)" } else { "" }
    };
    let sum = symbol.0.iter().map(monomial).collect::<Vec<String>>().join(" + ");
    let is_wrong_at_mean =
        symbol.0.iter().any(|(monomial, _)| monomial.x == 0 && !monomial.has_y && !monomial.keeps_mean);
    match is_wrong_at_mean {
        true => format!("select({sum}, {}, dot(k, k) == 0)", literal(scale * symbol.at_mean(), precision)),
        false => format!("({sum})"),
    }
}

/// The value of a `node` that is arithmetic, given the `value` of each operand.
pub fn arithmetic(node: &Node, value: &mut dyn FnMut(Id) -> String) -> String {
    const ONE: Id = Graph::ONE;
    match *node {
        Node::Broadcast(a) => value(a),
        Node::Product(a, b) => format!("{} * {}", value(a), value(b)),
        Node::Sum(ref terms) if terms.is_empty() => "ZERO".into(),
        Node::Sum(ref terms) => {
            let term = |&term: &(Id, Id)| match term {
                (ONE, lone) | (lone, ONE) => value(lone),
                (coefficient, operand) => format!("{} * {}", value(coefficient), value(operand)),
            };
            terms.iter().map(term).collect::<Vec<String>>().join(" + ")
        }
        Node::Unary(function, a) => format!("{}({})", unary(function), value(a)),
        Node::Binary(function, a, b) => format!("{}({}, {})", binary(function), value(a), value(b)),
        _ => unreachable!("{node:?} is not arithmetic"),
    }
}

/// Whether any node needs the longer part of closure/functions.wgsl.
pub fn is_transcendental(graph: &Graph) -> bool {
    use Unary::{Abs, Floor, Reciprocal, ReciprocalOrZero, Sign, Sqrt, Step};
    (0..graph.size()).any(|id| match graph[id] {
        Node::Unary(function, _) => {
            ![Sqrt, Abs, Floor, Sign, Step, Reciprocal, ReciprocalOrZero].contains(&function)
        }
        Node::Binary(function, ..) => ![Binary::Min, Binary::Max].contains(&function),
        Node::Network(..) => true,
        _ => false,
    })
}

/// As closure/functions.wgsl names it.
fn unary(function: Unary) -> &'static str {
    match function {
        Unary::Sin => "sine",
        Unary::Cos => "cosine",
        Unary::Tan => "tangent",
        Unary::Asin => "arc_sine",
        Unary::Acos => "arc_cosine",
        Unary::Atan => "arc_tangent",
        Unary::Sinh => "hyperbolic_sine",
        Unary::Cosh => "hyperbolic_cosine",
        Unary::Tanh => "hyperbolic_tangent",
        Unary::Exp => "exponential",
        Unary::Log => "logarithm",
        Unary::Log10 => "decimal_logarithm",
        Unary::Sqrt => "sqrt",
        Unary::Abs => "abs",
        Unary::Floor => "floor",
        Unary::Sign => "signum",
        Unary::Step => "unit_step",
        Unary::Reciprocal => "ONE / ",
        Unary::ReciprocalOrZero => "reciprocal_or_zero",
    }
}

fn binary(function: Binary) -> &'static str {
    match function {
        Binary::Min => "minimum",
        Binary::Max => "maximum",
        Binary::Atan2 => "angle",
        Binary::Power => "power",
    }
}
