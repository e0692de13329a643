//! Collects a request's fields, from JSON, a form or flags, and turns them into a checked problem.

use std::collections::BTreeMap;
use std::io::Write;

use serde_json::Value;

use super::InputDescription;
use crate::array::Data;
use crate::error::{Error, Result, ensure_fits, quoted};
use crate::formats::{self, File, Hints, Limits, Reading, Source, Want, json};
use crate::problems::fields::{Field, Kind, Settings};
use crate::problems::{Arrays, Cost, Inputs, Problem};

/// The name under which one file fills several fields from its variables.
const BUNDLE: &str = "data";
const MAX_SETTING_BYTES: u64 = 4096;

enum Part {
    File(Source),
    Json(String),
    Data(Data),
}

pub struct Draft {
    problem: Problem,
    pub settings: Settings,
    parts: BTreeMap<&'static str, Part>,
}

/// The nearest of `known`, as a sentence.
pub fn suggest<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> String {
    let name: String = name.chars().take(64).collect::<String>().to_lowercase();
    let closeness = |known: &str| {
        strsim::jaro_winkler(&name, known) + strsim::normalized_damerau_levenshtein(&name, known)
    };
    known
        .max_by(|a, b| closeness(a).total_cmp(&closeness(b)))
        .map_or_else(String::new, |nearest| format!(" Did you mean {nearest}?"))
}

impl Draft {
    pub fn new(problem: Problem) -> Self {
        Self { problem, settings: Settings::default(), parts: BTreeMap::new() }
    }

    pub fn from_json(problem: Problem, source: &Source, limits: &Limits) -> Result<Self> {
        let mut draft = Self::new(problem);
        for (name, value) in json::members(&json::document(source, limits)?)? {
            let field = draft.field(&name)?;
            match value.get() {
                "null" => {}
                text if field.is_data() => drop(draft.parts.insert(field.name, Part::Json(text.to_owned()))),
                text => {
                    let parsed = (text.len() as u64 <= MAX_SETTING_BYTES)
                        .then(|| serde_json::from_str(text).ok())
                        .flatten();
                    draft.add_setting(&name, &parsed.unwrap_or_else(|| text.into()))?;
                }
            }
        }
        Ok(draft)
    }

    /// The declaration of a field that has not been given yet.
    fn field(&self, name: &str) -> Result<&'static Field> {
        let fields = self.problem.spec().all_fields();
        let Some(field) = fields.clone().find(|field| field.name == name) else {
            let detail = format!(
                "{} has no field {}.{}",
                self.problem.name(),
                quoted(name),
                suggest(name, fields.map(|field| field.name))
            );
            return Err(Error::new("unknown_field", detail).in_field(quoted(name).trim_matches('"')));
        };
        if self.settings.has(name) || self.parts.contains_key(name) {
            return Err(Error::new("repeated_field", format!("{name} is given twice.")).in_field(name));
        }
        Ok(field)
    }

    /// Refuses a name before its content is received.
    pub fn check_name(&self, name: &str) -> Result<()> {
        if name == BUNDLE && !self.parts.contains_key(BUNDLE) { Ok(()) } else { self.field(name).map(drop) }
    }

    pub fn add_setting(&mut self, name: &str, value: &Value) -> Result<()> {
        let value = self.field(name)?.accept(value)?;
        self.settings.set(name, value);
        Ok(())
    }

    pub fn add_data(&mut self, name: &str, data: Data) -> Result<()> {
        match self.field(name)? {
            field if field.is_data() => self.parts.insert(field.name, Part::Data(data)),
            _ => return Err(Error::invalid(name, format!("{name} is a setting, not an array."))),
        };
        Ok(())
    }

    /// Adds a part of a form: a file for a data field, or the text of a setting.
    pub fn add_part(&mut self, name: &str, source: Source) -> Result<()> {
        self.check_name(name)?;
        match self.field(name).ok() {
            None => drop(self.parts.insert(BUNDLE, Part::File(source))),
            Some(field) if field.is_data() => drop(self.parts.insert(field.name, Part::File(source))),
            Some(field) => {
                let text = source.head(MAX_SETTING_BYTES)?;
                // Browsers send the fields that were left blank.
                if !text.is_empty() {
                    self.settings.set(name, field.accept_text(&String::from_utf8_lossy(&text))?);
                }
            }
        }
        Ok(())
    }

    pub fn check_warm_problem(&self, earlier: Problem) -> Result<()> {
        if earlier == self.problem {
            return Ok(());
        }
        Err(Error::invalid(
            "warm_start",
            format!("That is a {} job, and this one is {}.", earlier.name(), self.problem.name()),
        ))
    }

    /// A digest of the problem, the settings and the content of the data.
    pub fn fingerprint(&self) -> Result<String> {
        let mut settings = self.settings.0.clone();
        settings.sort_keys();
        // SHA-256 would take longer than all the rest of a large upload.
        let mut digest = blake3::Hasher::new();
        write!(digest, "{}{}", self.problem.name(), Value::from(settings))?;
        for (name, part) in &self.parts {
            let mut content = blake3::Hasher::new();
            match part {
                Part::File(source) => drop(content.update_reader(source.open()?)?),
                Part::Json(text) => drop(content.update(without_formatting(text).as_bytes())),
                Part::Data(data) => write!(content, "{data:?}")?,
            }
            digest.update(name.as_bytes()).update(content.finalize().as_bytes());
        }
        Ok(digest.finalize().to_string())
    }

    /// Reads the data and checks the whole. `warm` holds the arrays of the job named by `warm_start`.
    pub fn check(self, warm: Option<&Arrays>, limits: &Limits) -> Result<Checked> {
        let Self { problem, settings, parts } = self;
        let spec = problem.spec();
        let algorithm = settings.algorithm();
        let applies = |field: &&Field| field.algorithms.is_empty() || field.algorithms.contains(&algorithm);
        if let Some(field) = spec
            .all_fields()
            .find(|field| !applies(field) && (settings.has(field.name) || parts.contains_key(field.name)))
        {
            let detail = format!(
                "algorithm={algorithm} would ignore {}. It is used by: {}.",
                field.name,
                field.algorithms.join(", ")
            );
            return Err(Error::new("unused_setting", detail).in_field(field.name));
        }

        let data_fields: Vec<&Field> =
            spec.all_fields().filter(|field| field.is_data()).filter(applies).collect();
        let unclaimed: Vec<&Field> =
            data_fields.iter().copied().filter(|field| !parts.contains_key(field.name)).collect();
        let (mut inputs, mut descriptions) = (Inputs::default(), BTreeMap::new());
        let mut keep = |field: &Field, reading: Reading| {
            if !inputs.has(field.name) {
                inputs.insert(field, reading.data, limits.memory)?;
                descriptions.insert(
                    field.name.to_owned(),
                    InputDescription::new(&inputs.0[field.name], reading.read_as),
                );
            }
            Ok(())
        };
        for (name, part) in parts {
            let field = data_fields.iter().copied().find(|field| field.name == name);
            match (part, field) {
                (Part::File(source), _) => read_file(source, field, &unclaimed, &settings, limits, &mut keep),
                (Part::Json(text), Some(field)) => json::read(&text).and_then(|reading| {
                    keep(field, formats::apply_layout(reading, &hints(field, &settings))?)
                }),
                (Part::Data(data), Some(field)) => {
                    keep(field, Reading { data, read_as: "in memory".to_owned() })
                }
                (_, None) => unreachable!("only a file has no field"),
            }
            .map_err(|error| error.in_field(name))?;
        }
        if let Some(field) =
            data_fields.iter().find(|field| field.default.is_none() && !inputs.has(field.name))
        {
            return Err(Error::new("missing_field", format!("{} is required. {}", field.name, field.help))
                .in_field(field.name));
        }
        for (name, array) in
            warm.into_iter().flatten().filter(|(name, _)| spec.warm_arrays.contains(&name.as_str()))
        {
            inputs.0.insert(format!("warm.{name}"), Data::Dense(array.clone()));
        }
        let cost = (spec.check)(&inputs, &settings)?;
        Ok(Checked { problem, settings, inputs, descriptions, cost })
    }
}

/// JSON less the space outside its strings.
fn without_formatting(json: &str) -> String {
    let (mut in_string, mut escaped) = (false, false);
    let is_content = |&mark: &char| {
        in_string ^= mark == '"' && !escaped;
        escaped = mark == '\\' && !escaped;
        in_string || !mark.is_ascii_whitespace()
    };
    json.chars().filter(is_content).collect()
}

fn hints<'a>(field: &Field, settings: &'a Settings) -> Hints<'a> {
    Hints {
        want: match field.kind {
            Kind::Observed => Want::Observed,
            Kind::Dense { axes: [1], .. } => Want::Vector,
            _ => Want::Matrix,
        },
        layout: settings.text("layout"),
        columns: ["row_column", "col_column", "value_column"].map(|name| settings.text(name)),
        header: settings.flag("header"),
        label_columns: settings.count("label_columns"),
        delimiter: settings.text("delimiter"),
        decimal: settings.text("decimal"),
    }
}

/// Reads the file sent for `own`, and any of its variables named like a field that was not sent.
fn read_file(
    source: Source,
    own: Option<&Field>,
    unclaimed: &[&Field],
    settings: &Settings,
    limits: &Limits,
    keep: &mut dyn FnMut(&Field, Reading) -> Result<()>,
) -> Result<()> {
    let file = File::open(source, limits)?;
    let variables = file.variables()?;
    let named = |wanted: &str| {
        variables
            .iter()
            .find(|name| *name == wanted)
            .or(variables.iter().find(|name| name.eq_ignore_ascii_case(wanted)))
    };
    let mut read = |field: &Field, variable: Option<&String>| {
        keep(field, file.read(variable.map(String::as_str), &hints(field, settings))?)
    };
    let mut others: Vec<_> =
        unclaimed.iter().filter_map(|&field| Some((field, named(field.name)?))).collect();
    let only_required =
        || unclaimed.iter().copied().find(|field| field.default.is_none()).filter(|_| others.is_empty());
    if let Some(field) = own.or_else(only_required) {
        let chosen = match settings.text("variable").filter(|_| variables.len() > 1) {
            Some(wanted) => named(wanted),
            None => named(field.name).or(variables.first().filter(|_| variables.len() == 1)),
        };
        if chosen.is_none() && !variables.is_empty() {
            let listed: Vec<String> = variables.iter().take(20).map(|name| quoted(name)).collect();
            let detail = format!(
                "The file holds {}. Set variable to the one for {}, or name it {1}.",
                listed.join(", "),
                field.name
            );
            return Err(Error::new("ambiguous_file", detail));
        }
        read(field, chosen)?;
        others.retain(|(_, variable)| Some(*variable) != chosen);
    }
    others.into_iter().try_for_each(|(field, variable)| read(field, Some(variable)))
}

/// A problem that is ready to solve.
pub struct Checked {
    pub problem: Problem,
    pub settings: Settings,
    pub inputs: Inputs,
    pub descriptions: BTreeMap<String, InputDescription>,
    pub cost: Cost,
}

impl Checked {
    pub fn ensure_fits(&self, memory: u64) -> Result<()> {
        ensure_fits(self.cost.bytes, memory, self.cost.advice)
    }
}
