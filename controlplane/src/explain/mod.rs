//! What this router does with one flow, and why. The field names are the JSON's.
//!
//! The requests come from the protocols' state. The outcomes come from the tables that the workers
//! have, with their checks in their order.

mod bridged;
mod domain;
mod explanation;
mod outcome;
mod policy;
mod question;
mod request;
mod routed;

pub use domain::Domain;
pub use explanation::Explanation;
pub use outcome::{Loss, Outcome, Replica};
pub use question::Question;
pub use request::Request;
