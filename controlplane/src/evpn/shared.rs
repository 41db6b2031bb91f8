//! What all the bridges use.

use std::sync::Arc;

use super::entries::Entries;
use super::reachability::Reachability;
use super::routes::Advertiser;
use super::segment::Segments;
use super::vteps::Vteps;
use crate::directory::Directory;

/// How many routes or groups are worked off before timers and reports get their turn.
pub(super) const BUDGET: usize = 1024;

/// Each part is changed only through its own methods.
#[derive(Default)]
pub(super) struct Shared {
    pub advertiser: Advertiser,
    pub entries: Entries,
    pub vteps: Vteps,
    pub reachability: Reachability,
    pub segments: Segments,
    pub directory: Arc<Directory>,
}
