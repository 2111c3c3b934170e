//! A few grid points, as a term's CPU kernel sees them.
//!
//! Since −u·∇w = ∂x(ψ w_y) − ∂y(ψ w_x), advection is a flux too, to which each term adds its own.

use std::ops::Range;

use crate::closure::table::CELLS;
use crate::spectral::complex::Complex;
use crate::spectral::lanes::{Lanes, Real};

pub type Cubics<T> = [[T; 4]; CELLS + 1];

/// The most vectors in a piece: few enough that the work space leaves the first-level cache to the lines.
pub const PIECE: usize = 18;

/// The real fields that a stage takes to the grid. Two always come back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fields {
    /// u and v, which is enough without a flux (Basdevant's form).
    Velocity = 2,
    /// w_x, w_y and ψ.
    Gradient = 3,
    /// Those, and the strain rate's two components, −2ψ_xy and ψ_yy − ψ_xx.
    Strain = 5,
}

/// The grid values of one piece of every line.
pub struct Piece<'a, V> {
    pub lines: &'a mut [Complex<V>],
    pub stride: usize,
    pub range: Range<usize>,
}

/// The fields at one vector of points, or derivatives with respect to them.
#[derive(Clone, Copy)]
pub struct Local<V> {
    pub gradient: [V; 2],
    /// Only for a term that asks for it.
    pub strain: [V; 2],
}

/// What the terms have added so far: the flux, or an adjoint's derivative for each of the [`Fields`].
pub type Sums<V> = [[V; PIECE]; 5];

/// A piece, during one term's turn.
pub struct Points<'a, 'b, V> {
    pub piece: &'a mut Piece<'b, V>,
    /// One for each adjoint, and at least one.
    pub sums: &'a mut [Sums<V>],
    pub fields: Fields,
    pub is_first: bool,
    pub is_last: bool,
}

/// Work space for a term. Table lookups are scalar, so they get loops of their own.
pub struct Lookup<V> {
    /// The cell of each point, biased so that its bits are the index.
    cells: [V; PIECE],
    fractions: [V; PIECE],
    /// Four numbers for each point, point after point.
    quadruples: [[V; 4]; PIECE],
    /// For the term's own use.
    pub kept: [[V; 3]; PIECE],
}

impl Fields {
    pub fn count(self) -> usize {
        self as usize
    }

    /// The lines of a stage with this many `adjoints`.
    pub fn lines(self, adjoints: usize) -> usize {
        2 * adjoints + self.count().max(adjoints * (self.count() - 2))
    }

    /// The line that holds an adjoint's derivative for a `field`. The first two start as the adjoint's
    /// own fields. The others overwrite the state's where they can, which keeps a block of long rows
    /// within the second-level cache.
    #[inline(always)]
    pub fn line_of(self, number: usize, field: usize, adjoints: usize) -> usize {
        let Some(extra) = field.checked_sub(2) else { return self.count() + 2 * number + field };
        let place = number * (self.count() - 2) + extra;
        if place < self.count() { place } else { 2 * adjoints + place }
    }
}

impl<V: Lanes> Piece<'_, V> {
    #[inline(always)]
    pub fn length(&self) -> usize {
        (2 * self.range.len()).min(PIECE)
    }

    #[inline(always)]
    pub fn fields<const COUNT: usize>(&mut self, lines: [usize; COUNT]) -> [&mut [V]; COUNT] {
        let length = self.length();
        let ranges =
            lines.map(|line| line * self.stride + self.range.start..line * self.stride + self.range.end);
        self.lines
            .get_disjoint_mut(ranges)
            .expect("the lines differ")
            .map(|line| &mut Complex::parts(line)[..length])
    }

    /// Those of [`Fields::Gradient`], then the `more` lines, then with `STRAIN` the strain rate's.
    #[inline(always)]
    #[allow(clippy::type_complexity)]
    fn state<const STRAIN: bool>(
        &mut self,
        more: Option<[usize; 2]>,
    ) -> ([&mut [V]; 3], [&mut [V]; 2], [&mut [V]; 2]) {
        match (STRAIN, more) {
            (false, None) => (self.fields([0, 1, 2]), [&mut [], &mut []], [&mut [], &mut []]),
            (false, Some([x, y])) => {
                let [wx, wy, psi, x, y] = self.fields([0, 1, 2, x, y]);
                ([wx, wy, psi], [x, y], [&mut [], &mut []])
            }
            (true, None) => {
                let [wx, wy, psi, a, b] = self.fields([0, 1, 2, 3, 4]);
                ([wx, wy, psi], [&mut [], &mut []], [a, b])
            }
            (true, Some([x, y])) => {
                let [wx, wy, psi, x, y, a, b] = self.fields([0, 1, 2, x, y, 3, 4]);
                ([wx, wy, psi], [x, y], [a, b])
            }
        }
    }
}

impl<V: Lanes> Points<'_, '_, V> {
    /// `add` takes a point's number, its fields and the flux so far, and returns the new flux. The
    /// last term's replaces the first two fields.
    #[inline(always)]
    pub fn add_flux<const STRAIN: bool>(&mut self, mut add: impl FnMut(usize, Local<V>, [V; 2]) -> [V; 2]) {
        let (length, sums) = (self.piece.length(), &mut self.sums[0]);
        let ([wx, wy, psi], _, [a, b]) = self.piece.state::<STRAIN>(None);
        for point in 0..length {
            let gradient = [wx[point], wy[point]];
            let local = Local { gradient, strain: if STRAIN { [a[point], b[point]] } else { gradient } };
            let so_far = match self.is_first {
                true => [psi[point] * gradient[1], -(psi[point] * gradient[0])],
                false => [sums[0][point], sums[1][point]],
            };
            let flux = add(point, local, so_far);
            if self.is_last {
                [wx[point], wy[point]] = flux;
            } else {
                [sums[0][point], sums[1][point]] = flux;
            }
        }
    }

    /// The same for adjoint `number`. `add` also takes g = ∇ρ, and adds to the derivatives of g·F.
    #[inline(always)]
    pub fn add_transpose<const STRAIN: bool>(
        &mut self,
        number: usize,
        mut add: impl FnMut(usize, Local<V>, [V; 2], Local<V>) -> Local<V>,
    ) {
        let own = [0, 1].map(|field| self.fields.line_of(number, field, self.sums.len()));
        let (length, sums) = (self.piece.length(), &mut self.sums[number]);
        let ([wx, wy, psi], [gx, gy], [a, b]) = self.piece.state::<STRAIN>(Some(own));
        for point in 0..length {
            let (gradient, g) = ([wx[point], wy[point]], [gx[point], gy[point]]);
            let local = Local { gradient, strain: if STRAIN { [a[point], b[point]] } else { gradient } };
            let mut so_far = Local {
                gradient: [sums[0][point], sums[1][point]],
                strain: [sums[3][point], sums[4][point]],
            };
            if self.is_first {
                so_far.gradient = [-(psi[point] * g[1]), psi[point] * g[0]];
                sums[2][point] = g[0].mul_sub(gradient[1], g[1] * gradient[0]);
            }
            let total = add(point, local, g, so_far);
            if STRAIN {
                [sums[3][point], sums[4][point]] = total.strain;
            }
            if self.is_last {
                [gx[point], gy[point]] = total.gradient;
            } else {
                [sums[0][point], sums[1][point]] = total.gradient;
            }
        }
    }
}

impl<V: Lanes> Lookup<V> {
    pub fn new(zero: V) -> Self {
        Self {
            cells: [zero; PIECE],
            fractions: [zero; PIECE],
            quadruples: [[zero; 4]; PIECE],
            kept: [[zero; 3]; PIECE],
        }
    }

    /// Places a point at a `position` in the table, counted in cells.
    #[inline(always)]
    pub fn place(&mut self, point: usize, position: V) {
        let position = position.min(position.constant(CELLS as f64));
        self.cells[point] = position.floor() + position.constant(V::Real::INDEX_BIAS);
        self.fractions[point] = position - position.floor();
    }

    /// Fetches the cubics of the first `length` points.
    #[inline(always)]
    pub fn fetch(&mut self, table: &Cubics<V::Real>, length: usize) {
        let cubics = V::reals_mut(self.quadruples.as_flattened_mut()).as_chunks_mut::<4>().0;
        for (cubics, cells) in
            cubics.chunks_exact_mut(V::COUNT).zip(V::reals(&self.cells[..length]).chunks_exact(V::COUNT))
        {
            for lane in 0..V::COUNT {
                cubics[lane] = table[cells[lane].bits() & CELLS];
            }
        }
    }

    /// The table's value at a point that has been fetched, and its slope per cell.
    #[inline(always)]
    pub fn value(&self, point: usize) -> (V, V) {
        let ([a, b, c, d], t) = (by_number(self.quadruples[point]), self.fractions[point]);
        (d.mul_add(t, c).mul_add(t, b).mul_add(t, a), (d * t.constant(3.0)).mul_add(t, c + c).mul_add(t, b))
    }

    /// Sets the derivative with respect to the table's value at a point. This overwrites its cubic.
    #[inline(always)]
    pub fn set_derivative(&mut self, point: usize, term: V) {
        let t = self.fractions[point];
        self.quadruples[point] = by_point([term, term * t, term * t * t, term * t * t * t]);
    }

    /// The transpose of the lookup: adds the first `length` points' derivatives to their cells.
    #[inline(always)]
    pub fn scatter(&self, moments: &mut Cubics<f64>, length: usize) {
        let terms = V::reals(self.quadruples.as_flattened()).as_chunks::<4>().0;
        for (terms, cells) in
            terms.chunks_exact(V::COUNT).zip(V::reals(&self.cells[..length]).chunks_exact(V::COUNT))
        {
            for lane in 0..V::COUNT {
                let (sums, [a, b, c, d]) = (&mut moments[cells[lane].bits() & CELLS], terms[lane]);
                *sums = [sums[0] + a.wide(), sums[1] + b.wide(), sums[2] + c.wide(), sums[3] + d.wide()];
            }
        }
    }
}

/// From four numbers for each point to one vector of each number.
#[inline(always)]
fn by_number<V: Lanes>([a, b, c, d]: [V; 4]) -> [V; 4] {
    let ((even_low, odd_low), (even_high, odd_high)) = (a.deinterleave(b), c.deinterleave(d));
    let ((first, third), (second, fourth)) =
        (even_low.deinterleave(even_high), odd_low.deinterleave(odd_high));
    [first, second, third, fourth]
}

/// The inverse of `by_number`.
#[inline(always)]
fn by_point<V: Lanes>([first, second, third, fourth]: [V; 4]) -> [V; 4] {
    // A square's transposition is its own inverse, and that one has the cheaper shuffles.
    if V::COUNT == 4 {
        return by_number([first, second, third, fourth]);
    }
    let ((even_low, even_high), (odd_low, odd_high)) = (first.interleave(third), second.interleave(fourth));
    let ((a, b), (c, d)) = (even_low.interleave(odd_low), even_high.interleave(odd_high));
    [a, b, c, d]
}
