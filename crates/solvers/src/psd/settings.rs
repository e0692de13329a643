//! What a psd request holds.

use crate::named::named_enum;
use crate::problems::fields::{Field, Kind};
use crate::problems::settings::settings;

named_enum! {
    /// A method of PSD recovery.
    #[non_exhaustive]
    pub enum Algorithm {
        /// Chooses among the others from the data.
        Auto = "auto",
        /// The convex program of least absolute residuals.
        RobustPhaselift = "robust_phaselift",
        /// The convex program of least trace.
        TracePhaselift = "trace_phaselift",
        /// Subgradient descent on the factor.
        Subgradient = "subgradient",
        /// Gradient descent on the squared residuals.
        WirtingerFlow = "wirtinger_flow",
        /// Reweighted Gauss-Newton on the factor.
        Irls = "irls",
    }
}

named_enum! {
    /// How misfit is counted.
    #[non_exhaustive]
    pub enum Loss {
        /// Absolute residuals, which resist outliers.
        L1 = "l1",
        /// Squared residuals, for Gaussian noise.
        L2 = "l2",
        /// The likelihood of counts.
        Poisson = "poisson",
    }
}

named_enum! {
    /// What is known of the matrix besides being PSD.
    #[non_exhaustive]
    pub enum Structure {
        /// Constant diagonals, as the covariance of evenly spaced sensors has.
        Toeplitz = "toeplitz",
    }
}

const fn complex(axes: &'static [usize]) -> Kind {
    Kind::Dense { axes, complex: true }
}

const FACTORED: &[&str] = &[
    Algorithm::Auto.name(),
    Algorithm::Subgradient.name(),
    Algorithm::WirtingerFlow.name(),
    Algorithm::Irls.name(),
];

pub const DATA: &[Field] = &[
    Field::optional(
        "vectors",
        Kind::MATRIX,
        "none",
        "The measurement vectors, one in each row (m × n), real or complex. One of masks, probe, bases, snapshots and covariance can take their place.",
    ),
    Field::optional(
        "values",
        Kind::Measured,
        "none",
        "The m measurements vᴴ X v, or a frame of them for each mask, probe position or basis. NaN is one that was not made.",
    ),
    Field::optional(
        "masks",
        complex(&[2, 3]),
        "none",
        "K × h × w, or K × n. Frame k of values is the squared magnitude of fft(masks[k] · x).",
    ),
    Field::optional(
        "probe",
        complex(&[1, 2, 3]),
        "none",
        "h × w, modes × h × w, or a window of n. Frame j of values is the squared magnitude of fft(probe · x[window j]).",
    ),
    Field::optional(
        "probe_positions",
        Kind::Dense { axes: &[1, 2], complex: false },
        "none",
        "The first corner of each window, from 0: J × 2, or J. A fraction shifts the probe within its window.",
    ),
    Field::optional(
        "bases",
        Kind::Words,
        "none",
        "Pauli bases such as XZY, the first letter being the highest bit. Row b of values holds the counts of basis b, in order or by outcome.",
    ),
    Field::optional(
        "readout",
        Kind::Dense { axes: &[2, 3], complex: false },
        "no error",
        "qubits × 2 × 2, in the letters' order: readout[k][read][true] is the chance of that reading.",
    )
    .only(&[Algorithm::Auto.name(), Algorithm::Irls.name()]),
    Field::optional(
        "snapshots",
        Kind::MATRIX,
        "none",
        "A sensor array's readings (T × sensors), in which to find sources.",
    ),
    Field::optional("covariance", Kind::MATRIX, "none", "Their covariance, in place of snapshots."),
    Field::optional(
        "sensor_positions",
        Kind::VECTOR,
        "0, 1, 2 and so on",
        "The sensors' places, as whole numbers.",
    ),
    Field::optional("initial", complex(&[1, 2]), "from the data", "A factor or a signal to start from.")
        .only(FACTORED),
];

pub const WARM_START: &[Field] = &[Field::warm_start(FACTORED)];

settings! {
    /// The settings of a psd problem. What is not set is chosen from the data.
    pub struct Settings: Common {
        /// The method to use.
        algorithm: Algorithm as Kind::Choice(Algorithm::NAMES), (Algorithm::Auto);
        /// The most components to fit. It truncates a convex solution, and counts the sources of a Toeplitz one.
        rank: usize as Kind::COUNT, "found from the data";
        /// l1 resists outliers, l2 suits Gaussian noise, and poisson suits counts.
        loss: Loss as Kind::Choice(Loss::NAMES), "found from the data", only [Auto, Irls];
        /// Values at or above it are lower bounds.
        saturation: f64 as Kind::Positive, "a maximum that many values share", only [Auto, Irls];
        /// The frames have their zero frequency in the middle, as fftshift leaves them.
        centred: bool as Kind::Flag, "found from the data";
        /// Whether probe is only a first guess.
        refine_probe: bool as Kind::Flag, "found from the data", only [Auto, Irls];
        /// How many incoherent modes the probe has.
        probe_modes: usize as Kind::COUNT, "found from the data, up to 3", only [Auto, Irls];
        /// Restricts the matrix to be Toeplitz, and reports its frequencies.
        structure: Structure as Kind::Choice(Structure::NAMES), "none", only [Auto, RobustPhaselift];
        /// The bound on the sum of the absolute residuals.
        noise_bound: f64 as Kind::NonNegative, "0", only [Auto, TracePhaselift];
        /// The step's leading constant, for vectors scaled to unit variance.
        step_size: f64 as Kind::Positive, "0.05 or 0.1", only [Subgradient, WirtingerFlow];
    }
}

impl Settings {
    /// Whether the fit is `irls` alone, which can pass over a value or take it for a bound.
    pub(crate) fn is_reweighted(&self) -> bool {
        matches!(self.algorithm, Algorithm::Auto | Algorithm::Irls)
            && self.structure.is_none()
            && self.noise_bound.is_none()
    }

    /// Whether a scan may be fitted as one image, together with its probe.
    pub(crate) fn allows_probe_fit(&self) -> bool {
        self.is_reweighted()
            && self.rank.is_none_or(|rank| rank == 1)
            && self.loss.is_none_or(|loss| loss == Loss::Poisson)
    }
}
