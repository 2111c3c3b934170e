//! The paper's eddy viscosity:
//!
//! ```text
//! F = ν(s) ∇w,   ν(s) = (η³ √s + ν₀) φ(min(s / s_max, 1)),   s = |∇w|²,   η = L/k_c
//! ```

use super::points::{Cubics, Fields, Local, Lookup, Points};
use super::term::{Coefficients, Flux, Guess, Names, Options, Pointwise, Setting, Term};
use crate::closure::basis::Basis;
use crate::closure::table::CELLS;
use crate::spectral::lanes::{Lanes, Real};

/// About the constant φ that is found in two-dimensional turbulence.
pub const LEITH_CONSTANT: f64 = 1e-3;

/// ν / φ = η³ √s + ν₀, and the s beyond which φ is constant.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ansatz {
    pub width_cubed: f64,
    pub nu0: f64,
    pub s_max: f64,
}

pub struct EddyViscosity {
    pub ansatz: Ansatz,
    pub basis: Basis,
    /// The ansatz on the kernels' box.
    scaled: Ansatz,
    setting: Setting,
    options: Options,
}

impl Ansatz {
    pub fn of(setting: &Setting) -> Self {
        Self { width_cubed: setting.eta().powi(3), nu0: setting.nu0, s_max: setting.s_max }
    }

    /// ν / φ
    pub fn scale(&self, s: f64) -> f64 {
        self.width_cubed * s.sqrt() + self.nu0
    }
}

impl EddyViscosity {
    pub const NAMES: Names = Names {
        name: "eddy_viscosity",
        symbol: ["phi", "φ"],
        variable: Some("sigma"),
        constants: &["eta", "nu0", "s_max"],
        equation: "div(nu grad omega), nu = (eta^3 sqrt(s) + nu0) phi(sigma), sigma = min(s/s_max, 1), s = |grad omega|^2; phi is the polynomial through its Chebyshev points",
    };

    pub fn new(setting: &Setting, options: Options) -> Self {
        let ansatz =
            Ansatz { width_cubed: options.width.unwrap_or(setting.eta()).powi(3), ..Ansatz::of(setting) };
        let radius = setting.physics.radius();
        let scaled = Ansatz {
            width_cubed: ansatz.width_cubed / radius.powi(3),
            nu0: ansatz.nu0 / radius.powi(2),
            s_max: ansatz.s_max * radius.powi(2),
        };
        let basis = Basis::new(options.points.unwrap_or(2).max(2), setting.sobolev, options.bounds);
        Self { ansatz, basis, scaled, setting: *setting, options }
    }

    /// Looks φ up at each point, and keeps s there. Its slow root is left for a loop with other work to overlap.
    #[inline(always)]
    fn look_up<V: Lanes>(&self, table: &Cubics<V::Real>, points: &mut Points<V>, lookup: &mut Lookup<V>) {
        let length = points.piece.length();
        let [wx, wy] = points.piece.fields([0, 1]);
        let (density, tiny) =
            (wx[0].constant(CELLS as f64 / self.scaled.s_max), wx[0].constant(V::Real::TINY));
        for point in 0..length {
            let s = wx[point].mul_add(wx[point], wy[point].mul_add(wy[point], tiny));
            lookup.place(point, s * density);
            lookup.kept[point][0] = s;
        }
        lookup.fetch(table, length);
    }

    #[inline(always)]
    fn scale<V: Lanes>(&self, root: V) -> V {
        root.mul_add(root.constant(self.scaled.width_cubed), root.constant(self.scaled.nu0))
    }
}

impl Term for EddyViscosity {
    fn names(&self) -> Names {
        Self::NAMES
    }

    fn points(&self) -> &[f64] {
        &self.basis.points
    }

    fn constants(&self) -> Vec<f64> {
        vec![self.options.width.unwrap_or(self.setting.eta()), self.ansatz.nu0, self.ansatz.s_max]
    }

    fn guess(&self) -> Guess {
        Guess::Calibrated(vec![self.typical(); self.points().len()])
    }

    /// Smaller where ν₀ outweighs η³√s, for gradients of about half the cutoff's wavenumber.
    fn typical(&self) -> f64 {
        let root = self.setting.vorticity * std::f64::consts::PI / self.setting.eta();
        LEITH_CONSTANT * (1.0 - self.ansatz.nu0 / self.ansatz.scale(root * root))
    }

    fn bounds(&self, _: usize) -> [f64; 2] {
        self.options.bounds_or(f64::NEG_INFINITY)
    }

    fn riesz(&self, derivative: &[f64]) -> Vec<f64> {
        self.basis.riesz(derivative)
    }

    fn freedom(&self) -> usize {
        self.points().len().div_ceil(2)
    }

    fn flux(&self) -> Option<Flux> {
        let Ansatz { width_cubed, nu0, s_max } = self.scaled;
        Some(Flux {
            fields: Fields::Gradient,
            is_tabulated: true,
            shader: include_str!("../../../shaders/closure/terms/eddy_viscosity.wgsl"),
            constants: vec![
                ("WIDTH_CUBED", width_cubed),
                ("NU_0", nu0),
                ("CELLS_PER_S", CELLS as f64 / s_max),
            ],
        })
    }

    fn load(&self, values: &[f64], coefficients: &mut Coefficients) {
        coefficients.tables.push(self.basis.table(values));
    }

    fn pull_back(&self, values: &[f64], sensitivity: &[f64]) -> Vec<f64> {
        self.basis.pull_back(values, sensitivity)
    }
}

impl Pointwise for EddyViscosity {
    #[inline(always)]
    fn add_flux<V: Lanes>(&self, table: &Cubics<V::Real>, points: &mut Points<V>, lookup: &mut Lookup<V>) {
        self.look_up(table, points, lookup);
        points.add_flux::<false>(
            #[inline(always)]
            |point, Local { gradient: [wx, wy], .. }, [x, y]| {
                let nu = self.scale(lookup.kept[point][0].sqrt()) * lookup.value(point).0;
                [nu.mul_add(wx, x), nu.mul_add(wy, y)]
            },
        );
    }

    /// With q = g·∇w, the derivatives of g·F are 2ν′ q ∇w + ν g for ∇w, and (η³√s + ν₀) q for φ.
    #[inline(always)]
    fn add_transpose<V: Lanes>(
        &self,
        table: &Cubics<V::Real>,
        points: &mut Points<V>,
        lookup: &mut Lookup<V>,
        weight: V,
        moments: &mut [Cubics<f64>],
    ) {
        self.look_up(table, points, lookup);
        let length = points.piece.length();
        for point in 0..length {
            let (root, (phi, slope)) = (lookup.kept[point][0].sqrt(), lookup.value(point));
            let scale = self.scale(root);
            // 1/√s is huge at s = 0, but it only ever multiplies q∇w, which is of order s.
            let through_root = phi * root.constant(self.scaled.width_cubed) / root;
            let twice_slope =
                (scale * slope).mul_add(root.constant(2.0 * CELLS as f64 / self.scaled.s_max), through_root);
            lookup.kept[point] = [weight * scale, scale * phi, twice_slope];
        }
        for (number, moments) in moments.iter_mut().enumerate() {
            points.add_transpose::<false>(
                number,
                #[inline(always)]
                |point, Local { gradient: [wx, wy], .. }, [gx, gy], so_far| {
                    let ([scale, nu, slope], q, [x, y]) =
                        (lookup.kept[point], gx.mul_add(wx, gy * wy), so_far.gradient);
                    lookup.set_derivative(point, scale * q);
                    Local {
                        gradient: [
                            (slope * q).mul_add(wx, nu.mul_add(gx, x)),
                            (slope * q).mul_add(wy, nu.mul_add(gy, y)),
                        ],
                        ..so_far
                    }
                },
            );
            lookup.scatter(moments, length);
        }
    }
}
