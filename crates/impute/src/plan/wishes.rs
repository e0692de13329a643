//! Puts what the user has said into a plan.

use super::Plan;
use super::condition::{Condition, Test};
use super::request::{Clause, Gaps, Literal, Wish};
use crate::iteration::{ColumnKind, Reason};
use crate::rules::Amendment;
use crate::table::{Column, Table};

/// A clause about a column, in the table's own values.
fn test_of(column: &Column, clause: &Clause) -> Test {
    let value = |literal: &Literal| match literal {
        Literal::Word(word) => column.words()?.iter().position(|own| own == word).map(|level| level as f64),
        Literal::Number(number) => Some(column.value_of(*number)).filter(|value| !value.is_nan()),
    };
    let sorted = |literals: &[Literal]| {
        let mut values: Vec<f64> = literals.iter().filter_map(value).collect();
        values.sort_by(f64::total_cmp);
        values
    };
    let test = match clause {
        Clause::In(literals) => Test::In(sorted(literals)),
        Clause::NotIn(literals) => Test::NotIn(sorted(literals)),
        Clause::Min(least) => Test::Min(*least),
        Clause::Max(most) => Test::Max(*most),
        Clause::Known(is_known) => Test::Known(*is_known),
    };
    match (column.codes(), &test) {
        // The levels of codes are not in their order.
        (Some(codes), Test::Min(_) | Test::Max(_)) => {
            let bound = Condition { col: 0, test };
            Test::In(
                (0..codes.len())
                    .filter(|&level| bound.holds(codes[level]) == Some(true))
                    .map(|level| level as f64)
                    .collect(),
            )
        }
        _ => test,
    }
}

impl Plan {
    fn column_at(&self, position: usize) -> Option<usize> {
        self.columns.iter().position(|own| own.column.position == position)
    }

    /// Takes in the rules, the conditions, and the columns that are to be filled.
    pub(super) fn take_in(&mut self, table: &Table, wishes: &[Wish]) {
        let mut amendments = Vec::new();
        for wish in wishes {
            let Some(col) = self.column_at(wish.position) else { continue };
            for (key, statements) in &wish.rules {
                let statements = statements
                    .iter()
                    .filter_map(|own| own.renumbered(&|position| self.column_at(position)))
                    .collect();
                amendments.push(Amendment { col, key: (*key).to_owned(), statements, is_as_found: false });
            }
            if let Some(bounds) = wish.bounds {
                self.rules.bound(col, bounds);
            }
            let condition = |(position, clause): &(usize, Clause)| {
                let col = self.column_at(*position)?;
                Some((Condition { col, test: test_of(&table.columns()[col], clause) }, Reason::NotApplicable))
            };
            let conditions = wish.conditions.iter().flatten().filter_map(condition).collect();
            let own = &mut self.columns[col];
            (own.conditions, own.has_stated_conditions) = (conditions, wish.conditions.is_some());
            own.is_settled = wish.gaps == Some(Gaps::Fill);
        }
        self.rules.amend(table, amendments);
    }

    /// Takes in the columns that are left, or get a constant. That comes after the models are chosen, so that settling one
    /// column changes no other's fills.
    pub fn settle(&mut self, wishes: &[Wish]) {
        for wish in wishes {
            let Some(col) = self.column_at(wish.position) else { continue };
            let own = &mut self.columns[col];
            own.is_settled |= wish.gaps.is_some();
            match (wish.kind, &wish.gaps) {
                (Some(ColumnKind::Identifier), _) => own.left = Some(Reason::Identifier),
                (Some(ColumnKind::Text), _) => own.left = Some(Reason::FreeText),
                (_, Some(Gaps::Leave)) => drop(own.left.get_or_insert(Reason::NotAsked)),
                (_, Some(Gaps::Constant(value))) => {
                    (own.left, own.constant) = (None, Some(value.clone()));
                    if let Literal::Number(value) = *value {
                        self.rules.bound(col, [value; 2]);
                    }
                }
                _ => {}
            }
        }
    }
}
