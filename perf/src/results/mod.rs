//! A run's results, and the chart and the manual's tables that are made of them.

mod chart;
mod markdown;
mod page;
mod report;

pub use chart::chart;
pub use page::fill;
pub(crate) use report::rounded;
pub use report::{Failure, Figure, Forwarding, NOT_COMPARABLE, Report, Spread};
