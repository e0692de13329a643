//! Gives each typed column a role: values to fit, labels of the rows, or neither.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::cell::Cell;
use super::columns::{Column, ColumnType};
use super::names;
use super::sample::{Body, steps};
use super::texts::Use;
use crate::error::{Error, Result};
use crate::labels::MAX_LABEL_BYTES;
use crate::{Hints, Want, items};

/// What a column is used for.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Value,
    Label,
    Category,
    Ignored,
}

/// All that roles are decided from.
pub struct Evidence<'a> {
    pub columns: &'a [Column],
    pub body: &'a Body<'a>,
    /// Whether the body is all of the table.
    pub is_whole: bool,
    pub hints: &'a Hints,
    /// For each column, whether the user has asked for it or has left it out.
    pub wishes: Vec<Option<bool>>,
    /// What the solver's fields say of each.
    uses: Vec<Use>,
}

pub struct Roles {
    pub roles: Vec<Role>,
    /// For a list of entries: the columns of the row label, the column label and the value.
    pub entries: Option<[usize; 3]>,
}

/// The column that `wanted` names or numbers.
pub fn position_of(columns: &[Column], field: &str, wanted: &str) -> Result<usize> {
    crate::schema::position_among(columns.iter().map(|column| column.name.as_deref()), field, wanted)
}

impl<'a> Evidence<'a> {
    pub fn new(columns: &'a [Column], body: &'a Body, is_whole: bool, hints: &'a Hints) -> Result<Self> {
        let mut wishes = vec![None; columns.len()];
        for (field, list, wish) in
            [("columns", &hints.file.columns, true), ("ignore_columns", &hints.file.ignore_columns, false)]
        {
            for wanted in items(list.as_deref()) {
                wishes[position_of(columns, field, &wanted)?] = Some(wish);
            }
        }
        let mut uses = vec![Use::Open; columns.len()];
        for (field, name) in &hints.named {
            uses[position_of(columns, field, name)?] =
                if *field == "time_column" { Use::Time } else { Use::Category };
        }
        // A plan that names no such column is refused later, with the place of the fault.
        let [categories, numbers] = hints
            .planned
            .each_ref()
            .map(|names| names.iter().filter_map(|name| position_of(columns, "plan", name).ok()));
        for position in categories.filter(|&position| columns[position].kind != ColumnType::Datetime) {
            if uses[position] == Use::Open {
                uses[position] = Use::Category;
            }
        }
        for position in
            numbers.filter(|&position| hints.file.columns.is_none() && columns[position].kind.is_numeric())
        {
            wishes[position].get_or_insert(true);
        }
        Ok(Self { columns, body, is_whole, hints, wishes, uses })
    }

    /// For a column that holds no values. Labels serve the models although a list of columns omits them.
    pub fn use_of(&self, position: usize, role: Role) -> Use {
        match (self.wishes[position], self.uses[position]) {
            (Some(false), _) => Use::LeftOut,
            (None, Use::Open) if role != Role::Label && self.is_left_out(position) => Use::LeftOut,
            (_, wish) => wish,
        }
    }

    pub fn has_header(&self) -> bool {
        self.columns[0].name.is_some()
    }

    /// Whether the user's lists keep it from being fitted.
    pub fn is_left_out(&self, position: usize) -> bool {
        self.wishes[position].map_or(self.hints.file.columns.is_some(), |wanted| !wanted)
    }

    /// Seconds, milliseconds or finer since 1970, for some year from 1973 on.
    pub fn holds_epochs(&self, position: usize) -> bool {
        const EARLIEST: f64 = 1e8;
        self.body.column(position).all(|cell| cell.real().is_some_and(|time| time > EARLIEST))
    }

    /// Whether a first column of numbers is there to name the rows.
    fn is_leading_key(&self) -> bool {
        let [first, rest @ ..] = self.columns else { return false };
        let is_numeral = |column: &Column| column.name().trim().parse::<f64>().is_ok();
        let heads_numerals = !is_numeral(first) && rest.iter().all(is_numeral);
        // A column of a series such as sample1, sample2 is data.
        let names_subjects = names::is_subject(first.name())
            && !rest[0].name().starts_with(first.name())
            && self.body.holds_ids(0);
        heads_numerals || names::heads_labels(first.name()) || names_subjects
    }

    /// Whether a numeric column holds ids or times, and no measurements.
    pub fn is_key(&self, position: usize, follows_values: bool) -> bool {
        let column = &self.columns[position];
        if column.is_index {
            return true;
        } else if !self.has_header() || self.columns.len() == 1 || self.wishes[position] == Some(true) {
            return false;
        } else if position == 0 && self.is_leading_key() {
            return true;
        }
        let (name, is_whole) = (column.name(), column.kind == ColumnType::Integer);
        let is_ordered = || {
            let steps = steps(self.body.column(position)).unwrap_or_default();
            // The times of a panel start again for each subject.
            let falls = steps.iter().filter(|&&step| step < 0.0).count();
            let rises = steps.iter().filter(|&&step| step > 0.0).count();
            column.tally.gaps == 0
                && 2 * falls.min(rises) <= falls.max(rises)
                && (falls.min(rises) == 0 || is_whole)
        };
        let holds_years = || {
            self.body
                .column(position)
                .all(|cell| cell.whole().is_some_and(|year| (1000.0..2200.0).contains(&year)))
        };
        let is_time = names::is_time(name)
            && (self.holds_epochs(position) || !follows_values && (is_ordered() || holds_years()));
        match self.hints.want {
            Want::Observed => is_time || (is_whole && names::is_id(name)),
            _ => position == 0 && (is_time || is_whole && names::is_id(name)),
        }
    }

    /// Whether its cells are short enough to be labels.
    pub fn can_label(&self, position: usize) -> bool {
        self.body.0.iter().all(|line| line.row.label(position).len() <= MAX_LABEL_BYTES)
    }

    /// Each column's role in a table.
    pub fn table_roles(&self) -> Result<Vec<Role>> {
        let width = self.columns.len();
        let leading = self.hints.file.label_columns;
        if leading.is_some_and(|count| count >= width) {
            return Err(Error::invalid(
                "label_columns",
                format!("The file has {width} columns, so that leaves none for data."),
            ));
        }
        let named = self
            .hints
            .table
            .row_column
            .as_deref()
            .map(|name| position_of(self.columns, "row_column", name))
            .transpose()?;
        let (mut roles, mut follows_values) = (Vec::new(), false);
        for (position, column) in self.columns.iter().enumerate() {
            let is_numeric = column.kind.is_numeric();
            let is_telling = || {
                column.kind == ColumnType::Datetime
                    || names::is_id(column.name())
                    || names::heads_labels(column.name()) && self.has_header()
            };
            let role = match self.wishes[position] {
                _ if named == Some(position) || leading.is_some_and(|count| position < count) => Role::Label,
                Some(false) => Role::Ignored,
                Some(true)
                    if column.tally.numbers == 0
                        && column.tally.words > 0
                        && self.hints.want == Want::Observed =>
                {
                    Role::Ignored
                }
                Some(true) if column.tally.numbers == 0 && column.tally.words > 0 => {
                    let detail =
                        format!("{} holds no numbers, so it cannot be fitted.", column.mention(position));
                    return Err(Error::invalid("columns", detail));
                }
                Some(true) => Role::Value,
                None if is_numeric
                    && (leading.is_some() || !self.is_key(position, follows_values))
                    && !self.heads_text(position) =>
                {
                    if self.is_left_out(position) {
                        Role::Ignored
                    } else {
                        Role::Value
                    }
                }
                None if named.is_some() || leading.is_some() || !self.can_label(position) => Role::Ignored,
                None if is_numeric || !follows_values || is_telling() => Role::Label,
                None => Role::Ignored,
            };
            follows_values |= role == Role::Value;
            roles.push(role);
        }
        let is_text = |position: usize| self.columns[position].kind == ColumnType::Text;
        let has_numbers = |position: usize| {
            roles[position] == Role::Value && (self.columns[position].tally.numbers > 0 || !self.is_whole)
        };
        if self.hints.want == Want::Observed
            && !(0..width).any(has_numbers)
            && (0..width).filter(|&at| is_text(at)).count() > 1
        {
            // In a table of words, they cannot all be there to name the rows.
            for (position, role) in roles.iter_mut().enumerate() {
                let is_label = named == Some(position) || position < leading.unwrap_or(1);
                if *role == Role::Value || is_text(position) && !is_label {
                    *role = Role::Ignored;
                }
            }
            return Ok(roles);
        } else if !roles.contains(&Role::Value) {
            // A table of nothing but ids or years holds them as its data.
            let is_spare = |&position: &usize| {
                let column = &self.columns[position];
                column.kind.is_numeric()
                    && !column.is_index
                    && !self.is_left_out(position)
                    && named != Some(position)
                    && position > 0
            };
            (0..width).filter(is_spare).for_each(|position| roles[position] = Role::Value);
        }
        if !roles.contains(&Role::Value) && self.hints.file.columns.is_some() {
            return Err(Error::invalid(
                "columns",
                "None of these columns holds numbers, and at least one must.",
            ));
        } else if !roles.contains(&Role::Value) {
            return Err(Error::unreadable(
                "No column of the file holds numbers to use. If one does, set columns, delimiter or decimal.",
            ));
        }
        Ok(roles)
    }

    /// With no header to go by, distinct whole numbers in front of a column of names are their ids.
    fn heads_text(&self, position: usize) -> bool {
        position == 0
            && !self.has_header()
            && self.hints.file.label_columns.is_none()
            && self.columns.get(1).is_some_and(|next| !next.kind.is_numeric())
            && self.body.column(0).all(|cell| cell.whole().is_some() || cell == Cell::Text)
            && self.body.is_unique(0)
    }

    /// `entries` are the columns of a list of entries, if it is one.
    pub fn decide(&self, entries: Option<[usize; 3]>) -> Result<Roles> {
        let Some(entries) = entries else {
            return Ok(Roles { roles: self.table_roles()?, entries: None });
        };
        let mut roles = vec![Role::Ignored; self.columns.len()];
        entries.iter().zip([Role::Label, Role::Label, Role::Value]).for_each(|(&at, role)| roles[at] = role);
        Ok(Roles { roles, entries: Some(entries) })
    }
}
