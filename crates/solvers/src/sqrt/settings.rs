//! What a sqrt request holds.

use crate::named::named_enum;
use crate::problems::fields::{Field, Kind};
use crate::problems::settings::settings;

named_enum! {
    /// A method for the square root.
    #[non_exhaustive]
    pub enum Algorithm {
        /// Chooses among the others from the data.
        Auto = "auto",
        /// Gradient descent on the root.
        Gd = "gd",
        /// An eigendecomposition.
        Eigen = "eigen",
        /// The coupled Newton-Schulz iteration.
        NewtonSchulz = "newton_schulz",
    }
}

const MATRICES: Kind = Kind::Dense { axes: &[2, 3], complex: true };

pub const DATA: &[Field] = &[
    Field::required("matrix", MATRICES, "A symmetric or Hermitian PSD matrix, or a stack of them."),
    Field::optional(
        "initial",
        MATRICES,
        "√‖M‖ times the identity",
        "A positive definite start, shaped like matrix.",
    )
    .only(&[Algorithm::Gd.name()]),
];

pub const WARM_START: &[Field] = &[Field::warm_start(&[Algorithm::Gd.name()])];

settings! {
    /// The settings of a sqrt problem. What is not set is chosen from the data.
    pub struct Settings: Common {
        /// The method to use.
        algorithm: Algorithm as Kind::Choice(Algorithm::NAMES), (Algorithm::Auto);
        /// Return the inverse root, which whitens.
        inverse: bool as Kind::Flag, (false);
        /// Use the nearest PSD correlations, and with inverse the pseudo-inverse, where the job would fail.
        repair: bool as Kind::Flag, (false), only [Auto, Eigen];
        /// The step η, in units of one over the matrix.
        step_size: f64 as Kind::Positive, "from the norms of the matrix and the start", only [Gd];
    }
}
