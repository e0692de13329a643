//! What a sketch request holds.

use crate::named::named_enum;
use crate::problems::fields::{Field, Kind};
use crate::problems::settings::settings;

named_enum! {
    /// A method of recovery from sketches.
    #[non_exhaustive]
    pub enum Algorithm {
        /// Chooses among the others from the data.
        Auto = "auto",
        /// Proximal steps under a falling penalty on the singular values.
        Homotopy = "homotopy",
        /// The best fit of low rank.
        Factored = "factored",
        /// The least-squares matrix of least norm.
        LeastSquares = "least_squares",
        /// The matrix with the least sum of absolute entries.
        L1 = "l1",
    }
}

named_enum! {
    /// A penalty on the singular values.
    #[non_exhaustive]
    pub enum Penalty {
        /// The minimax concave penalty.
        Mcp = "mcp",
        /// The smoothly clipped absolute deviation.
        Scad = "scad",
        /// Their sum.
        Nuclear = "nuclear",
        /// Their weighted sum.
        WeightedNuclear = "weighted_nuclear",
    }
}

const STACK: Kind = Kind::Dense { axes: &[2, 3], complex: false };

pub const DATA: &[Field] = &[
    Field::required("a", STACK, "The left sketching matrix (m × rows), or a stack of K."),
    Field::required("y", STACK, "The sketch A X Bᵀ, or a stack of K."),
    Field::optional("b", STACK, "a", "The right sketching matrix (m × columns), or a stack of K."),
    Field::optional(
        "weights",
        Kind::VECTOR,
        "σ₁/σᵢ of a nuclear-norm estimate",
        "For weighted_nuclear: a factor for each singular value, largest first. The last one repeats.",
    )
    .only(&[Algorithm::Auto.name(), Algorithm::Homotopy.name()]),
];

pub const WARM_START: &[Field] = &[Field::warm_start(&[
    Algorithm::Auto.name(),
    Algorithm::Homotopy.name(),
    Algorithm::Factored.name(),
    Algorithm::L1.name(),
])];

settings! {
    /// The settings of a sketch problem. What is not set is chosen from the data.
    pub struct Settings: Common {
        /// The method to use.
        algorithm: Algorithm as Kind::Choice(Algorithm::NAMES), (Algorithm::Auto);
        /// The most components to fit.
        rank: usize as Kind::COUNT, "found from the data", only [Auto, Homotopy, Factored];
        /// The penalty on the singular values.
        penalty: Penalty as Kind::Choice(Penalty::NAMES), "mcp", only [Auto, Homotopy];
        /// λ, against half the mean squared residual.
        penalty_weight: f64 as Kind::Positive, "by cross-validation", only [Auto, Homotopy];
        /// b, for mcp or scad; above 2 for scad.
        concavity: f64 as Kind::Positive, "by cross-validation", only [Auto, Homotopy];
        /// The longest proximal step, as a multiple of one over the average curvature.
        step_size: f64 as Kind::Positive, (1.0), only [Homotopy];
        /// Keeps the matrix symmetric.
        symmetric: bool as Kind::Flag, "true where b is left out and y is symmetric";
        /// Restricts a sparse matrix to entries of 0 or more.
        nonnegative: bool as Kind::Flag, (false), only [Auto, L1];
        /// The bound on the residual's Frobenius norm.
        noise_bound: f64 as Kind::NonNegative, "0", only [Auto, L1];
    }
}
