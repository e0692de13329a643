//! A job as it arrives in files and forms, and as clients see it.

mod description;
mod history;
mod intake;
mod record;
mod submission;

pub use description::{Descriptions, Inspection, reading_warnings};
pub use history::Thinner;
pub use intake::{Intake, Prepared};
pub use matrec_core::job::{Checked, Draft, Solution};
pub use record::JobResult;
#[cfg(feature = "service")]
pub use record::{Delivery, DeliveryState, Job, State, timestamp};
#[cfg(feature = "service")]
pub use submission::SERVICE_FIELDS;
pub use submission::Submission;
