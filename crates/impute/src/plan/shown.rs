//! Writes a plan as the JSON that users read, edit and send back.

use serde_json::{Map, Value, json};

use super::condition::{Condition, Test};
use super::request::Literal;
use super::{ColumnPlan, Plan};
use crate::iteration::Reason;
use crate::rules::Statement;
use crate::schema::{Content, Schema};

/// A plan of more columns would not fit in a request.
const MAX_COLUMNS: usize = 2000;

/// A whole number is written as one.
fn number(value: f64) -> Value {
    if value.fract() == 0.0 && value.abs() < crate::problems::fields::MAX_INTEGER as f64 {
        json!(value as i64)
    } else {
        json!(value)
    }
}

fn bounds([least, most]: [f64; 2]) -> Map<String, Value> {
    let finite = [("min", least), ("max", most)].into_iter().filter(|bound| bound.1.is_finite());
    finite.map(|(key, bound)| (key.to_owned(), number(bound))).collect()
}

struct Writer<'a> {
    plan: &'a Plan,
    schema: &'a Schema,
}

impl Writer<'_> {
    /// A column's name, or its number from 1 if the name would lead to another.
    fn key(&self, position: usize) -> String {
        let name = &self.schema.columns[position].name;
        let is_own =
            !name.is_empty() && self.schema.position("plan", name).is_ok_and(|found| found == position);
        if is_own { name.clone() } else { (position + 1).to_string() }
    }

    fn name(&self, col: usize) -> String {
        self.key(self.plan.columns[col].column.position)
    }

    fn condition(&self, Condition { col, test }: &Condition) -> Value {
        let column = &self.plan.columns[*col].column;
        let spelt = |&value: &f64| {
            column
                .words()
                .map_or_else(|| number(column.number_of(value)), |words| json!(words[value as usize]))
        };
        let (key, value) = match test {
            Test::In(values) => ("in", values.iter().map(spelt).collect()),
            Test::NotIn(values) => ("not_in", values.iter().map(spelt).collect()),
            Test::Min(least) => ("min", number(*least)),
            Test::Max(most) => ("max", number(*most)),
            Test::Known(is_known) => ("known", json!(is_known)),
        };
        json!({"column": self.name(*col), key: value})
    }

    fn add(&self, statement: &Statement, shown: &mut Map<String, Value>) {
        let terms = |terms: &[(usize, f64)]| {
            terms.iter().map(|&(col, weight)| (self.name(col), number(weight))).collect::<Value>()
        };
        let (value, constant) = match statement {
            Statement::SumOf(others, plus) => (terms(others), (*plus != 0.0).then_some(("plus", *plus))),
            Statement::ProductOf(others, times) => {
                (terms(others), (*times != 1.0).then_some(("times", *times)))
            }
            Statement::ConstantWithin(col) | Statement::AtMost(col) | Statement::SizeBy(col) => {
                (json!(self.name(*col)), None)
            }
            Statement::Trend { rises } => (json!(if *rises { "rises" } else { "falls" }), None),
            Statement::UsualRange(range) => (bounds(*range).into(), None),
            Statement::Decimals(decimals) => (json!(decimals), None),
            Statement::Angle | Statement::OutlierCap | Statement::KnownValues => (json!(true), None),
        };
        match shown.get_mut(statement.key()) {
            Some(Value::Array(earlier)) => earlier.push(value),
            Some(earlier) => *earlier = json!([earlier.take(), value]),
            None => drop(shown.insert(statement.key().to_owned(), value)),
        }
        shown.extend(constant.map(|(key, value)| (key.to_owned(), number(value))));
    }

    fn column(&self, col: usize, statements: &[Statement], is_clear: bool) -> Value {
        let ColumnPlan { column, left, constant, conditions, is_settled, is_asked, .. } =
            &self.plan.columns[col];
        let kind = match left {
            Some(Reason::Identifier) => "identifier",
            Some(Reason::FreeText) => "text",
            _ if column.is_number() => "number",
            _ => "category",
        };
        let mut shown = Map::from_iter([("kind".to_owned(), json!(kind))]);
        let mut set = |key: &str, value: Value| drop(shown.insert(key.to_owned(), value));
        if let Some(constant) = constant {
            set("gaps", json!("constant"));
            set(
                "value",
                match constant {
                    Literal::Number(value) => number(*value),
                    Literal::Word(word) => json!(word),
                },
            );
        } else if left.is_some() && !(*is_asked && column.is_time()) {
            set("gaps", json!("leave"));
        } else if left.is_none() && (*is_settled || is_clear) {
            set("gaps", json!("fill"));
        }
        if !conditions.is_empty() || self.plan.columns[col].has_stated_conditions {
            set("where", conditions.iter().map(|condition| self.condition(&condition.0)).collect());
        }
        for key in self.plan.rules.turned_off(col) {
            set(key, Value::Null);
        }
        shown.extend(
            self.plan.rules.bounds_of(col).filter(|_| constant.is_none()).map(bounds).unwrap_or_default(),
        );
        statements.iter().for_each(|statement| self.add(statement, &mut shown));
        shown.into()
    }
}

impl Plan {
    /// `gaps` is stated as `fill` only for a column that `is_clear`, since stating it would settle a review.
    pub fn shown(&self, schema: &Schema, is_clear: &dyn Fn(usize) -> bool) -> Value {
        let (writer, statements) = (Writer { plan: self, schema }, self.rules.statements());
        let mut columns = Map::new();
        for (position, column) in schema.columns.iter().enumerate().take(MAX_COLUMNS) {
            let shown = match (
                self.columns.iter().position(|own| own.column.position == position),
                &column.content,
            ) {
                (Some(col), _) => writer.column(col, &statements[col], is_clear(col)),
                (None, Content::Identifiers { .. }) => json!({"kind": "identifier", "gaps": "leave"}),
                (None, Content::Text { .. }) => json!({"kind": "text", "gaps": "leave"}),
                (None, _) => json!({"gaps": "leave"}),
            };
            columns.entry(writer.key(position)).or_insert(shown);
        }
        json!({"columns": columns})
    }
}
