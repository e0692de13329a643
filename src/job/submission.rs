//! A request as it arrives, from JSON, a form or flags, with its files not yet read.

use std::collections::BTreeMap;
use std::io::Write;

use serde_json::Value;

use super::draft::repeated;
use super::{Checked, Draft};
use crate::error::{Code, Error, Result, ensure_fits, quoted};
use crate::formats::{self, File, Hints, Limits, Reading, Source, Want, json};
use crate::problems::fields::{Field, Kind};
use crate::problems::reading::{FileSettings, TableSettings};
use crate::problems::settings::{Group, RawSettings};
use crate::problems::{Arrays, Problem};

/// The name under which one file fills several fields from its variables.
const BUNDLE: &str = "data";
const MAX_SETTING_BYTES: u64 = 4096;

enum Part {
    File(Source),
    Json(String),
}

pub struct Submission {
    pub draft: Draft,
    parts: BTreeMap<&'static str, Part>,
}

impl Submission {
    pub fn new(problem: Problem) -> Self {
        Self { draft: Draft::new(problem), parts: BTreeMap::new() }
    }

    pub fn from_json(problem: Problem, source: &Source, limits: &Limits) -> Result<Self> {
        let mut submission = Self::new(problem);
        for (name, value) in json::members(&json::document(source, limits)?)? {
            let field = submission.field(&name)?;
            match value.get() {
                "null" => {}
                text if field.is_data() => {
                    drop(submission.parts.insert(field.name, Part::Json(text.to_owned())))
                }
                text => {
                    let parsed = (text.len() as u64 <= MAX_SETTING_BYTES)
                        .then(|| serde_json::from_str(text).ok())
                        .flatten();
                    submission.draft.add_setting(&name, &parsed.unwrap_or_else(|| text.into()))?;
                }
            }
        }
        Ok(submission)
    }

    fn field(&self, name: &str) -> Result<&'static Field> {
        let field = self.draft.field(name)?;
        if self.parts.contains_key(name) { Err(repeated(name)) } else { Ok(field) }
    }

    /// Refuses a name before its content is received.
    pub fn check_name(&self, name: &str) -> Result<()> {
        if name == BUNDLE && !self.parts.contains_key(BUNDLE) { Ok(()) } else { self.field(name).map(drop) }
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
                    self.draft.settings.set(name, field.accept_text(&String::from_utf8_lossy(&text))?);
                }
            }
        }
        Ok(())
    }

    /// A digest of the problem, the settings and the content of the data.
    pub fn fingerprint(&self) -> Result<String> {
        let mut settings = self.draft.settings.0.clone();
        settings.sort_keys();
        // SHA-256 would take longer than all the rest of a large upload.
        let mut digest = blake3::Hasher::new();
        write!(digest, "{}{}", self.draft.problem.name(), Value::from(settings))?;
        for (name, part) in &self.parts {
            let mut content = blake3::Hasher::new();
            match part {
                Part::File(source) => drop(content.update_reader(source.open()?)?),
                Part::Json(text) => drop(content.update(without_formatting(text).as_bytes())),
            }
            digest.update(name.as_bytes()).update(content.finalize().as_bytes());
        }
        Ok(digest.finalize().to_string())
    }

    /// Reads every part.
    pub fn read(self, limits: &Limits) -> Result<Draft> {
        let Self { mut draft, parts } = self;
        draft.refuse_unused(|name| draft.settings.has(name) || parts.contains_key(name))?;
        let (data_fields, settings) = (draft.data_fields(), draft.settings.clone());
        let unclaimed: Vec<&Field> =
            data_fields.iter().copied().filter(|field| !parts.contains_key(field.name)).collect();
        let mut keep = |field: &Field, reading: Reading| match draft.inputs.has(field.name) {
            true => Ok(()),
            false => draft.keep(field, reading.data, reading.read_as, limits.memory),
        };
        for (name, part) in parts {
            let field = data_fields.iter().copied().find(|field| field.name == name);
            match (part, field) {
                (Part::File(source), _) => read_file(source, field, &unclaimed, &settings, limits, &mut keep),
                (Part::Json(text), Some(field)) if matches!(field.kind, Kind::Words) => {
                    formats::words::read(&text).and_then(|reading| keep(field, reading))
                }
                (Part::Json(text), Some(field)) => json::read(&text).and_then(|reading| {
                    keep(field, formats::apply_layout(reading, &hints(field, &settings))?)
                }),
                (Part::Json(_), None) => unreachable!("only a file has no field"),
            }
            .map_err(|error| error.in_field(name))?;
        }
        Ok(draft)
    }

    /// Reads and checks the whole, and refuses a job that needs more than `memory` bytes.
    pub fn check(self, warm: Option<&Arrays>, limits: &Limits, memory: u64) -> Result<Checked> {
        let checked = self.read(limits)?.check(warm)?;
        ensure_fits(checked.cost.bytes, memory, checked.cost.advice)?;
        Ok(checked)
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

fn hints(field: &Field, settings: &RawSettings) -> Hints {
    Hints {
        want: match field.kind {
            Kind::Observed => Want::Observed,
            Kind::Dense { axes: [1, ..], .. } => Want::Vector,
            Kind::Words => Want::Words,
            _ => Want::Matrix,
        },
        file: FileSettings::parse(settings),
        table: TableSettings::parse(settings),
    }
}

/// Reads the file sent for `own`, and any of its variables named like a field that was not sent.
fn read_file(
    source: Source,
    own: Option<&Field>,
    unclaimed: &[&Field],
    settings: &RawSettings,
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
        let chosen = match FileSettings::parse(settings).variable.filter(|_| variables.len() > 1) {
            Some(wanted) => named(&wanted),
            None => named(field.name).or(variables.first().filter(|_| variables.len() == 1)),
        };
        if chosen.is_none() && !variables.is_empty() {
            let listed: Vec<String> = variables.iter().take(20).map(|name| quoted(name)).collect();
            let detail = format!(
                "The file holds {}. Set variable to the one for {}, or name it {1}.",
                listed.join(", "),
                field.name
            );
            return Err(Error::new(Code::AmbiguousFile, detail));
        }
        read(field, chosen)?;
        others.retain(|(_, variable)| Some(*variable) != chosen);
    }
    others.into_iter().try_for_each(|(field, variable)| read(field, Some(variable)))
}
