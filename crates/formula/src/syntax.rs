//! Reads text as a mathematician would: `-x^2` is `-(x^2)`, `2^3^2` is `2^(3^2)`, `**` is `^`, and `1/2`
//! is 0.5. The result is in postfix order, so that a long sum needs no recursion. Names are left unresolved.

use tangentflow_core::limits;

use crate::functions::{Arithmetic, Binary, Function};

/// How tightly a sign binds: more than a product, less than a power.
const SIGN_POWER: u8 = 3;

#[derive(Clone, Debug, PartialEq)]
pub enum Word {
    Number(f64),
    Name(String),
    /// With the number of its arguments.
    Call(String, usize),
    Operator(Function),
}

/// Something at a byte offset of the text.
#[derive(Clone, Debug, PartialEq)]
pub struct Located<T> {
    pub offset: usize,
    pub item: T,
}

pub type Mistake = Located<String>;

/// One line of a formula, with the names that it defines as the user spelled them.
pub struct Statement {
    pub offset: usize,
    pub names: Vec<String>,
    pub words: Vec<Located<Word>>,
}

struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
    /// While any bracket is open, a line's end is only a space.
    open_brackets: usize,
    words: Vec<Located<Word>>,
}

/// Letter case does not matter.
pub fn normalised(name: &str) -> String {
    name.to_lowercase().replace('σ', "sigma")
}

pub fn is_name(text: &str) -> bool {
    text.starts_with(starts_name) && text.chars().all(continues_name)
}

fn starts_name(letter: char) -> bool {
    letter.is_alphabetic() || letter == '_'
}

fn continues_name(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_'
}

/// One expression, over any number of lines.
pub fn expression(text: &str) -> Result<Vec<Located<Word>>, Mistake> {
    let mut parser = Parser { text, rest: text, open_brackets: 1, words: Vec::new() };
    parser.line()?;
    Ok(parser.words)
}

pub fn statements(text: &str) -> Result<Vec<Statement>, Mistake> {
    let mut parser = Parser { text, rest: text, open_brackets: 0, words: Vec::new() };
    let mut statements = Vec::new();
    while parser.peek_past_lines().is_some() {
        let offset = parser.offset();
        let names = parser.defined_names();
        parser.line()?;
        let words = std::mem::take(&mut parser.words);
        statements.push(Statement { offset, names, words });
    }
    Ok(statements)
}

impl<'a> Parser<'a> {
    fn offset(&self) -> usize {
        self.text.len() - self.rest.len()
    }

    fn mistake<T>(&self, item: String) -> Result<T, Mistake> {
        let item = if self.rest.starts_with(['<', '>']) {
            "there are no comparisons; write `step(a - b)` for a ≥ b, or use `min` and `max`".into()
        } else {
            item
        };
        Err(Mistake { offset: self.offset(), item })
    }

    /// The next symbol after any spaces and comments, in its plain form.
    fn peek(&mut self) -> Option<char> {
        loop {
            let next = self.rest.chars().next()?;
            match next {
                '#' => self.rest = &self.rest[self.rest.find('\n').unwrap_or(self.rest.len())..],
                '\n' if self.open_brackets == 0 => return Some(next),
                _ if next.is_whitespace() => self.advance(),
                '*' if self.rest.starts_with("**") => return Some('^'),
                '−' => return Some('-'),
                '×' | '·' => return Some('*'),
                _ => return Some(next),
            }
        }
    }

    fn peek_past_lines(&mut self) -> Option<char> {
        while self.peek() == Some('\n') {
            self.advance();
        }
        self.peek()
    }

    /// Steps over the symbol that `peek` saw.
    fn advance(&mut self) {
        let length =
            if self.rest.starts_with("**") { 2 } else { self.rest.chars().next().map_or(0, char::len_utf8) };
        self.take(length);
    }

    fn excerpt(&self) -> String {
        self.rest.chars().take_while(|&letter| letter != '\n').take(16).collect()
    }

    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        taken
    }

    fn name(&mut self) -> &'a str {
        self.take(self.rest.find(|letter| !continues_name(letter)).unwrap_or(self.rest.len()))
    }

    /// Reads `a, b =`, if the line starts so.
    fn defined_names(&mut self) -> Vec<String> {
        let (start, mut names) = (self.rest, Vec::new());
        while let name = self.name()
            && is_name(name)
            && let Some(next @ ('=' | ',')) = self.peek()
        {
            names.push(name.into());
            self.advance();
            if next == '=' {
                return names;
            }
            self.peek();
        }
        self.rest = start;
        Vec::new()
    }

    fn line(&mut self) -> Result<(), Mistake> {
        self.expression(0, 0)?;
        let cure = match self.peek() {
            None | Some('\n') => return Ok(()),
            Some(',') => "write decimals with a point",
            Some('=') => "only a plain name can stand before `=`, once on a line",
            Some(_) => "put an operator such as * before it, or balance the brackets",
        };
        self.mistake(format!("unexpected `{}`; {cure}", self.excerpt()))
    }

    /// Reads operands joined by operators that bind at least as tightly as `weakest`.
    fn expression(&mut self, weakest: u8, depth: usize) -> Result<(), Mistake> {
        if depth > limits::EXPRESSION_DEPTH {
            return self.mistake(format!(
                "the expression is nested more than {} deep; simplify it",
                limits::EXPRESSION_DEPTH
            ));
        }
        self.operand(depth)?;
        loop {
            let (power, right_power, function) = match self.peek() {
                Some('+') => (1, 2, Function::Arithmetic(Arithmetic::Add)),
                Some('-') => (1, 2, Function::Arithmetic(Arithmetic::Subtract)),
                Some('*') => (2, 3, Function::Arithmetic(Arithmetic::Multiply)),
                Some('/') => (2, 3, Function::Arithmetic(Arithmetic::Divide)),
                Some('^') => (4, 4, Function::Binary(Binary::Power)),
                _ => return Ok(()),
            };
            if power < weakest {
                return Ok(());
            }
            let offset = self.offset();
            self.advance();
            self.expression(right_power, depth + 1)?;
            self.words.push(Located { offset, item: Word::Operator(function) });
        }
    }

    fn operand(&mut self, depth: usize) -> Result<(), Mistake> {
        let next = self.peek_past_lines();
        let offset = self.offset();
        let item = match next {
            Some(sign @ ('-' | '+')) => {
                self.advance();
                self.expression(SIGN_POWER, depth + 1)?;
                if sign == '+' {
                    return Ok(());
                }
                Word::Operator(Function::Negate)
            }
            Some('(') if self.arguments(depth)? == 1 => return Ok(()),
            Some('(') => {
                let item = "these brackets must hold one value; write decimals with a point".into();
                return Err(Mistake { offset, item });
            }
            Some('0'..='9' | '.') => Word::Number(self.number()?),
            Some(letter) if starts_name(letter) => {
                let name = normalised(self.name());
                match self.peek() {
                    Some('(') => Word::Call(name, self.arguments(depth)?),
                    _ => Word::Name(name),
                }
            }
            Some(_) => {
                return self.mistake(format!("expected a number, a name or `(` before `{}`", self.excerpt()));
            }
            None => {
                return self.mistake("the expression ends where a number, a name or `(` is expected".into());
            }
        };
        self.words.push(Located { offset, item });
        Ok(())
    }

    /// Reads a list in brackets, and returns its length.
    fn arguments(&mut self, depth: usize) -> Result<usize, Mistake> {
        let opening = self.offset();
        self.advance();
        self.open_brackets += 1;
        let mut count = 0;
        while self.peek() != Some(')') {
            match self.peek() {
                None => {
                    return Err(Mistake {
                        offset: opening,
                        item: "expected `)` to close this bracket".into(),
                    });
                }
                Some(',') if count > 0 => self.advance(),
                _ if count > 0 => return self.mistake(format!("expected `)` before `{}`", self.excerpt())),
                _ => {}
            }
            self.expression(0, depth + 1)?;
            count += 1;
        }
        self.advance();
        self.open_brackets -= 1;
        Ok(count)
    }

    fn number(&mut self) -> Result<f64, Mistake> {
        let is_digit = |letter: char| letter.is_ascii_digit();
        let after_mantissa = self.rest.trim_start_matches(|letter| is_digit(letter) || letter == '.');
        let exponent = after_mantissa
            .strip_prefix(['e', 'E'])
            .map(|rest| rest.strip_prefix(['+', '-']).unwrap_or(rest))
            .filter(|rest| rest.starts_with(is_digit));
        let after = exponent.map_or(after_mantissa, |digits| digits.trim_start_matches(is_digit));
        let offset = self.offset();
        let text = self.take(self.rest.len() - after.len());
        text.parse().map_err(|_| Mistake { offset, item: format!("`{text}` is not a number") })
    }
}

impl Mistake {
    /// The message, with its place and the line that it is in.
    pub fn shown_in(&self, text: &str) -> String {
        /// The letters that are shown on either side.
        const CONTEXT: usize = 60;
        let (before, after) = text.split_at(self.offset);
        let start = before.rsplit('\n').next().unwrap_or_default();
        let (line, column) = (1 + before.matches('\n').count(), 1 + start.chars().count());
        let shown = start.chars().skip(column.saturating_sub(CONTEXT + 1));
        let excerpt: String = shown
            .chain(after.chars().take_while(|&letter| letter != '\n').take(CONTEXT))
            .map(|letter| if letter.is_control() { ' ' } else { letter })
            .collect();
        let indent = " ".repeat((column - 1).min(CONTEXT));
        format!("line {line}, column {column}: {}\n    {}\n    {indent}^", self.item, excerpt.trim_end())
    }
}
