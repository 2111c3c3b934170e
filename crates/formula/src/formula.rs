//! A formula whose names have been looked up: a short program for a stack of fields.

use serde::Serialize;
use tangentflow_core::{Error, Result, limits};

use crate::functions::{CONSTANTS, FUNCTIONS, Function, find};
use crate::syntax::{self, Located, Mistake, Word, is_name, normalised};

/// How a parameter is used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Number,
    /// A Fourier multiplier.
    Kernel,
    /// A function that acts point by point.
    Curve,
    /// A perceptron that acts point by point, with so many outputs.
    Network(usize),
}

#[derive(Clone, Debug)]
pub struct Declaration {
    pub name: String,
    pub kind: Kind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Builtin {
    Omega,
    Pv,
    U,
    V,
    Delta,
    Eta,
    Spacing,
    Dx,
    Dy,
    Lap,
    InverseLap,
    Cut,
    Gaussian,
    Advect,
    Jacobian,
    Mean,
    Upper,
    Lower,
    DepthMean,
}

const FIELDS: [(&str, Builtin); 4] =
    [("omega", Builtin::Omega), ("pv", Builtin::Pv), ("u", Builtin::U), ("v", Builtin::V)];
const BUILTINS: [(&str, Builtin); 15] = [
    ("delta", Builtin::Delta),
    ("eta", Builtin::Eta),
    ("spacing", Builtin::Spacing),
    ("dx", Builtin::Dx),
    ("dy", Builtin::Dy),
    ("lap", Builtin::Lap),
    ("inverse_lap", Builtin::InverseLap),
    ("cut", Builtin::Cut),
    ("gaussian", Builtin::Gaussian),
    ("advect", Builtin::Advect),
    ("jacobian", Builtin::Jacobian),
    ("mean", Builtin::Mean),
    ("upper", Builtin::Upper),
    ("lower", Builtin::Lower),
    ("depth_mean", Builtin::DepthMean),
];

/// Each takes its arguments from the stack, and leaves one value there.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Operation {
    Number(f64),
    /// The value of an earlier line.
    Line(usize),
    /// By its place among the declarations. A kernel or a curve takes one argument.
    Parameter(usize),
    /// One `output` of the network that is this `parameter`.
    Network {
        parameter: usize,
        inputs: usize,
        output: usize,
    },
    Function(Function),
    Builtin(Builtin),
}

#[derive(Clone, Debug)]
pub struct Formula {
    text: String,
    /// The last is the tendency.
    pub(crate) lines: Vec<Vec<Located<Operation>>>,
    warnings: Vec<String>,
}

/// The known word that `word` is likely to be a slip for, if there is one.
pub fn nearest<'a>(word: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let likeness = |other: &&str| strsim::jaro_winkler(word, other);
    let is_slip = |other: &&str| likeness(other) > 0.8 || strsim::damerau_levenshtein(word, other) <= 1;
    known.filter(is_slip).max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}

/// What is wrong, if `name` wants so many arguments and was `given` others. A value wants none.
pub(crate) fn miscounted(name: &str, wanted: usize, given: Option<usize>) -> Option<String> {
    let arguments = if wanted == 1 { "1 argument".into() } else { format!("{wanted} arguments") };
    match given {
        None if wanted > 0 => Some(format!("`{name}` is a function; give it {arguments} in brackets")),
        Some(_) if wanted == 0 => {
            Some(format!("`{name}` is a value, not a function; to multiply by it, write `{name}*(…)`"))
        }
        Some(given) if given != wanted => Some(format!("`{name}` takes {arguments}, not {given}")),
        _ => None,
    }
}

/// The number of inputs in the first call of a `network`.
fn first_inputs<'a>(mut operations: impl Iterator<Item = &'a Located<Operation>>, network: usize) -> usize {
    let inputs = |operation: &Located<Operation>| match operation.item {
        Operation::Network { parameter, inputs, .. } if parameter == network => Some(inputs),
        _ => None,
    };
    operations.find_map(inputs).unwrap_or(0)
}

impl Builtin {
    pub fn arguments(self) -> usize {
        match self {
            Self::Omega | Self::Pv | Self::U | Self::V | Self::Delta | Self::Eta | Self::Spacing => 0,
            Self::Gaussian | Self::Jacobian => 2,
            _ => 1,
        }
    }
}

/// The user's names, of which the latest comes last: each with its meaning and its number of arguments.
struct Scope(Vec<(String, Operation, usize)>);

impl Scope {
    fn resolve(&self, word: Word) -> std::result::Result<Operation, String> {
        let (name, given) = match word {
            Word::Number(value) => return Ok(Operation::Number(value)),
            Word::Operator(function) => return Ok(Operation::Function(function)),
            Word::Name(name) => (name, None),
            Word::Call(name, count) => (name, Some(count)),
        };
        let own = self
            .0
            .iter()
            .rfind(|(known, ..)| *known == name)
            .map(|&(_, operation, wanted)| (operation, wanted));
        let builtin = find(&FIELDS, &name).or(find(&BUILTINS, &name));
        let (operation, wanted) = own
            .or(builtin.map(|builtin| (Operation::Builtin(builtin), builtin.arguments())))
            .or(find(&FUNCTIONS, &name).map(|function| (Operation::Function(function), function.arguments())))
            .or(find(&CONSTANTS, &name).map(|value| (Operation::Number(value), 0)))
            .ok_or_else(|| self.unknown(&name))?;
        match (operation, given) {
            (Operation::Network { parameter, output, .. }, Some(inputs @ 1..)) => {
                Ok(Operation::Network { parameter, inputs, output })
            }
            _ => miscounted(&name, wanted, given).map_or(Ok(operation), Err),
        }
    }

    fn unknown(&self, name: &str) -> String {
        let builtins = FIELDS.iter().chain(&BUILTINS).map(|(known, _)| *known);
        let known = builtins.chain(FUNCTIONS.iter().map(|(known, _)| *known)).chain(["pi"]);
        let guess = match name {
            "psi" => Some("inverse_lap(omega)"),
            "ω" | "w" | "vorticity" | "zeta" => Some("omega"),
            "x" | "y" | "t" => {
                return format!(
                    "`{name}` is not known; a closure is the same at every place and time, so write it in the flow's fields"
                );
            }
            "q" | "k" | "qx" | "qy" | "kx" | "ky" => {
                return format!(
                    "`{name}` is not known; a wavenumber belongs in the `initial` of a kernel, which the formula then applies"
                );
            }
            // Any short name is one slip away from many others.
            _ if name.chars().count() < 3 => None,
            _ => nearest(name, known.chain(self.0.iter().map(|(known, ..)| known.as_str()))),
        };
        let lead = guess.map_or("define".into(), |guess| format!("did you mean `{guess}`? Or define"));
        format!("`{name}` is not known; {lead} it on an earlier line, or among the parameters")
    }
}

impl Declaration {
    /// Why a formula could not use this `name`, if it could not.
    pub fn objection(name: &str) -> Option<String> {
        if !is_name(name) {
            return Some("a name is a letter, and then letters, digits and `_`; rename it".into());
        }
        find(&FIELDS, &normalised(name))
            .map(|_| format!("`{name}` is a field of the flow; choose another name"))
    }
}

impl Formula {
    pub fn parse(text: &str, declarations: &[Declaration]) -> Result<Self> {
        if text.len() > limits::FORMULA_BYTES {
            return Err(Error::Input(format!("the limit is {} bytes; shorten it", limits::FORMULA_BYTES)));
        }
        let mut formula = Self { text: text.into(), lines: Vec::new(), warnings: Vec::new() };
        let names = formula.resolve(declarations).map_err(|mistake| formula.error(&mistake))?;
        formula.require_use(declarations, &names)?;
        Ok(formula)
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// The number of inputs of the network that is this `parameter`.
    pub fn inputs_of(&self, parameter: usize) -> usize {
        first_inputs(self.lines.iter().flatten(), parameter)
    }

    /// What is legal but likely to be a mistake.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Each line in postfix order, for an evaluator in another language.
    pub fn operations(&self) -> impl Serialize + use<> {
        let items = |line: &Vec<Located<Operation>>| line.iter().map(|operation| operation.item).collect();
        self.lines.iter().map(items).collect::<Vec<Vec<Operation>>>()
    }

    pub(crate) fn error(&self, mistake: &Mistake) -> Error {
        Error::Input(mistake.shown_in(&self.text))
    }

    /// Fills in the lines, and returns the name that each but the last defines.
    fn resolve(
        &mut self,
        declarations: &[Declaration],
    ) -> std::result::Result<Vec<Located<String>>, Mistake> {
        let statements = syntax::statements(&self.text)?;
        let Some(last) = statements.len().checked_sub(1) else {
            return Err(Mistake {
                offset: 0,
                item: "the formula is empty; write what it adds to ∂ω/∂t".into(),
            });
        };
        let declared = |(index, declared): (usize, &Declaration)| {
            let operation = match declared.kind {
                Kind::Network(_) => Operation::Network { parameter: index, inputs: 0, output: 0 },
                _ => Operation::Parameter(index),
            };
            (normalised(&declared.name), operation, usize::from(declared.kind != Kind::Number))
        };
        let mut scope = Scope(declarations.iter().enumerate().map(declared).collect());
        let mut names: Vec<Located<String>> = Vec::new();
        let mut size = 0;
        for (index, statement) in statements.into_iter().enumerate() {
            let mistake = |item: String| Mistake { offset: statement.offset, item };
            size += statement.words.len() * statement.names.len().max(1);
            if size > limits::FORMULA_OPERATIONS {
                return Err(mistake(format!(
                    "the limit is {} operations; shorten the formula",
                    limits::FORMULA_OPERATIONS
                )));
            }
            let resolve = |Located { offset, item }| match scope.resolve(item) {
                Ok(item) => Ok(Located { offset, item }),
                Err(item) => Err(Mistake { offset, item }),
            };
            let line: Vec<_> =
                statement.words.into_iter().map(resolve).collect::<std::result::Result<_, _>>()?;
            match statement.names.first() {
        None if index < last => return Err(mistake("every line but the last names a value; write `name = …`, or carry a long line on inside brackets".into())),
        Some(name) if index == last => return Err(mistake(format!("the last line is the tendency itself; add a line with `{name}` alone"))),
        _ => self.add_lines(line, statement.names.len().max(1), declarations)?,
    }
            for (place, name) in statement.names.iter().enumerate() {
                let plain = normalised(name);
                if let Some(objection) = Declaration::objection(name) {
                    return Err(mistake(objection));
                }
                if statement.names[..place].contains(name) {
                    return Err(mistake(format!(
                        "`{name}` is there twice; give each output a name of its own"
                    )));
                }
                if let Some(other) =
                    names.iter().find(|other| other.item != *name && normalised(&other.item) == plain)
                {
                    return Err(mistake(format!(
                        "letter case does not matter, so `{name}` is `{}` again; choose another name",
                        other.item
                    )));
                }
                scope.0.push((plain, Operation::Line(names.len()), 0));
                names.push(Located { offset: statement.offset, item: name.clone() });
            }
        }
        Ok(names)
    }

    /// Adds a `line` that gives so many `values`. It is repeated for each output of a network.
    fn add_lines(
        &mut self,
        mut line: Vec<Located<Operation>>,
        values: usize,
        declarations: &[Declaration],
    ) -> std::result::Result<(), Mistake> {
        let last = line.len() - 1;
        for (place, &Located { offset, item }) in line.iter().enumerate() {
            let wanted = if place == last { values } else { 1 };
            let complaint = match item {
                Operation::Network { parameter, inputs, .. } => {
                    let Declaration { name, kind } = &declarations[parameter];
                    let first = first_inputs(self.lines.iter().flatten().chain(&line), parameter);
                    match *kind {
                        _ if inputs != first => format!(
                            "`{name}` has {first} inputs where it is first used; give it as many here"
                        ),
                        Kind::Network(outputs) if outputs != wanted => format!(
                            "`{name}` has outputs = {outputs}, and this takes {wanted}; change that, or name each output on a line such as `a, b = {name}(…)`"
                        ),
                        _ => continue,
                    }
                }
                _ if wanted > 1 => "only a network gives several values; name one value on this line".into(),
                _ => continue,
            };
            return Err(Mistake { offset, item: complaint });
        }
        for value in 0..values {
            if let Operation::Network { output, .. } = &mut line[last].item {
                *output = value;
            }
            self.lines.push(line.clone());
        }
        Ok(())
    }

    /// Every parameter must reach the tendency. A line that does not is emptied, with a warning.
    fn require_use(&mut self, declarations: &[Declaration], names: &[Located<String>]) -> Result<()> {
        let mut is_line_used = vec![false; names.len()];
        let mut is_parameter_used = vec![false; declarations.len()];
        for (index, line) in self.lines.iter_mut().enumerate().rev() {
            if is_line_used.get(index) == Some(&false) {
                let item = format!("`{}` is never used", names[index].item);
                self.warnings.push(Mistake { offset: names[index].offset, item }.shown_in(&self.text));
                line.clear();
            }
            for operation in line {
                match operation.item {
                    Operation::Line(earlier) => is_line_used[earlier] = true,
                    Operation::Parameter(parameter) | Operation::Network { parameter, .. } => {
                        is_parameter_used[parameter] = true
                    }
                    _ => {}
                }
            }
        }
        let Some(unused) = is_parameter_used.iter().position(|is_used| !is_used) else { return Ok(()) };
        let offset = self.lines[names.len()].iter().map(|operation| operation.offset).min().unwrap_or(0);
        let item = format!(
            "the parameter `{}` is unused, since this tendency does not depend on it; use it, or remove it",
            declarations[unused].name
        );
        Err(self.error(&Mistake { offset, item }))
    }
}
