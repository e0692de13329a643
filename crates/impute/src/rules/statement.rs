//! A rule as a plan shows it, and as a user states it.

use serde::{Deserialize, Serialize};

use super::angle::Angle;
use super::at_most::AtMost;
use super::identity::{Form, Identity};
use super::monotone::Monotone;
use super::outlier_cap::OutlierCap;
use super::own_size::OwnSize;
use super::range::Range;
use super::within::Within;
use super::{Rule, Rules};
use crate::table::Table;

/// What is said of one column. A number in it is another column.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Statement {
    /// Each other column with its coefficient, and a constant.
    SumOf(Vec<(usize, f64)>, f64),
    /// Each other column with its power, and a factor.
    ProductOf(Vec<(usize, f64)>, f64),
    ConstantWithin(usize),
    AtMost(usize),
    Trend {
        rises: bool,
    },
    Angle,
    SizeBy(usize),
    UsualRange([f64; 2]),
    OutlierCap,
    Decimals(u32),
    KnownValues,
}

impl Statement {
    /// Its name in a plan.
    pub fn key(&self) -> &'static str {
        match self {
            Self::SumOf(..) => "sum_of",
            Self::ProductOf(..) => "product_of",
            Self::ConstantWithin(_) => "constant_within",
            Self::AtMost(_) => "at_most",
            Self::Trend { .. } => "trend",
            Self::Angle => "angle",
            Self::SizeBy(_) => "size_by",
            Self::UsualRange(_) => "usual_range",
            Self::OutlierCap => "outlier_cap",
            Self::Decimals(_) => "decimals",
            Self::KnownValues => "known_values",
        }
    }

    /// The other columns that it names, which must hold amounts.
    pub fn amounts(&self) -> Vec<usize> {
        match self {
            Self::SumOf(terms, _) | Self::ProductOf(terms, _) => terms.iter().map(|term| term.0).collect(),
            Self::AtMost(other) => vec![*other],
            _ => Vec::new(),
        }
    }

    /// The other column that it names, which must be a category.
    pub fn group(&self) -> Option<usize> {
        if let Self::ConstantWithin(group) | Self::SizeBy(group) = self { Some(*group) } else { None }
    }

    /// The same with other numbers for the columns. `None` if one has none.
    pub fn renumbered(&self, number: &dyn Fn(usize) -> Option<usize>) -> Option<Self> {
        let mut own = self.clone();
        match &mut own {
            Self::SumOf(terms, _) | Self::ProductOf(terms, _) => {
                for term in terms.iter_mut() {
                    term.0 = number(term.0)?;
                }
                terms.sort_by_key(|term| term.0);
            }
            Self::ConstantWithin(other) | Self::AtMost(other) | Self::SizeBy(other) => {
                *other = number(*other)?
            }
            _ => {}
        }
        Some(own)
    }

    /// `None` for rounding, which is no rule of the list, and where the columns cannot have such a rule.
    fn rule(&self, table: &Table, steps: &[f64], col: usize) -> Option<Rule> {
        let is_number = |col: usize| table.columns()[col].is_number();
        let is_within = matches!(self, Self::ConstantWithin(_));
        if !(is_within || is_number(col))
            || !self.amounts().into_iter().all(is_number)
            || self.group().is_some_and(|group| !table.is_category(group))
        {
            return None;
        }
        Some(match self {
            Self::SumOf(terms, plus) => {
                Rule::Identity(Identity::stated(table, steps, Form::Sum, col, terms, *plus))
            }
            Self::ProductOf(terms, times) => {
                Rule::Identity(Identity::stated(table, steps, Form::Product, col, terms, *times))
            }
            Self::ConstantWithin(group) => Rule::Within(Within::of(table, *group, col)),
            Self::AtMost(upper) => Rule::AtMost(AtMost { lower: col, upper: *upper }),
            Self::Trend { rises } => Rule::Monotone(Monotone { col, rises: *rises }),
            Self::Angle => Rule::Angle(Angle::of(table, col)),
            Self::SizeBy(group) => Rule::OwnSize(OwnSize::of(table, *group, col, 1)?.0),
            Self::UsualRange([least, most]) => {
                Rule::Range(Range { col, least: *least, most: *most, lowest_known: *least })
            }
            Self::OutlierCap => Rule::OutlierCap(OutlierCap::of(table, col).0),
            Self::Decimals(_) | Self::KnownValues => return None,
        })
    }
}

impl Rule {
    /// The column that it is said of, and what is said. The user's bounds are shown apart.
    pub(super) fn statement(&self) -> Option<(usize, Statement)> {
        Some(match self {
            Self::Bounds(_) => return None,
            Self::Identity(rule) => {
                let (terms, constant) = rule.for_target();
                let statement = if rule.form == Form::Sum { Statement::SumOf } else { Statement::ProductOf };
                (rule.target(), statement(terms, constant))
            }
            Self::Within(rule) => (rule.col, Statement::ConstantWithin(rule.group)),
            Self::AtMost(rule) => (rule.lower, Statement::AtMost(rule.upper)),
            Self::Monotone(rule) => (rule.col, Statement::Trend { rises: rule.rises }),
            Self::Angle(rule) => (rule.col, Statement::Angle),
            Self::OwnSize(rule) => (rule.col, Statement::SizeBy(rule.group)),
            Self::Range(rule) => (rule.col, Statement::UsualRange([rule.least, rule.most])),
            Self::OutlierCap(rule) => (rule.col, Statement::OutlierCap),
        })
    }
}

/// What a user says under one key of one column. With no statements, it turns the found rules off.
#[derive(Clone, Serialize, Deserialize)]
pub struct Amendment {
    pub col: usize,
    pub key: String,
    pub statements: Vec<Statement>,
    /// Whether it only repeats what was found.
    pub is_as_found: bool,
}

impl Rules {
    /// By column, all that acts on its fills but the user's bounds.
    pub fn statements(&self) -> Vec<Vec<Statement>> {
        let mut all = vec![Vec::new(); self.rounding.len()];
        for (col, statement) in self.rules.iter().filter_map(Rule::statement) {
            all[col].push(statement);
        }
        for (own, rounding) in all.iter_mut().zip(&self.rounding) {
            own.extend(rounding.decimals().map(Statement::Decimals));
            own.extend(rounding.has_levels().then_some(Statement::KnownValues));
        }
        all
    }

    /// The keys under which the user has turned a column's rules off.
    pub fn turned_off(&self, col: usize) -> impl Iterator<Item = &str> {
        self.amendments
            .iter()
            .filter(move |own| own.col == col && own.statements.is_empty())
            .map(|own| own.key.as_str())
    }

    /// Puts the user's word in place of what was found. No held-out cell can refute it.
    pub fn amend(&mut self, table: &Table, mut amendments: Vec<Amendment>) {
        let found = self.statements();
        for own in &mut amendments {
            own.is_as_found = !own.statements.is_empty()
                && found[own.col].iter().filter(|found| found.key() == own.key).eq(&own.statements);
        }
        self.adopt(table, amendments);
    }

    pub(super) fn adopt(&mut self, table: &Table, amendments: Vec<Amendment>) {
        let changes = || amendments.iter().filter(|own| !own.is_as_found);
        for Amendment { col, key, statements, .. } in changes() {
            match (key.as_str(), statements.first()) {
                ("decimals", Some(&Statement::Decimals(decimals))) => {
                    self.rounding[*col].step = 10f64.powi(decimals as i32).recip()
                }
                ("decimals", _) => self.rounding[*col].step = 0.0,
                ("known_values", Some(_)) => self.rounding[*col].keep_to(&table.cells.column(*col)),
                ("known_values", None) => self.rounding[*col].allow_any_level(),
                _ => self
                    .rules
                    .retain(|rule| rule.statement().is_none_or(|own| own.0 != *col || own.1.key() != key)),
            }
        }
        let steps: Vec<f64> = self.rounding.iter().map(|rounding| rounding.step).collect();
        for own in changes() {
            for rule in own.statements.iter().filter_map(|statement| statement.rule(table, &steps, own.col)) {
                // The same identity may have been found, and solved for another of its columns.
                self.rules.retain(|found| found.key() != rule.key());
                self.rules.insert(1, rule);
            }
        }
        self.rules.sort_by_key(|rule| std::cmp::Reverse(rule.constraint().strength()));
        self.amendments = amendments;
    }
}

pub(super) fn is_stated(rule: &Rule, amendments: &[Amendment]) -> bool {
    !amendments.is_empty()
        && rule.statement().is_some_and(|(col, statement)| {
            amendments.iter().any(|own| own.col == col && own.key == statement.key())
        })
}

#[test]
fn a_stated_rule_replaces_the_found_one_and_none_turns_it_off() {
    use super::testing::{GAP, table_of};
    use super::{Guess, Search};
    let table = table_of(60, |row, [a, b]| {
        let (a, b) = ((90.0 * a).round(), (40.0 * b).round());
        if row == 0 { vec![10.0, 5.0, GAP] } else { vec![a, b, a + b] }
    });
    let fill = |statements: Vec<Statement>| {
        let mut rules = Rules::learn(&table, Search::EachColumn, [f64::MIN, f64::MAX]);
        assert_eq!(rules.statements()[2][0], Statement::SumOf(vec![(0, 1.0), (1, 1.0)], 0.0));
        rules.amend(&table, vec![Amendment { col: 2, key: "sum_of".into(), statements, is_as_found: false }]);
        rules.relearn(&table).apply(&table, &[Guess::new([0, 2], 60.0)], &[1.0; 3])[0].estimate
    };
    assert_eq!([fill(vec![Statement::SumOf(vec![(0, 2.0)], 1.0)]), fill(Vec::new())], [21.0, 60.0]);
}
