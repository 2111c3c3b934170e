//! The flow's own fields and its advection, as values.

use std::f64::consts::TAU;

use crate::background::Stratification;
use crate::graph::{Multiplier, Node};
use crate::symbol::{Exact, Monomial};
use crate::value::{Builder, Value};

/// The box and the grid.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Domain {
    pub grid: usize,
    /// k_c, and the radius of the modes that are evolved.
    pub cutoff: usize,
    pub modes: usize,
    pub length: f64,
    pub filter_width: f64,
}

/// Ways to write u·∇q, which agree wherever the product is free of aliasing. Each shares other fields and
/// other transforms with a closure.
#[derive(Clone, Copy, Debug)]
pub enum Advection {
    /// (∂xx − ∂yy)(uv) + ∂xy(v² − u²) + J(χ, Sχ)
    Basdevant,
    /// ∂x(χ q_y) − ∂y(χ q_x), where ∇²χ = ω.
    StreamFunction,
    /// ∂x(uq) + ∂y(vq)
    Flux,
}

pub struct Flow {
    pub builder: Builder,
    pub domain: Domain,
    pub stratification: Stratification,
    pub advection: Advection,
}

impl Flow {
    /// The graph works on a box of side 2π, so each derivative brings a factor 2π/L.
    pub fn apply(&mut self, operator: Monomial, value: &Value) -> Value {
        let order = operator.x + i32::from(operator.has_y) + 2 * operator.laplacian;
        self.builder.apply(operator, value).times((TAU / self.domain.length).powi(order))
    }

    pub fn given(&mut self, node: Node) -> Value {
        let id = self.builder.graph.add(node);
        self.builder.of_modes(id)
    }

    pub fn potential_vorticity(&mut self, layer: usize) -> Value {
        self.given(Node::State(layer))
    }

    /// Σ weight · q over the layers.
    fn mixed(&mut self, weights: [f64; 2]) -> Value {
        (0..self.stratification.layers()).fold(Value::default(), |sum, layer| {
            let part = self.potential_vorticity(layer).times(weights[layer]);
            self.builder.add(sum, &part)
        })
    }

    pub fn vorticity(&mut self, layer: usize) -> Value {
        if self.stratification.deformation_radius.is_none() {
            return self.potential_vorticity(layer);
        }
        let (barotropic, baroclinic) = self.stratification.inversion(layer);
        let screening = Multiplier::Screening(Exact(self.stratification.screening(self.domain.length)));
        let [barotropic, baroclinic] = [barotropic, baroclinic].map(|weights| self.mixed(weights));
        let screened = self.builder.filtered(screening, &baroclinic);
        // With a node of its own, it is one term in each of the many operators that read it.
        let sum = self.builder.add(barotropic, &screened);
        let (scale, node) = self.builder.factored_modes(&sum);
        self.builder.scaled(&self.builder.of_modes(node), scale)
    }

    fn stream_function(&mut self, layer: usize) -> Value {
        let vorticity = self.vorticity(layer);
        self.apply(Monomial::INVERSE_LAPLACIAN, &vorticity)
    }

    /// (u, v) = (−χ_y, χ_x)
    pub fn velocity(&mut self, layer: usize) -> [Value; 2] {
        let stream_function = self.stream_function(layer);
        let [along_x, along_y] = self.gradient(&stream_function);
        [along_y.times(-1.0), along_x]
    }

    pub fn gradient(&mut self, value: &Value) -> [Value; 2] {
        [Monomial::DX, Monomial::DY].map(|operator| self.apply(operator, value))
    }

    fn divergence(&mut self, [x, y]: [Value; 2]) -> Value {
        let (first, second) = (self.apply(Monomial::DX, &x), self.apply(Monomial::DY, &y));
        self.builder.add(first, &second)
    }

    pub fn difference_of_products(&mut self, first: [&Value; 2], second: [&Value; 2]) -> Value {
        let [first, second] = [first, second].map(|[a, b]| self.builder.multiply(a, b));
        self.builder.add(first, &second.times(-1.0))
    }

    /// ∂x(u f) + ∂y(v f)
    pub fn advected(&mut self, layer: usize, value: &Value) -> Value {
        let flux = self.velocity(layer).map(|component| self.builder.multiply(&component, value));
        self.divergence(flux)
    }

    /// u·∇q
    pub fn self_advection(&mut self, layer: usize) -> Value {
        let carried = self.potential_vorticity(layer);
        match self.advection {
            Advection::Flux => self.advected(layer, &carried),
            Advection::StreamFunction => {
                let stream_function = self.stream_function(layer);
                let [x, y] =
                    self.gradient(&carried).map(|slope| self.builder.multiply(&stream_function, &slope));
                self.divergence([y, x.times(-1.0)])
            }
            Advection::Basdevant => {
                let [u, v] = self.velocity(layer);
                let shear = self.builder.multiply(&u, &v);
                let [x, y] = self.gradient(&shear);
                let from_shear = self.divergence([x, y.times(-1.0)]);
                let stretch = self.difference_of_products([&v, &v], [&u, &u]);
                let [along_x, _] = self.gradient(&stretch);
                let from_stretch = self.apply(Monomial::DY, &along_x);
                let relative = self.builder.add(from_shear, &from_stretch);
                let other = self.stratification.layers() - 1 - layer;
                if other == layer {
                    return relative;
                }
                let [other_u, other_v] = self.velocity(other);
                let coupling = self.difference_of_products([&u, &other_v], [&v, &other_u]);
                self.builder.add(relative, &coupling.times(self.stratification.stretching(layer)[other]))
            }
        }
    }
}
