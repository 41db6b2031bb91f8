//! What this router does with one flow, and why.
//!
//! The requests come from the protocols' state. The outcomes come from the tables that the workers
//! have, with their checks in their order. `case` weighs both against the packets that came.

mod bridged;
mod case;
mod conflicts;
mod domain;
mod evidence;
mod explanation;
mod ingresses;
mod outcome;
mod policy;
mod question;
mod request;
mod routed;
mod verdict;

pub use domain::Domain;
pub use evidence::{Evidence, Sighting};
pub use explanation::Explanation;
pub use outcome::{Loss, Outcome, Replica};
pub use question::Question;
pub use request::Request;
pub use verdict::{Cause, Step, Verdict};
