//! Per-peer formulas, parsed and evaluated by `exmex`.

use exmex::prelude::*;
use exmex::{BinOp, MakeOperators, Operator};

use super::reading::excerpt;
use crate::limits;
use crate::util::spelling::suggest;

#[derive(Clone, Debug)]
struct Operators;

type Unary = fn(f64) -> f64;
type Binary = fn(f64, f64) -> f64;

const FUNCTIONS: [(&str, Unary); 11] = [
    ("sqrt", f64::sqrt),
    ("exp", f64::exp),
    ("ln", f64::ln),
    ("log2", f64::log2),
    ("log10", f64::log10),
    ("abs", f64::abs),
    ("floor", f64::floor),
    ("ceil", f64::ceil),
    ("round", f64::round),
    ("sin", f64::sin),
    ("cos", f64::cos),
];

impl MakeOperators<f64> for Operators {
    fn make<'a>() -> Vec<Operator<'a, f64>> {
        let binary = |apply: Binary, prio: i64| BinOp { apply, prio, is_commutative: false };
        let infix: [(&str, Binary, i64); 14] = [
            ("^", f64::powf, 5),
            ("*", |a, b| a * b, 4),
            ("/", |a, b| a / b, 4),
            ("%", f64::rem_euclid, 4),
            ("<", |a, b| f64::from(a < b), 2),
            ("<=", |a, b| f64::from(a <= b), 2),
            (">", |a, b| f64::from(a > b), 2),
            (">=", |a, b| f64::from(a >= b), 2),
            ("==", |a, b| f64::from(a == b), 2),
            ("!=", |a, b| f64::from(a != b), 2),
            ("&&", |a, b| f64::from(a != 0.0 && b != 0.0), 1),
            ("||", |a, b| f64::from(a != 0.0 || b != 0.0), 0),
            ("min", f64::min, 0),
            ("max", f64::max, 0),
        ];
        let signs = [
            Operator::make_bin_unary("+", binary(|a, b| a + b, 3), |a| a),
            Operator::make_bin_unary("-", binary(|a, b| a - b, 3), |a| -a),
        ];
        let infix = infix.into_iter().map(|(name, apply, priority)| Operator::make_bin(name, binary(apply, priority)));
        infix.chain(signs).chain(FUNCTIONS.into_iter().map(|(name, apply)| Operator::make_unary(name, apply))).collect()
    }
}

pub(super) struct Formula {
    expression: FlatEx<f64, Operators>,
    /// For each of the expression's variables, its position among the allowed ones.
    positions: Vec<usize>,
}

impl Formula {
    /// `variables` are the names that it may use. The error says what is wrong.
    pub(super) fn parse(text: &str, variables: &[&str]) -> Result<Self, String> {
        if text.len() > limits::FORMULA_LENGTH {
            return Err(format!("the formula is longer than the limit of {} characters", limits::FORMULA_LENGTH));
        }
        let plain = Rewriter { rest: text, variables }
            .whole()
            .map_err(|cause| format!("in the formula `{}`: {cause}", excerpt(text)))?;
        let expression =
            FlatEx::parse(&plain).map_err(|cause| format!("cannot read the formula `{}`: {cause}", excerpt(text)))?;
        let positions =
            expression.var_names().iter().filter_map(|name| variables.iter().position(|known| known == name)).collect();
        Ok(Self { expression, positions })
    }

    pub(super) fn uses(&self, variable: usize) -> bool {
        self.positions.contains(&variable)
    }

    /// `values` are those of the allowed variables.
    pub(super) fn evaluate(&self, values: &[f64]) -> f64 {
        let used: Vec<f64> = self.positions.iter().map(|&at| values[at]).collect();
        self.expression.eval(&used).unwrap_or(f64::NAN)
    }
}

/// Checks a formula's form and depth, and spells out what `exmex` would read against custom: it
/// takes `-i^2` for `(-i)^2` and `2^3^2` for `(2^3)^2`, and knows no `1e6`.
struct Rewriter<'a> {
    rest: &'a str,
    variables: &'a [&'a str],
}

impl Rewriter<'_> {
    fn whole(mut self) -> Result<String, String> {
        let plain = self.sequence(0)?;
        if self.rest.trim().is_empty() {
            Ok(plain)
        } else {
            Err(format!("expected an operator at `{}`", excerpt(self.rest.trim())))
        }
    }

    fn eat(&mut self, symbol: &str) -> bool {
        self.rest.trim_start().strip_prefix(symbol).map(|rest| self.rest = rest).is_some()
    }

    fn expect(&mut self, symbol: &str) -> Result<(), String> {
        if self.eat(symbol) { Ok(()) } else { Err(format!("a `{symbol}` is missing")) }
    }

    fn sequence(&mut self, depth: usize) -> Result<String, String> {
        let mut plain = self.operand(depth)?;
        while let Some(operator) = ["<=", ">=", "==", "!=", "&&", "||", "<", ">", "+", "-", "*", "/", "%"]
            .into_iter()
            .find(|operator| self.eat(operator))
        {
            plain = format!("{plain} {operator} {}", self.operand(depth)?);
        }
        Ok(plain)
    }

    fn operand(&mut self, depth: usize) -> Result<String, String> {
        if depth > limits::NESTING {
            return Err(format!("it is nested deeper than the limit of {}", limits::NESTING));
        }
        if self.eat("-") {
            return Ok(format!("(0 - {})", self.operand(depth + 1)?));
        }
        let base = self.atom(depth)?;
        Ok(if self.eat("^") || self.eat("**") { format!("({base} ^ {})", self.operand(depth + 1)?) } else { base })
    }

    fn atom(&mut self, depth: usize) -> Result<String, String> {
        if self.eat("(") {
            let inner = self.sequence(depth + 1)?;
            return self.expect(")").map(|()| format!("({inner})"));
        }
        let text = self.rest.trim_start();
        let is_number = text.starts_with(|letter: char| letter.is_ascii_digit() || letter == '.');
        let continues = |&(at, letter): &(usize, char)| {
            letter.is_alphanumeric()
                || matches!(letter, '.' | '_')
                || (is_number && matches!(letter, '+' | '-') && text[..at].ends_with(['e', 'E']))
        };
        let (word, rest) =
            text.split_at(text.char_indices().find(|entry| !continues(entry)).map_or(text.len(), |entry| entry.0));
        self.rest = rest;
        match word {
            "" => Err(format!("expected a value at `{}`", excerpt(rest))),
            _ if is_number => word
                .parse::<f64>()
                .ok()
                .filter(|value| value.is_finite())
                .map(|value| value.to_string())
                .ok_or(format!("`{}` is not a number", excerpt(word))),
            _ if self.variables.contains(&word) => Ok(format!("{{{word}}}")),
            "min" | "max" => {
                self.expect("(")?;
                let first = self.sequence(depth + 1)?;
                self.expect(",")?;
                let second = self.sequence(depth + 1)?;
                self.expect(")").map(|()| format!("(({first}) {word} ({second}))"))
            }
            _ if FUNCTIONS.iter().any(|function| function.0 == word) && rest.trim_start().starts_with('(') => {
                Ok(format!("({word}{})", self.atom(depth)?))
            }
            _ => {
                let known: Vec<&str> = self
                    .variables
                    .iter()
                    .copied()
                    .chain(FUNCTIONS.map(|function| function.0))
                    .chain(["min", "max"])
                    .collect();
                Err(format!("`{}` is not known here; {}", excerpt(word), suggest(word, &known)))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formulas_follow_the_usual_precedence() {
        let cases = [
            ("1 + 9*(i > n/2)", 1.0),
            ("8*i/n", 2.4),
            ("-i^2 + 10", 1.0),
            ("2^3^2", 512.0),
            ("2^-1", 0.5),
            ("n - i - 2 + 1", 6.0),
            ("n / 2 / 5 * 3", 3.0),
            ("i - 2 - 1", 0.0),
            ("i / 2 * 4", 6.0),
            ("1e-1 * n", 1.0),
            ("max(min(i, 2), 1) * sqrt(16)^2", 32.0),
            ("i % 2 == 1 && n >= 10", 1.0),
        ];
        for (text, expected) in cases {
            assert_eq!(Formula::parse(text, &["i", "n"]).unwrap().evaluate(&[3.0, 10.0]), expected, "{text}");
        }
    }

    #[test]
    fn malformed_formulas_are_refused() {
        let deep = format!("{}1{}", "(".repeat(40), ")".repeat(40));
        for text in ["", "2n", "1 2", "(1", "1)", "i +", "uplink", "sqrt 4", "min(1)", deep.as_str()] {
            assert!(Formula::parse(text, &["i", "n"]).is_err(), "{text}");
        }
    }
}
