//! Colours that readers with any colour vision can tell apart. Dashes tell them apart in grey.

use super::figure::{Curve, Role};

/// Okabe and Ito's palette.
const OWN: [&str; 6] = ["#0072b2", "#d55e00", "#cc79a7", "#e69f00", "#56b4e9", "#009e73"];
const BASELINES: [&str; 7] = ["#009e73", "#e69f00", "#cc79a7", "#777777", "#d55e00", "#56b4e9", "#882255"];
const DASHES: [&str; 5] = ["none", "7 3", "8 3 2 3", "2 2.5", "12 3"];

/// A curve's colour and dashes.
pub fn style(curve: &Curve) -> (&'static str, &'static str) {
    match (curve.role, curve.run) {
        (Role::Own(index), Some(run)) => (OWN[run % OWN.len()], DASHES[(run + 2 * index) % DASHES.len()]),
        (Role::Own(index), None) => (OWN[index % OWN.len()], DASHES[index % DASHES.len()]),
        (_, Some(run)) => (OWN[run % OWN.len()], DASHES[3]),
        (Role::Guide, None) => ("#999999", "1 3"),
        (Role::Truth, None) => ("#000000", DASHES[0]),
        (Role::Baseline(index), None) => {
            (BASELINES[index % BASELINES.len()], DASHES[[3, 1, 2, 4][index % 4]])
        }
    }
}

/// The colour at `place` in [0, 1]: blue through white to red, or viridis.
pub fn shade(is_diverging: bool, place: f64) -> [u8; 3] {
    let (red, green, blue) = if is_diverging {
        colorous::RED_BLUE.eval_continuous(1.0 - place)
    } else {
        colorous::VIRIDIS.eval_continuous(place)
    }
    .into_tuple();
    [red, green, blue]
}
