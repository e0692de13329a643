//! Where the sampler starts on noisy entries.

use super::exact::cg;
use super::exact::search::{self, POOR_ERROR, SAFE_OVERSAMPLING};
use super::scaling::Scaling;
use super::verdict::ROUNDING;
use super::{Observed, Run, Units};
use crate::error::Result;
use crate::iteration::factored_cg::Descent;
use crate::linalg::low_rank::Factors;

/// Noise below this is faint: a sampler left to find the fit by itself would take very long.
pub const FAINT: f64 = 1e-2;

pub struct Start {
    pub scaling: Scaling,
    /// A fit in the scaled units, and a number to add to it.
    pub guess: Option<(Factors, f64)>,
}

/// A least-squares fit in the sampler's units, where `value ≈ factors + offset`.
pub struct ScaledFit {
    pub scaling: Scaling,
    pub fit: Option<Descent>,
    pub offset: f64,
    /// Whether the fit is a better start for the sampler than noise.
    is_sound: bool,
}

impl ScaledFit {
    pub fn of(
        observed: &Observed,
        units: Units,
        given: Option<usize>,
        searched: Option<Descent>,
        run: &mut Run,
    ) -> Result<Self> {
        let scaling = Scaling::of(observed, units.scale, units.variables);
        let is_sound = |frame: &Observed, fit: &Descent, error: f64| {
            error < POOR_ERROR && frame.oversampling(fit.factors.rank()) >= SAFE_OVERSAMPLING
        };
        if let (Some((centre, spread)), Some(mut fit)) = (scaling.common(), searched) {
            let error = cg::expected_error(observed, &fit);
            // A large mean makes any fit look good, and rounded data stop the search early.
            let is_sound = is_sound(observed, &fit, error / spread.min(1.0))
                && (error < FAINT * spread || !search::is_coarse(observed));
            fit.factors.left /= spread;
            return Ok(Self { scaling, fit: Some(fit), offset: -centre / spread, is_sound });
        }
        if run.monitor.halted().is_some() || scaling.standard.spreads.iter().all(|&spread| spread <= 0.0) {
            return Ok(Self { scaling, fit: None, offset: 0.0, is_sound: false });
        }
        let standardised = observed.with_matrix(scaling.apply(&observed.matrix, |_, _| true));
        let most = search::safe_rank(&standardised, given.unwrap_or_else(|| standardised.confirmable_rank()));
        let fit = cg::grow(&standardised, most, search::CLEAR_GAIN, &|_| false, ROUNDING * ROUNDING, run)?;
        let is_sound = is_sound(&standardised, &fit, cg::expected_error(&standardised, &fit));
        Ok(Self { scaling, fit: Some(fit), offset: 0.0, is_sound })
    }

    pub fn for_sampler(self, warm: Option<Factors>) -> Start {
        let fit = self.fit.filter(|_| self.is_sound).map(|fit| (fit.factors, self.offset));
        let guess = fit.or_else(|| warm.map(|factors| (self.scaling.apply_to_factors(factors), 0.0)));
        Start { scaling: self.scaling, guess }
    }
}
