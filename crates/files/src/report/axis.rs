//! The range and the ticks of an axis.

/// Maps values to [0, 1].
pub struct Scale {
    is_log: bool,
    /// Logarithms, on a logarithmic axis.
    ends: [f64; 2],
    /// Each tick's value and text; a minor tick has none.
    pub ticks: Vec<(f64, String)>,
    /// The power of ten by which the ticks' texts are to be multiplied.
    exponent: i32,
}

fn power_of_ten(exponent: i32) -> String {
    let raised = |symbol: char| {
        "⁰¹²³⁴⁵⁶⁷⁸⁹"
            .chars()
            .nth(symbol.to_digit(10).map_or(usize::MAX, |digit| digit as usize))
            .unwrap_or('⁻')
    };
    format!("10{}", exponent.to_string().chars().map(raised).collect::<String>())
}

/// Round values between the `ends`, and the power of ten taken out of their texts.
fn even_ticks([low, high]: [f64; 2], finest: f64) -> (Vec<(f64, String)>, i32) {
    let rough = ((high - low) / 6.5).max(finest);
    let decade = 10_f64.powf(rough.log10().floor());
    let step = [1.0, 2.0, 5.0]
        .into_iter()
        .map(|factor| factor * decade)
        .find(|&step| step >= rough)
        .unwrap_or(10.0 * decade);
    let magnitude = low.abs().max(high.abs()).log10().floor() as i32;
    let exponent = if (-2..=4).contains(&magnitude) { 0 } else { magnitude };
    let decimals = (exponent - (step.log10() + 1e-9).floor() as i32).max(0) as usize;
    let tick = |index: i64| {
        let value = index as f64 * step;
        (value, format!("{:.decimals$}", value / 10_f64.powi(exponent)).replace('-', "−"))
    };
    (((low / step - 1e-9).ceil() as i64..=(high / step + 1e-9).floor() as i64).map(tick).collect(), exponent)
}

fn decade_ticks([low, high]: [f64; 2]) -> Vec<(f64, String)> {
    let (span, mut ticks) = (high - low, Vec::new());
    let stride = (span / 8.0).ceil() as i32;
    for decade in low.floor() as i32..=high.ceil() as i32 {
        for factor in 1..if span < 8.0 { 10 } else { 2 } {
            let value = f64::from(factor) * 10_f64.powi(decade);
            let text = match factor {
                1 | 2 | 5 if span < 2.5 && low > -3.0 && high < 4.0 => {
                    format!("{value:.*}", (-decade).max(0) as usize)
                }
                1 if decade % stride == 0 => power_of_ten(decade),
                2 | 5 if span < 2.0 => format!("{factor}·{}", power_of_ten(decade)),
                _ => String::new(),
            };
            ticks.extend((low - 1e-9..=high + 1e-9).contains(&value.log10()).then_some((value, text)));
        }
    }
    ticks
}

impl Scale {
    /// Covers `values`, with a `margin` that is a share of their range.
    pub fn covering(values: impl Iterator<Item = f64>, is_log: bool, margin: f64) -> Self {
        let (mut low, mut high, mut is_whole) = (f64::INFINITY, f64::NEG_INFINITY, true);
        for value in values {
            let place = if is_log { value.log10() } else { value };
            (low, high, is_whole) = (low.min(place), high.max(place), is_whole && value.fract() == 0.0);
        }
        if low > high {
            (low, high) = (0.0, 1.0);
        }
        // A constant, or round-off about one, is drawn as a flat line.
        let size = if is_log { 1.0 } else { low.abs().max(high.abs()) };
        let padding = if high - low > 1e-5 * size + 1e-100 {
            margin * (high - low)
        } else if size > 1e-100 {
            0.01 * size
        } else {
            1.0
        };
        let ends = [low - padding, high + padding];
        let (ticks, exponent) = match is_log {
            true if ends[1] - ends[0] > 0.9 => (decade_ticks(ends), 0),
            true => even_ticks(ends.map(|end| 10_f64.powf(end)), 0.0),
            false => even_ticks(ends, f64::from(is_whole && high - low >= 1.0)),
        };
        Self { is_log, ends, ticks, exponent }
    }

    pub fn place(&self, value: f64) -> f64 {
        (if self.is_log { value.log10() } else { value } - self.ends[0]) / (self.ends[1] - self.ends[0])
    }

    /// The axis's label, with the power of ten that its ticks leave out.
    pub fn caption(&self, label: &str) -> String {
        if self.exponent == 0 {
            label.into()
        } else {
            format!("{label}  (×{})", power_of_ten(self.exponent))
        }
    }
}
