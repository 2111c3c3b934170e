//! What a configuration says of the fields that it names.

use std::path::PathBuf;

/// What the values in a file are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    Vorticity,
    Velocity,
    Streamfunction,
}

/// What the fields are wanted for, which decides what an axis of unknown meaning may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Forcing,
    State,
    /// Unrelated states, in any order.
    Samples,
    Series {
        has_interval: bool,
    },
}

/// Where fields are to be found.
#[derive(Clone, Debug)]
pub struct FieldSource {
    pub files: Vec<PathBuf>,
    /// None, one, or those of u and v.
    pub variables: Vec<String>,
    pub quantity: Option<Quantity>,
    /// The order of the array's indices, such as "xy" or "tyx".
    pub axes: Option<String>,
    /// For other dimensions, by name in lower case: a value of the coordinate, or else a position.
    pub select: Vec<(String, f64)>,
    /// Which of several snapshots; negative counts from the end.
    pub index: Option<i64>,
    /// A factor for the values.
    pub scale: f64,
    /// The seconds in the flow's unit of time, for times that have a unit.
    pub time_unit: f64,
    /// The side of the box that they should cover.
    pub length: f64,
    /// The velocity along x that the flow has besides what its vorticity gives.
    pub mean_flow: f64,
    pub purpose: Purpose,
    /// Whether the flow's state is a potential vorticity, and the layers that each snapshot holds.
    pub is_potential: bool,
    pub layers: usize,
}
