//! Minimisation under state constraints, for any PDE.
//!
//! Implement [`Problem`]: a forward solve, an adjoint solve and a Riesz map. [`minimize`] then
//! supplies the projection, the retraction and the line search, and [`kappa_test`] checks the
//! adjoint.
//!
//! ```
//! use tangentflow::Result;
//! use tangentflow::optimize::*;
//!
//! /// The point of the unit circle nearest to (3, 4).
//! struct Circle;
//!
//! impl Problem for Circle {
//!     fn evaluate(&mut self, x: &[f64]) -> Result<Values> {
//!         Ok(Values {
//!             objective: (x[0] - 3.0).powi(2) + (x[1] - 4.0).powi(2),
//!             constraints: vec![x[0] * x[0] + x[1] * x[1]],
//!         })
//!     }
//!     fn differentiate(&mut self, x: &[f64]) -> Result<Derivatives> {
//!         Ok(Derivatives {
//!             objective: Derivative(vec![2.0 * (x[0] - 3.0), 2.0 * (x[1] - 4.0)]),
//!             constraints: vec![Derivative(vec![2.0 * x[0], 2.0 * x[1]])],
//!         })
//!     }
//!     fn riesz(&self, derivative: &Derivative) -> Gradient {
//!         Gradient(derivative.0.clone())
//!     }
//! }
//!
//! let settings = Settings::new(vec![Constraint::Equals(1.0)]);
//! let state = minimize(&mut Circle, &settings, vec![1.0, 0.0], |_| Ok(()))?;
//! assert!((state.control()[0] - 0.6).abs() < 1e-6);
//! assert!((state.latest().multipliers[0] - 4.0).abs() < 1e-6);
//! # Ok::<(), tangentflow::Error>(())
//! ```

pub use tangentflow_optimize::*;
