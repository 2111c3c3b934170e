//! Sizes beyond which input is refused before anything is allocated. docs/commands.md lists them.

pub const SMALLEST_GRID: usize = 16;
pub const LARGEST_GRID: usize = 16_384;
/// Time steps in one window or one spin-up.
pub const STEPS: usize = 10_000_000;
pub const ROD_POINTS: usize = 1_000_001;
pub const CONTROL_POINTS: usize = 1024;
pub const CONSTRAINTS: usize = 64;
pub const SENSORS: usize = 32;
pub const WINDOWS: usize = 10_000;
pub const ITERATIONS: usize = 1_000_000;
pub const THREADS: usize = 4096;
pub const EXPRESSION_DEPTH: usize = 200;
pub const FORMULA_BYTES: usize = 64 << 10;
/// Numbers, names and operators in a formula.
pub const FORMULA_OPERATIONS: usize = 4000;
pub const FORMULA_NODES: usize = 20_000;
pub const FORMULA_PARAMETERS: usize = 256;
/// In all of a closure's networks together.
pub const NETWORK_WEIGHTS: usize = 1_000_000;
/// The hidden layers of a network, the units in one, and its inputs or its outputs.
pub const NETWORK_DEPTH: usize = 16;
pub const NETWORK_WIDTH: usize = 1024;
pub const NETWORK_ENDS: usize = 64;
/// The highest derivative.
pub const FORMULA_ORDER: usize = 32;
/// Fields that are transformed in one stage, and its visits to the grid.
pub const FORMULA_TRANSFORMS: usize = 256;
pub const FORMULA_ROUNDS: usize = 16;
pub const CONFIGURATION_BYTES: u64 = 1 << 20;
pub const CLOSURE_BYTES: u64 = 64 << 20;
pub const TABLE_BYTES: u64 = 1 << 30;
/// For the formats that are read whole: .npy, .npz and MAT v5.
pub const ARRAY_BYTES: u64 = 8 << 30;
/// Every number in a configuration must also be finite in f32.
pub const MAGNITUDE: f64 = 1e30;

pub fn size_text(bytes: u64) -> String {
    indicatif::BinaryBytes(bytes).to_string()
}
