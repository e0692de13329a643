//! Reads the plan that a user has sent. Every fault is named with its place in the plan.

use serde_json::{Map, Value};

use crate::Settings;
use crate::error::{Error, Result, quoted, suggest};
use crate::iteration::ColumnKind;
use crate::rules::Statement;
use crate::schema::{Content, Schema};

const COLUMN_KEYS: [&str; 19] = [
    "kind",
    "gaps",
    "value",
    "where",
    "min",
    "max",
    "sum_of",
    "plus",
    "product_of",
    "times",
    "constant_within",
    "at_most",
    "trend",
    "angle",
    "size_by",
    "usual_range",
    "outlier_cap",
    "decimals",
    "known_values",
];
const CONDITION_KEYS: [&str; 6] = ["column", "in", "not_in", "min", "max", "known"];
/// Doubles hold no more.
const MAX_DECIMALS: u64 = 15;

/// A value as a file spells it.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Literal {
    Number(f64),
    Word(String),
}

#[derive(Clone, PartialEq)]
pub enum Gaps {
    Fill,
    Leave,
    Constant(Literal),
}

/// One part of a condition.
pub enum Clause {
    In(Vec<Literal>),
    NotIn(Vec<Literal>),
    Min(f64),
    Max(f64),
    Known(bool),
}

/// What the user says of one column. Columns are given by their positions in the file.
#[derive(Default)]
pub struct Wish {
    pub position: usize,
    pub kind: Option<ColumnKind>,
    pub gaps: Option<Gaps>,
    pub conditions: Option<Vec<(usize, Clause)>>,
    pub bounds: Option<[f64; 2]>,
    /// Each key of a rule, with what is said under it.
    pub rules: Vec<(&'static str, Vec<Statement>)>,
}

impl Wish {
    fn statements(&self) -> impl Iterator<Item = &Statement> {
        self.rules.iter().flat_map(|rule| &rule.1)
    }

    /// The columns that it needs to be categories.
    pub fn categories(&self) -> impl Iterator<Item = usize> {
        self.statements()
            .filter_map(Statement::group)
            .chain((self.kind == Some(ColumnKind::Category)).then_some(self.position))
    }

    /// The columns that it needs to be amounts.
    pub fn amounts(&self) -> impl Iterator<Item = usize> {
        let is_amount = self.kind == Some(ColumnKind::Number)
            || self.statements().any(|own| !matches!(own, Statement::ConstantWithin(_)));
        self.statements().flat_map(Statement::amounts).chain(is_amount.then_some(self.position))
    }
}

/// The names of the columns that must be read as categories, and as numbers. A faulty plan is refused later.
pub fn columns_to_read(plan: &Value) -> [Vec<String>; 2] {
    let [mut categories, mut numbers] = [Vec::new(), Vec::new()];
    for (name, column) in plan["columns"].as_object().into_iter().flatten() {
        if column["kind"] == "category" || column["value"].is_string() {
            categories.push(name.clone());
        } else if column["kind"] == "number" {
            numbers.push(name.clone());
        }
        let has_words = |own: &&Value| ["in", "not_in"].iter().any(|key| own[key][0].is_string());
        let tested =
            column["where"].as_array().into_iter().flatten().filter(has_words).map(|own| &own["column"]);
        let groups = ["constant_within", "size_by"].into_iter().flat_map(|key| one_or_many(&column[key]));
        categories.extend(tested.chain(groups).filter_map(Value::as_str).map(str::to_owned));
    }
    [categories, numbers]
}

fn one_or_many(value: &Value) -> &[Value] {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
}

/// A value of the plan, and where it stands.
#[derive(Clone)]
struct Node<'a> {
    value: &'a Value,
    place: String,
    schema: &'a Schema,
}

impl<'a> Node<'a> {
    fn fault<T>(&self, what: impl std::fmt::Display) -> Result<T> {
        Err(Error::invalid("plan", format!("At {}: {what}", self.place)))
    }

    fn child(&self, step: String, value: &'a Value) -> Self {
        Self { value, place: self.place.clone() + &step, schema: self.schema }
    }

    /// With `null` too.
    fn stated(&self, key: &str) -> Option<Self> {
        Some(self.child(format!(".{key}"), self.value.get(key)?))
    }

    fn get(&self, key: &str) -> Option<Self> {
        self.stated(key).filter(|node| !node.value.is_null())
    }

    fn object(&self) -> Result<&'a Map<String, Value>> {
        self.value.as_object().map_or_else(|| self.fault("this must be an object."), Ok)
    }

    fn check_keys(&self, keys: &[&'static str]) -> Result<()> {
        match self.object()?.keys().find(|key| !keys.contains(&key.as_str())) {
            Some(key) => {
                self.fault(format!("there is no key {}.{}", quoted(key), suggest(key, keys.iter().copied())))
            }
            None => Ok(()),
        }
    }

    /// A list's items, or itself alone.
    fn items(&self) -> Vec<Self> {
        let Some(items) = self.value.as_array() else { return vec![self.clone()] };
        items.iter().enumerate().map(|(at, item)| self.child(format!("[{at}]"), item)).collect()
    }

    /// An object's members, each named after a column.
    fn by_column(&self) -> Result<Vec<(usize, Self)>> {
        let mut members: Vec<(usize, Self)> = Vec::new();
        for (name, value) in self.object()? {
            let node = self.child(format!(".{}", quoted(name)), value);
            let position = node.column_named(name)?;
            if members.iter().any(|member| member.0 == position) {
                return node.fault("this column is named twice.");
            }
            members.push((position, node));
        }
        Ok(members)
    }

    fn number(&self) -> Result<f64> {
        self.value.as_f64().map_or_else(|| self.fault("this must be a number."), Ok)
    }

    fn flag(&self) -> Result<bool> {
        self.value.as_bool().map_or_else(|| self.fault("this must be true or false."), Ok)
    }

    fn choice<T: Clone>(&self, choices: &[(&str, T)]) -> Result<T> {
        let names: Vec<&str> = choices.iter().map(|choice| choice.0).collect();
        let chosen = choices.iter().find(|choice| *self.value == choice.0);
        chosen.map_or_else(
            || self.fault(format!("this must be one of {}.", names.join(", "))),
            |choice| Ok(choice.1.clone()),
        )
    }

    fn column_named(&self, name: &str) -> Result<usize> {
        self.schema.position("plan", name).or_else(|error| self.fault(error.detail))
    }

    fn name(&self, position: usize) -> String {
        quoted(&self.schema.columns[position].name)
    }

    fn content(&self, position: usize) -> Result<&'a Content> {
        let content = &self.schema.columns[position].content;
        if content.is_used() {
            return Ok(content);
        }
        self.fault(format!("{} was not read as data. Send the file with this plan, give that column a kind, and do not leave it out.", self.name(position)))
    }

    fn check_numeric(&self, position: usize) -> Result<()> {
        if self.content(position)?.is_in_matrix() {
            Ok(())
        } else {
            self.fault(format!("{} holds no amounts.", self.name(position)))
        }
    }

    fn check_other(&self, position: usize, own: usize) -> Result<usize> {
        self.content(position)?;
        if position == own { self.fault("a column cannot depend on itself.") } else { Ok(position) }
    }

    /// The column that it names, which is not `own`.
    fn other_column(&self, own: usize) -> Result<usize> {
        let name = self.value.as_str().map_or_else(|| self.value.to_string(), str::to_owned);
        self.check_other(self.column_named(&name)?, own)
    }

    /// As a value of the column at `position`.
    fn literal(&self, position: usize) -> Result<Literal> {
        let seconds = |text: &str| crate::dates::seconds_of_most(&[text.to_owned()])?[0];
        match (self.content(position)?, self.value) {
            (Content::Categories { .. }, Value::String(word)) if !word.trim().is_empty() => {
                Ok(Literal::Word(word.clone()))
            }
            (Content::Categories { .. }, Value::Number(_) | Value::Bool(_)) => {
                Ok(Literal::Word(self.value.to_string()))
            }
            (Content::Categories { .. }, _) => self.fault("this must be a level."),
            (Content::Booleans, Value::Bool(flag)) => Ok(Literal::Number(f64::from(*flag))),
            (Content::Booleans, _) if !matches!(self.value.as_f64(), Some(0.0 | 1.0)) => {
                self.fault("this must be true or false.")
            }
            (Content::Times { .. }, Value::String(text)) if let Some(seconds) = seconds(text) => {
                Ok(Literal::Number(seconds))
            }
            _ => self.number().map(Literal::Number),
        }
    }

    /// The same for one of the column's own levels, if it has such.
    fn level(&self, position: usize) -> Result<Literal> {
        match (self.literal(position)?, self.content(position)?) {
            (Literal::Word(word), Content::Categories { levels, .. }) if !levels.contains(&word) => {
                self.fault(format!("{} has no level {}.", self.name(position), quoted(&word)))
            }
            (literal, _) => Ok(literal),
        }
    }

    /// Its `min` and `max`, as values of the column at `position`.
    fn bounds(&self, position: usize) -> Result<Option<[f64; 2]>> {
        let mut bounds = [f64::NEG_INFINITY, f64::INFINITY];
        for (bound, node) in bounds.iter_mut().zip(["min", "max"].map(|key| self.get(key))) {
            let Some(node) = node else { continue };
            let Literal::Number(number) = node.literal(position)? else {
                return node.fault(format!("{} holds words, which have no order.", self.name(position)));
            };
            *bound = number;
        }
        if bounds[0] > bounds[1] {
            return self.fault(format!("min is {}, above max, {}.", bounds[0], bounds[1]));
        }
        Ok(bounds.iter().any(|bound| bound.is_finite()).then_some(bounds))
    }

    fn condition(&self, own: usize) -> Result<Vec<(usize, Clause)>> {
        self.check_keys(&CONDITION_KEYS)?;
        let position = self
            .get("column")
            .map_or_else(|| self.fault("a condition needs a column."), |node| node.other_column(own))?;
        let levels =
            |node: Node| node.items().iter().map(|item| item.level(position)).collect::<Result<Vec<_>>>();
        let [least, most] = self.bounds(position)?.unwrap_or([f64::NEG_INFINITY, f64::INFINITY]);
        let clauses = [
            self.get("in").map(levels).transpose()?.map(Clause::In),
            self.get("not_in").map(levels).transpose()?.map(Clause::NotIn),
            least.is_finite().then_some(Clause::Min(least)),
            most.is_finite().then_some(Clause::Max(most)),
            self.get("known").map(|node| node.flag()).transpose()?.map(Clause::Known),
        ];
        if clauses.iter().all(Option::is_none) {
            return self.fault("a condition needs in, not_in, min, max or known.");
        }
        Ok(clauses.into_iter().flatten().map(|clause| (position, clause)).collect())
    }

    fn terms(&self, own: usize) -> Result<Vec<(usize, f64)>> {
        let mut terms = Vec::new();
        for (position, node) in self.by_column()? {
            node.check_numeric(node.check_other(position, own)?)?;
            terms.push((
                position,
                if node.number()? == 0.0 { node.fault("this must not be 0.")? } else { node.number()? },
            ));
        }
        if terms.is_empty() {
            self.fault("this names no column. To turn the rule off, give null.")
        } else {
            Ok(terms)
        }
    }

    /// What a `column` of the plan says under `key`, which is this value.
    fn statements(&self, key: &str, column: &Self, own: usize) -> Result<Vec<Statement>> {
        let others = |statement: fn(usize) -> Statement| {
            self.items().iter().map(|item| item.other_column(own).map(statement)).collect()
        };
        let number_at = |key: &str, usual: f64| column.get(key).map_or(Ok(usual), |node| node.number());
        let if_set = |statement: Statement| Ok(Vec::from_iter(self.flag()?.then_some(statement)));
        match key {
            _ if self.value.is_null() => Ok(Vec::new()),
            "sum_of" => Ok(vec![Statement::SumOf(self.terms(own)?, number_at("plus", 0.0)?)]),
            "product_of" if number_at("times", 1.0)? == 0.0 => column.fault("times must not be 0."),
            "product_of" => Ok(vec![Statement::ProductOf(self.terms(own)?, number_at("times", 1.0)?)]),
            "constant_within" => others(Statement::ConstantWithin),
            "size_by" => others(Statement::SizeBy),
            "at_most" => others(Statement::AtMost),
            "trend" => {
                Ok(vec![Statement::Trend { rises: self.choice(&[("rises", true), ("falls", false)])? }])
            }
            "angle" => if_set(Statement::Angle),
            "outlier_cap" => if_set(Statement::OutlierCap),
            "known_values" => if_set(Statement::KnownValues),
            "decimals" => match self.value.as_u64() {
                Some(decimals @ ..=MAX_DECIMALS) => Ok(vec![Statement::Decimals(decimals as u32)]),
                _ => self.fault(format!("this must be a whole number from 0 to {MAX_DECIMALS}.")),
            },
            _ => {
                self.check_keys(&["min", "max"])?;
                Ok(Vec::from_iter(self.bounds(own)?.map(Statement::UsualRange)))
            }
        }
    }

    fn gaps(&self, own: usize) -> Result<Option<Gaps>> {
        let gaps = self.get("gaps").map(|node| {
            node.choice(&[("fill", Some(Gaps::Fill)), ("leave", Some(Gaps::Leave)), ("constant", None)])
        });
        match (gaps.transpose()?, self.get("value")) {
            (Some(None), Some(value)) => Ok(Some(Gaps::Constant(value.literal(own)?))),
            (Some(None), None) => self.fault("a constant needs a value."),
            (_, Some(_)) => self.fault("a value needs gaps to be constant."),
            (gaps, None) => Ok(gaps.flatten()),
        }
    }

    fn wish(&self, position: usize) -> Result<Wish> {
        self.check_keys(&COLUMN_KEYS)?;
        let kinds = [
            ("number", ColumnKind::Number),
            ("category", ColumnKind::Category),
            ("identifier", ColumnKind::Identifier),
            ("text", ColumnKind::Text),
        ];
        let kind = self.get("kind").map(|node| node.choice(&kinds)).transpose()?;
        let mut wish = Wish {
            position,
            kind,
            gaps: self.gaps(position)?,
            bounds: self.bounds(position)?,
            ..Wish::default()
        };
        if let Some(node) = self.stated("where") {
            let items = if node.value.is_null() { Vec::new() } else { node.items() };
            let conditions: Vec<_> =
                items.iter().map(|item| item.condition(position)).collect::<Result<_>>()?;
            wish.conditions = Some(conditions.into_iter().flatten().collect());
        }
        for (key, rule) in [("plus", "sum_of"), ("times", "product_of")] {
            if self.get(key).is_some() && self.stated(rule).is_none() {
                return self.fault(format!("{key} needs {rule}."));
            }
        }
        for key in COLUMN_KEYS
            .into_iter()
            .skip_while(|&key| key != "sum_of")
            .filter(|key| !["plus", "times"].contains(key))
        {
            if let Some(node) = self.stated(key) {
                wish.rules.push((key, node.statements(key, self, position)?));
            }
        }
        Ok(wish)
    }

    /// Refuses a `wish` that contradicts itself, the file or another field.
    fn check(&self, wish: &Wish, settings: &Settings) -> Result<()> {
        let (own, is_filled) = (wish.position, matches!(wish.gaps, Some(Gaps::Fill | Gaps::Constant(_))));
        wish.amounts().try_for_each(|position| self.check_numeric(position))?;
        for position in wish.categories().chain(is_filled.then_some(own)) {
            if let Content::Times { .. } = self.content(position)? {
                return self.fault(format!(
                    "{} holds times, which are no levels and are never filled.",
                    self.name(position)
                ));
            }
        }
        let [least, most] = wish.bounds.unwrap_or([f64::NEG_INFINITY, f64::INFINITY]);
        let [least, most] = [least.max(settings.bounds()[0]), most.min(settings.bounds()[1])];
        let asked = self.schema.positions("fill_columns", settings.fill_columns.as_deref())?;
        if is_filled && matches!(wish.kind, Some(ColumnKind::Identifier | ColumnKind::Text)) {
            self.fault("the gaps of an identifier or a text are always left.")
        } else if least > most {
            self.fault("its bounds lie outside min_value and max_value.")
        } else if matches!(wish.gaps, Some(Gaps::Constant(Literal::Number(value))) if value < least || value > most)
        {
            self.fault("its value lies outside its bounds.")
        } else if asked.contains(&own)
            && (wish.gaps == Some(Gaps::Leave)
                || matches!(wish.kind, Some(ColumnKind::Identifier | ColumnKind::Text)))
        {
            self.fault("its gaps are to be left, and fill_columns lists it.")
        } else if !asked.is_empty() && !asked.contains(&own) && is_filled {
            self.fault("its gaps are to be filled, and fill_columns leaves it out.")
        } else {
            Ok(())
        }
    }
}

/// Nothing if the settings have no plan.
pub fn read(settings: &Settings, schema: &Schema) -> Result<Vec<Wish>> {
    let Some(value) = &settings.plan else { return Ok(Vec::new()) };
    let plan = Node { value, place: "plan".to_owned(), schema };
    plan.check_keys(&["columns"])?;
    let columns = plan.get("columns").map(|columns| columns.by_column()).transpose()?.unwrap_or_default();
    let wishes: Vec<Wish> =
        columns.iter().map(|(position, node)| node.wish(*position)).collect::<Result<_>>()?;
    let mut categories = schema.positions("categories", settings.categories.as_deref())?;
    categories.extend(wishes.iter().flat_map(Wish::categories));
    for (wish, (_, node)) in wishes.iter().zip(&columns) {
        node.check(wish, settings)?;
        if let Some(position) = wish.amounts().find(|position| categories.contains(position)) {
            return node.fault(format!(
                "{} is used as an amount here, and the plan or categories makes it a category.",
                node.name(position)
            ));
        }
    }
    Ok(wishes)
}
