//! The protocols through the router's own interface, in virtual time.

mod bmld;
mod captures;
mod discovery;
mod echo;
mod events;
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
