//! Collects a request's settings and arrays, and turns them into a checked problem.

use serde_json::Value;

use crate::data::Data;
use crate::error::{Code, Error, Result, quoted, suggest};
use crate::problems::fields::Field;
use crate::problems::settings::RawSettings;
use crate::problems::{Arrays, Cost, Inputs, Problem};

pub struct Draft {
    pub problem: Problem,
    pub settings: RawSettings,
    pub inputs: Inputs,
}

/// A problem that is ready to solve.
pub struct Checked {
    pub problem: Problem,
    pub settings: RawSettings,
    pub inputs: Inputs,
    pub cost: Cost,
}

pub fn repeated(name: &str) -> Error {
    Error::new(Code::RepeatedField, format!("{name} is given twice.")).in_field(name)
}

impl Draft {
    pub fn new(problem: Problem) -> Self {
        Self { problem, settings: RawSettings::default(), inputs: Inputs::default() }
    }

    /// The declaration of a field that has not been given yet.
    pub fn field(&self, name: &str) -> Result<&'static Field> {
        let fields = self.problem.spec().all_fields();
        let Some(field) = fields.clone().find(|field| field.name == name) else {
            let detail = format!(
                "{} has no field {}.{}",
                self.problem.name(),
                quoted(name),
                suggest(name, fields.map(|field| field.name))
            );
            return Err(Error::new(Code::UnknownField, detail).in_field(quoted(name).trim_matches('"')));
        };
        if self.has(name) { Err(repeated(name)) } else { Ok(field) }
    }

    fn has(&self, name: &str) -> bool {
        self.settings.has(name) || self.inputs.has(name)
    }

    pub fn add_setting(&mut self, name: &str, value: &Value) -> Result<()> {
        let value = self.field(name)?.accept(value)?;
        self.settings.set(name, value);
        Ok(())
    }

    pub fn add_data(&mut self, name: &str, data: Data) -> Result<()> {
        match self.field(name)? {
            field if field.is_data() => self.inputs.insert(field, data, u64::MAX),
            _ => Err(Error::invalid(name, format!("{name} is a setting, not an array."))),
        }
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

    /// Refuses any field that `is_given` and that the algorithm would ignore.
    pub fn refuse_unused(&self, is_given: impl Fn(&str) -> bool) -> Result<()> {
        let algorithm = self.settings.algorithm();
        let mut fields = self.problem.spec().all_fields();
        let Some(field) = fields.find(|field| !field.applies_to(algorithm) && is_given(field.name)) else {
            return Ok(());
        };
        let detail = format!(
            "algorithm={algorithm} would ignore {}. It is used by: {}.",
            field.name,
            field.algorithms.join(", ")
        );
        Err(Error::new(Code::UnusedSetting, detail).in_field(field.name))
    }

    /// The data fields that the algorithm uses.
    pub fn data_fields(&self) -> Vec<&'static Field> {
        let is_used = |field: &&Field| field.is_data() && field.applies_to(self.settings.algorithm());
        self.problem.spec().all_fields().filter(is_used).collect()
    }

    /// Refuses a field that is missing, or that would be ignored.
    pub fn check_fields(&self) -> Result<()> {
        self.refuse_unused(|name| self.has(name))?;
        let is_missing = |field: &&Field| field.default.is_none() && !self.has(field.name);
        self.data_fields().into_iter().find(is_missing).map_or(Ok(()), |field| Err(field.missing()))
    }

    /// Checks the whole. `warm` holds the arrays of the job named by `warm_start`.
    pub fn check(self, warm: Option<&Arrays>) -> Result<Checked> {
        self.check_fields()?;
        let Self { problem, settings, mut inputs } = self;
        let spec = problem.spec();
        for (name, array) in
            warm.into_iter().flatten().filter(|(name, _)| spec.warm_arrays.contains(&name.as_str()))
        {
            inputs.0.insert(format!("warm.{name}"), Data::Dense(array.clone()));
        }
        let cost = (spec.check)(&inputs, &settings)?;
        Ok(Checked { problem, settings, inputs, cost })
    }
}
