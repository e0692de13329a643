//! Low-rank fits of noisy entries.

pub mod banded;
pub mod bayes;
mod gibbs;
mod noise;
mod sample_sum;
pub mod white_noise;
