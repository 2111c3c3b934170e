//! No text makes the parser or the compiler panic or hang. `TANGENTFLOW_FUZZ_SECONDS` keeps it going for longer.

use std::time::{Duration, Instant};

use fastrand::Rng;
use tangentflow_formula::{
    Background, Binding, Declaration, Domain, Equation, Expression, Formula, Kind, Stratification,
};

const SEEDS: [&str; 4] = [
    "a = k(advect(omega)) # ahead\nb = f(sqrt(dx(u)^2 + 1e-3))*c\nk(advect(a)) - lap(b*lap(omega))/mean(a*a)",
    "c*k(jacobian(inverse_lap(pv), gaussian(f(u), 2*delta)))",
    "x = min(u, -v)**c\nk(cut(x))*f(mean(x)) + atan2(x,\n eta)",
    "f(k(c))",
];
const PIECES: &str = "omega u v pv c k( f( dx( dy( lap( inverse_lap( cut( gaussian( advect( jacobian( mean( upper( sqrt( abs( exp( log( tanh( \
    floor( step( max( ( ) ) ) + - * * / ^ ^2 ^-1 ^0.5 ^99 ** , = # 0 1 .5 1e308 1e-320 1e999 pi delta a b x *0 *omega +u -omega \
    σ ω − × ² é İ \u{0} \u{feff} \u{202e} 🌀 ; [ ] \\ \" \n \r\n \t";

fn mutated(text: &str, random: &mut Rng) -> String {
    let (mut letters, pieces): (Vec<char>, Vec<&str>) = (text.chars().collect(), PIECES.split(' ').collect());
    for _ in 0..random.usize(1..3) {
        let start = random.usize(0..=letters.len());
        let end = (start + random.usize(0..12)).min(letters.len());
        let piece = pieces[random.usize(..pieces.len())];
        let (range, new): (_, Vec<char>) = match random.u8(..20) {
            0..6 => (start..start, piece.chars().collect()),
            6..9 => (start..end, piece.chars().collect()),
            9..11 => (start..end, Vec::new()),
            11..14 => (start..start, letters[start..end].to_vec()),
            14..18 => {
                (start..end, piece.chars().chain(letters[start..end].iter().copied()).chain([')']).collect())
            }
            18 => (start..end, vec![random.char(..)]),
            _ => (start..start, piece.repeat(random.usize(..3000)).chars().collect()),
        };
        letters.splice(range, new);
    }
    letters.into_iter().collect()
}

/// Whether the `text` compiles.
fn is_sound(text: &str) -> bool {
    drop(Expression::parse(text, &["x"]).map(|expression| expression.evaluate(&[1.0], &mut Vec::new())));
    let declarations =
        [("c", Kind::Number), ("k", Kind::Kernel), ("f", Kind::Curve), ("n", Kind::Network(2))]
            .map(|(name, kind)| Declaration { name: name.into(), kind });
    let Ok(formula) =
        Formula::parse(text, &declarations).or_else(|_| Formula::parse(text, &declarations[..3]))
    else {
        return false;
    };
    let formulas = [(
        formula,
        [Binding::Number(0), Binding::Kernel(0), Binding::Curve(0, [-1.0, 2.0]), Binding::Network(0)]
            .into_iter()
            .map(|binding| [binding; 2])
            .collect(),
    )];
    let domain = Domain { grid: 32, cutoff: 8, modes: 8, length: 5.0, filter_width: 0.6 };
    let stratification = Stratification { deformation_radius: Some(0.4), depths: Some([1.0, 3.0]) };
    let stratification =
        if text.len().is_multiple_of(4) { stratification } else { Stratification::default() };
    let background = Background { stratification, beta: 1.0, ..Background::default() };
    Equation { domain, background, formulas: &formulas, normalisations: &[Default::default()], fixed: &[] }
        .compile()
        .is_ok()
}

#[test]
fn no_text_panics() {
    let seconds = std::env::var("TANGENTFLOW_FUZZ_SECONDS").map_or(0, |seconds| seconds.parse().unwrap());
    let (end, mut random, mut tried) =
        (Instant::now() + Duration::from_secs(seconds), Rng::with_seed(seconds), 0);
    let (mut corpus, mut sound): (Vec<String>, usize) = (SEEDS.map(String::from).into(), 0);
    while tried < 10_000 || Instant::now() < end {
        let text = mutated(&corpus[random.usize(..corpus.len())], &mut random);
        tried += 1;
        if std::panic::catch_unwind(|| is_sound(&text)).unwrap_or_else(|_| panic!("on {text:?}"))
            && text.len() < 600
        {
            sound += 1;
            // What compiles is mutated further, so the formulas grow stranger.
            match corpus.len() {
                ..500 => corpus.push(text),
                length => corpus[random.usize(SEEDS.len()..length)] = text,
            }
        }
    }
    println!("{tried} texts, of which {sound} compiled");
    assert!(sound > tried / 100);
}
