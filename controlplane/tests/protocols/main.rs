//! The protocols through the router's own interface, in virtual time.

mod bmld;
mod captures;
mod limits;
mod model;
mod node;
mod querier;
mod reload;
mod simulation;
mod underlay;
mod upstream;
