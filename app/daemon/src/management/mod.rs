//! The router's end of the management socket, whose protocol is in `api`. `server` takes each
//! request to the module of its name.

mod answer;
mod capture;
mod clear;
mod decode;
mod echo;
mod explain;
mod filters;
mod legend;
mod server;
mod show;
mod sightings;
mod top;
mod trace;
mod watch;

pub use server::{Listener, serve};
