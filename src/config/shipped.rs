//! The published closures, each of which is a file in closures/.

/// A closure that comes with tangentflow.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ShippedClosure {
    /// For `closure.formula` and `score.baselines`.
    pub name: &'static str,
    /// Its name as a baseline whose first parameter is tuned.
    pub(crate) tuned_name: &'static str,
    /// The `[closure]` section of a configuration.
    pub text: &'static str,
}

impl ShippedClosure {
    /// In the order of their names.
    pub const ALL: &[Self] = include!(concat!(env!("OUT_DIR"), "/closures.rs"));

    /// In any letter case, and with spaces or hyphens for `_`.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|closure| closure.name == super::reader::plain_word(name))
    }

    pub(crate) fn names() -> Vec<&'static str> {
        Self::ALL.iter().map(|closure| closure.name).collect()
    }
}
