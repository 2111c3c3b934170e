//! The solvers against independent truth. These link the library, so its kernels are compiled once.

mod closure;
mod engines;
mod heat;
mod portability;
