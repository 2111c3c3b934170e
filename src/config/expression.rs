//! Arithmetic expressions, read as a mathematician would: `-x^2` is `-(x^2)`, `2^3^2` is
//! `2^(3^2)`, `**` is `^`, and `1/2` is 0.5.

use crate::error::refuse;
use crate::{Result, limits};

type Unary = fn(f64) -> f64;
type Binary = fn(f64, f64) -> f64;

const CONSTANTS: [(&str, f64); 3] =
    [("pi", std::f64::consts::PI), ("π", std::f64::consts::PI), ("e", std::f64::consts::E)];
const UNARY: [(&str, Unary); 18] = [
    ("sin", f64::sin),
    ("cos", f64::cos),
    ("tan", f64::tan),
    ("asin", f64::asin),
    ("acos", f64::acos),
    ("atan", f64::atan),
    ("sinh", f64::sinh),
    ("cosh", f64::cosh),
    ("tanh", f64::tanh),
    ("exp", f64::exp),
    ("log", f64::ln),
    ("ln", f64::ln),
    ("log10", f64::log10),
    ("sqrt", f64::sqrt),
    ("abs", f64::abs),
    ("floor", f64::floor),
    ("sign", |value| if value == 0.0 { 0.0 } else { value.signum() }),
    ("step", |value| if value.is_nan() { value } else { f64::from(value >= 0.0) }),
];
/// `min` and `max` pass a NaN on, where f64's own would hide it.
const BINARY: [(&str, Binary); 3] = [
    ("min", |a, b| if a < b || a.is_nan() { a } else { b }),
    ("max", |a, b| if a > b || a.is_nan() { a } else { b }),
    ("atan2", f64::atan2),
];
/// How tightly a sign binds: more than a product, less than a power.
const SIGN_POWER: u8 = 3;

#[derive(Clone, Copy, Debug)]
enum Operation {
    Number(f64),
    Variable(usize),
    Unary(Unary),
    Binary(Binary),
}

/// In postfix order, so that a long sum needs no recursion.
#[derive(Clone, Debug)]
pub struct Expression(Vec<Operation>);

impl Expression {
    pub fn constant(value: f64) -> Self {
        Self(vec![Operation::Number(value)])
    }

    pub fn parse(text: &str, variables: &[&str]) -> Result<Self> {
        let text = text
            .to_lowercase()
            .replace("**", "^")
            .replace('−', "-")
            .replace(['×', '·'], "*")
            .replace('σ', "sigma");
        let mut parser = Parser { rest: &text, variables, operations: Vec::new() };
        parser.expression(0, 0)?;
        match parser.peek() {
            None => Ok(Self(parser.operations)),
            Some(',') => refuse!("unexpected `{}`; write decimals with a point", parser.excerpt()),
            Some(_) => refuse!(
                "unexpected `{}`; put an operator such as * before it, or balance the brackets",
                parser.excerpt()
            ),
        }
    }

    /// `stack` is work space, which a caller with many points keeps between calls.
    pub fn evaluate(&self, variables: &[f64], stack: &mut Vec<f64>) -> f64 {
        let mut top = 0.0;
        stack.clear();
        for operation in &self.0 {
            match *operation {
                Operation::Number(value) => stack.push(std::mem::replace(&mut top, value)),
                Operation::Variable(index) => stack.push(std::mem::replace(&mut top, variables[index])),
                Operation::Unary(function) => top = function(top),
                Operation::Binary(function) => top = function(stack.pop().unwrap_or(f64::NAN), top),
            }
        }
        top
    }
}

struct Parser<'a> {
    rest: &'a str,
    variables: &'a [&'a str],
    operations: Vec<Operation>,
}

impl<'a> Parser<'a> {
    fn peek(&mut self) -> Option<char> {
        self.rest = self.rest.trim_start();
        self.rest.chars().next()
    }

    fn excerpt(&self) -> String {
        self.rest.chars().take(16).collect()
    }

    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        taken
    }

    fn expect(&mut self, symbol: char) -> Result<()> {
        match self.peek() {
            Some(found) if found == symbol => self.take(1),
            Some(_) => refuse!("expected `{symbol}` before `{}`", self.excerpt()),
            None => refuse!("expected `{symbol}` at the end"),
        };
        Ok(())
    }

    /// Reads operands joined by operators that bind at least as tightly as `weakest`.
    fn expression(&mut self, weakest: u8, depth: usize) -> Result<()> {
        if depth > limits::EXPRESSION_DEPTH {
            refuse!(
                "the expression is nested more than {} deep; simplify it, or give the values in a file",
                limits::EXPRESSION_DEPTH
            );
        }
        self.operand(depth)?;
        loop {
            let (power, right_power, function): (u8, u8, Binary) = match self.peek() {
                Some('+') => (1, 2, |a, b| a + b),
                Some('-') => (1, 2, |a, b| a - b),
                Some('*') => (2, 3, |a, b| a * b),
                Some('/') => (2, 3, |a, b| a / b),
                Some('^') => (4, 4, f64::powf),
                _ => return Ok(()),
            };
            if power < weakest {
                return Ok(());
            }
            self.take(1);
            self.expression(right_power, depth + 1)?;
            self.operations.push(Operation::Binary(function));
        }
    }

    fn operand(&mut self, depth: usize) -> Result<()> {
        match self.peek() {
            Some(sign @ ('-' | '+')) => {
                self.take(1);
                self.expression(SIGN_POWER, depth + 1)?;
                self.operations.extend((sign == '-').then_some(Operation::Unary(|value| -value)));
                Ok(())
            }
            Some('(') => self.arguments(1, depth),
            Some('0'..='9' | '.') => self.number(),
            Some(letter) if letter.is_alphabetic() => self.name(depth),
            Some(_) => refuse!("expected a number, a name or `(` before `{}`", self.excerpt()),
            None => refuse!("the expression ends where a number, a name or `(` is expected"),
        }
    }

    fn arguments(&mut self, count: usize, depth: usize) -> Result<()> {
        for index in 0..count {
            self.expect(if index == 0 { '(' } else { ',' })?;
            self.expression(0, depth + 1)?;
        }
        self.expect(')')
    }

    fn number(&mut self) -> Result<()> {
        let is_digit = |letter: char| letter.is_ascii_digit();
        let after_mantissa = self.rest.trim_start_matches(|letter| is_digit(letter) || letter == '.');
        let exponent = after_mantissa
            .strip_prefix('e')
            .map(|rest| rest.strip_prefix(['+', '-']).unwrap_or(rest))
            .filter(|rest| rest.starts_with(is_digit));
        let text = self.take(
            self.rest.len()
                - exponent.map_or(after_mantissa, |digits| digits.trim_start_matches(is_digit)).len(),
        );
        let Ok(value) = text.parse() else { refuse!("`{text}` is not a number") };
        self.operations.push(Operation::Number(value));
        Ok(())
    }

    fn name(&mut self, depth: usize) -> Result<()> {
        fn find<T: Copy>(table: &[(&str, T)], name: &str) -> Option<T> {
            table.iter().find(|(known, _)| *known == name).map(|(_, value)| *value)
        }
        let name = self.take(
            self.rest
                .find(|letter: char| !letter.is_alphanumeric() && letter != '_')
                .unwrap_or(self.rest.len()),
        );
        let operation = if let Some(index) = self.variables.iter().position(|&variable| variable == name) {
            Operation::Variable(index)
        } else if let Some(value) = find(&CONSTANTS, name) {
            Operation::Number(value)
        } else if let Some(function) = find(&UNARY, name) {
            self.arguments(1, depth).map(|()| Operation::Unary(function))?
        } else if let Some(function) = find(&BINARY, name) {
            self.arguments(2, depth).map(|()| Operation::Binary(function))?
        } else {
            let functions = UNARY.iter().map(|(name, _)| *name).chain(BINARY.iter().map(|(name, _)| *name));
            let known: Vec<&str> =
                self.variables.iter().copied().chain(["pi", "e"]).chain(functions).collect();
            refuse!("`{name}` is not known here; use {}", known.join(", "));
        };
        self.operations.push(operation);
        Ok(())
    }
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
            prop_assert!(matches!(value(&text), Ok(_) | Err(crate::Error::Input(_))));
        }
    }
}
