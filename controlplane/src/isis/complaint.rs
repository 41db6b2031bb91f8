//! What can be wrong between a port and its neighbour, each with its remedy.

use std::fmt;

use wire::isis::{SystemId, Unauthentic};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Complaint {
    /// With our MTU.
    Silent(usize),
    LanHello,
    Level1,
    OwnSystemId,
    SecondNeighbor(SystemId),
    /// Its handshake names another system or circuit.
    Miswired(SystemId),
    UnauthenticHello(Unauthentic),
    UnauthenticUpdate(Unauthentic),
    /// It does not hear us, and pads its hellos for a smaller MTU.
    SmallerMtu {
        theirs: usize,
        ours: usize,
    },
    /// It does not hear us, and authenticates while we do not.
    WantsPassword,
    Unheard,
    /// With the MTU that the LSP needs.
    LspTooLong(usize),
}

impl fmt::Display for Complaint {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        const COMPARE: &str = "compare password, authentication and key-id with the neighbour's";
        match self {
            Self::Silent(mtu) => write!(
                out,
                "no hello arrives; see that the neighbour runs IS-IS here, with an MTU of {mtu}, \
                 or set isis = false"
            ),
            Self::LanHello => write!(
                out,
                "the neighbour sends LAN hellos; make its interface point-to-point, as with \
                 \"isis network point-to-point\""
            ),
            Self::Level1 => write!(out, "the neighbour runs only level 1; give it level 2"),
            Self::OwnSystemId => write!(
                out,
                "a hello has our own system id; give each router its own net, or look for a loop"
            ),
            Self::SecondNeighbor(system) => write!(
                out,
                "{system} is a second neighbour, and is ignored; give each a link or VLAN of its own"
            ),
            Self::Miswired(system) => write!(
                out,
                "{system} has its adjacency with another router or port; check the cabling"
            ),
            Self::UnauthenticHello(why) => {
                write!(out, "a hello fails authentication, as {why}; {COMPARE} for this link")
            }
            Self::UnauthenticUpdate(why) => write!(
                out,
                "an LSP or SNP fails authentication, as {why}; {COMPARE} for the area or domain"
            ),
            Self::SmallerMtu { theirs, ours } => write!(
                out,
                "the neighbour does not hear us, and has an MTU of {theirs} where ours is {ours}; \
                 make them equal"
            ),
            Self::WantsPassword => {
                write!(out, "the neighbour does not hear us, and uses a password; set it in [isis]")
            }
            Self::Unheard => write!(
                out,
                "the neighbour does not hear us; compare the MTUs, see that this port's interface \
                 has an address in its subnet, and read its log"
            ),
            Self::LspTooLong(mtu) => {
                write!(out, "an LSP is too long to be flooded here; raise the MTU to {mtu}")
            }
        }
    }
}
