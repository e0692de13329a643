//! What a sensing request holds.

use crate::named::named_enum;
use crate::problems::fields::{Field, Kind};
use crate::problems::settings::settings;

named_enum! {
    /// A method of rank-one sensing.
    #[non_exhaustive]
    pub enum Algorithm {
        /// Chooses among the others from the data.
        Auto = "auto",
        /// Descent on the potential.
        Gd = "gd",
        /// The same on batches of measurements.
        Sgd = "sgd",
        /// Descent towards a known matrix, for study.
        Spectral = "spectral",
        /// The matrix nearest the start that matches the values.
        MinNorm = "min_norm",
    }
}

named_enum! {
    /// What to make small where no matrix matches the values.
    #[non_exhaustive]
    pub enum Loss {
        /// The sum of the squared residuals.
        L2 = "l2",
        /// The sum of their sizes.
        L1 = "l1",
        /// The largest of them.
        Max = "max",
    }
}

const MEASURED: &[&str] =
    &[Algorithm::Auto.name(), Algorithm::Gd.name(), Algorithm::Sgd.name(), Algorithm::MinNorm.name()];

pub const DATA: &[Field] = &[
    Field::required("vectors", Kind::MATRIX, "The measurement vectors, one in each row (m × n).")
        .only(MEASURED),
    Field::required(
        "values",
        Kind::Dense { axes: &[1, 2], complex: false },
        "The m measurements uᴴ A u, or a row of them for each of many matrices.",
    )
    .only(MEASURED),
    Field::required(
        "reference",
        Kind::MATRIX,
        "The true positive definite matrix. The algorithm that needs it is for study only.",
    )
    .only(&[Algorithm::Spectral.name()]),
    Field::optional(
        "initial",
        Kind::MATRIX,
        "a multiple of the identity; zero for min_norm",
        "The matrix to start from, or to stay closest to.",
    ),
];

pub const WARM_START: &[Field] = &[Field::warm_start(&[])];

settings! {
    /// The settings of a sensing problem. What is not set is chosen from the data.
    pub struct Settings: Common {
        /// The method to use.
        algorithm: Algorithm as Kind::Choice(Algorithm::NAMES), (Algorithm::Auto);
        /// The bound on every absolute residual. For spectral, the relative error in every direction.
        delta: f64 as Kind::Positive, "tolerance × the largest value";
        /// What to make small where no matrix matches the values.
        loss: Loss as Kind::Choice(Loss::NAMES), "max with delta or min_norm, and otherwise l2 without the outliers", only [Auto, MinNorm];
        /// The potential's λ, for vectors scaled to unit length.
        sharpness: f64 as Kind::Positive, "rises as the residual falls", only [Gd, Sgd, Spectral];
        /// The length ε of each step.
        step_size: f64 as Kind::Positive, "about 1 / sharpness", only [Gd, Sgd, Spectral];
        /// Measurements in each stochastic step.
        batch_size: usize as Kind::COUNT, "a tenth of the measurements", only [Sgd];
    }
}
