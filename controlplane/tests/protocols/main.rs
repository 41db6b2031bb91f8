//! The protocols through the router's own interface, in virtual time.

mod bmld;
mod captures;
mod conflicts;
mod discovery;
mod echo;
mod events;
mod inquiries;
mod limits;
mod model;
mod node;
mod policy;
mod querier;
mod redundancy;
mod reload;
mod simulation;
mod underlay;
mod upstream;
