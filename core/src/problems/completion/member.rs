//! The models that compete, and are blended, on noisy data.

use crate::named::named_enum;

/// A row and a column.
pub type Cell = [usize; 2];

named_enum! {
    /// The names are stored with results, and shown in `route`.
    pub enum Member {
        Means = "column means",
        LowRank = "low rank",
        TightGaussian = "linear regression",
        ShrunkGaussian = "shrunk regression",
        WarpedGaussian = "regression on logarithms",
        Mixtures = "mixtures",
        Forest = "random forest",
        InterpolationDown = "interpolation down",
        AutoregressionDown = "autoregression down",
        SeasonsDown = "seasons down",
        InterpolationAcross = "interpolation across",
        AutoregressionAcross = "autoregression across",
        SeasonsAcross = "seasons across",
        Membrane = "membrane",
        ThinPlate = "thin plate",
    }
}

impl Member {
    /// Whether it fills a cell from the neighbouring lines.
    pub fn uses_order(self) -> bool {
        self as usize >= Self::InterpolationDown as usize
    }
}

/// One member's estimates of some cells.
#[derive(Clone)]
pub struct Estimates {
    pub member: Member,
    pub values: Vec<f64>,
}
