//! An expression in a few variables, which gives a number.

use tangentflow_core::error::refuse;
use tangentflow_core::{Error, Result};

use crate::formula::miscounted;
use crate::functions::{CONSTANTS, FUNCTIONS, Function, find};
use crate::syntax::{self, Word};

#[derive(Clone, Copy, Debug)]
enum Operation {
    Number(f64),
    Variable(usize),
    Function(Function),
}

#[derive(Clone, Debug)]
pub struct Expression(Vec<Operation>);

impl Expression {
    pub fn constant(value: f64) -> Self {
        Self(vec![Operation::Number(value)])
    }

    pub fn parse(text: &str, variables: &[&str]) -> Result<Self> {
        let words = syntax::expression(text).map_err(|mistake| Error::Input(mistake.item))?;
        words.into_iter().map(|word| resolve(word.item, variables)).collect::<Result<_>>().map(Self)
    }

    pub fn uses(&self, variable: usize) -> bool {
        self.0.iter().any(|operation| matches!(operation, Operation::Variable(index) if *index == variable))
    }

    /// The same, with a `variable` set to a `value`.
    pub fn with(&self, variable: usize, value: f64) -> Self {
        let replaced = |&operation: &Operation| match operation {
            Operation::Variable(index) if index == variable => Operation::Number(value),
            other => other,
        };
        Self(self.0.iter().map(replaced).collect())
    }

    /// `stack` is work space, which a caller with many points keeps between calls.
    pub fn evaluate(&self, variables: &[f64], stack: &mut Vec<f64>) -> f64 {
        let mut top = 0.0;
        stack.clear();
        for operation in &self.0 {
            match *operation {
                Operation::Number(value) => stack.push(std::mem::replace(&mut top, value)),
                Operation::Variable(index) => stack.push(std::mem::replace(&mut top, variables[index])),
                Operation::Function(function) => top = function.apply(stack, top),
            }
        }
        top
    }
}

fn resolve(word: Word, variables: &[&str]) -> Result<Operation> {
    let (name, arguments) = match word {
        Word::Number(value) => return Ok(Operation::Number(value)),
        Word::Operator(function) => return Ok(Operation::Function(function)),
        Word::Name(name) => (name, None),
        Word::Call(name, count) => (name, Some(count)),
    };
    let (operation, wanted) = if let Some(index) = variables.iter().position(|&variable| variable == name) {
        (Operation::Variable(index), 0)
    } else if let Some(value) = find(&CONSTANTS, &name) {
        (Operation::Number(value), 0)
    } else if let Some(function) = find(&FUNCTIONS, &name) {
        (Operation::Function(function), function.arguments())
    } else {
        let functions = FUNCTIONS.iter().map(|(name, _)| *name);
        let known: Vec<&str> = variables.iter().copied().chain(["pi", "e"]).chain(functions).collect();
        refuse!("`{name}` is not known here; use {}", known.join(", "));
    };
    miscounted(&name, wanted, arguments).map_or(Ok(operation), |complaint| Err(Error::Input(complaint)))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use tangentflow_testing::seeded;

    fn value(text: &str) -> Result<f64> {
        Ok(Expression::parse(text, &["x"])?.evaluate(&[3.0], &mut Vec::new()))
    }

    #[test]
    fn precedence_is_the_mathematicians() {
        let cases = [
            ("-x^2", -9.0),
            ("-x**2", -9.0),
            ("2^3^2", 512.0),
            ("1/2", 0.5),
            ("2^-1*4", 2.0),
            ("8/4/2", 1.0),
            ("1-2-3", -4.0),
            ("2*-x", -6.0),
        ];
        for (text, expected) in cases.into_iter().chain([
            ("1.5E+1 + .5", 15.5),
            ("MIN(X, 2)*cos(Pi)", -2.0),
            ("step(x - 3)", 1.0),
        ]) {
            assert_eq!(value(text), Ok(expected), "{text}");
        }
    }

    #[test]
    fn mistakes_are_named() {
        let deep = format!("{}1{}", "(".repeat(100_000), ")".repeat(100_000));
        for (text, cause) in [
            ("2x", "operator"),
            ("0,5", "point"),
            ("y", "`y` is not known"),
            ("sin(x", "expected `)`"),
            ("", "ends"),
            (&deep, "nested"),
        ] {
            assert!(value(text).unwrap_err().to_string().contains(cause), "{cause}");
        }
        assert_eq!(value(&"1+".repeat(100_000).chars().chain(['1']).collect::<String>()), Ok(100_001.0));
    }

    fn tree() -> impl Strategy<Value = (String, f64)> {
        let leaf = prop_oneof![
            (0.0..9.0_f64).prop_map(|number| (number.to_string(), number)),
            Just(("x".to_string(), 3.0))
        ];
        leaf.prop_recursive(5, 40, 3, |inner| {
            prop_oneof![
                (inner.clone(), inner.clone(), inner.clone())
                    .prop_map(|(a, b, c)| (format!("({} - {}*{})", a.0, b.0, c.0), a.1 - b.1 * c.1)),
                inner.prop_map(|(text, value)| (format!("cos(-{text})"), (-value).cos())),
            ]
        })
    }

    proptest! {
        #![proptest_config(seeded(500))]

        #[test]
        fn random_trees_evaluate_as_in_rust((text, expected) in tree()) {
            prop_assert_eq!(value(&text), Ok(expected));
        }

        #[test]
        fn no_text_panics(text in "([0-9.ex()+*/^, -]|sin|min|\\PC){0,30}") {
            prop_assert!(matches!(value(&text), Ok(_) | Err(Error::Input(_))));
        }
    }
}
