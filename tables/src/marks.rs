//! From a packet's DSCP to the marks of its copies.

use wire::qos::{Class, Dscp, Mark};

/// How far a port believes the DSCPs that come in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Trust {
    /// Those below this number are kept.
    pub below: u8,
    /// What the others count as.
    pub otherwise: Dscp,
}

impl Trust {
    pub const ALL: Self = Self { below: Dscp::COUNT as u8, otherwise: Dscp::new(0) };

    /// The ECN field is always kept (RFC 6040 section 4.1).
    #[inline(always)]
    pub fn apply(self, class: Class) -> Class {
        if class.dscp().get() < self.below {
            class
        } else {
            Class::new(self.otherwise, class.ecn())
        }
    }
}

/// The MPLS Traffic Class and VLAN priority of each DSCP.
#[derive(Clone, Debug)]
pub struct Priorities([u8; Dscp::COUNT]);

impl Priorities {
    pub fn new(priority: impl Fn(Dscp) -> u8) -> Self {
        Self(std::array::from_fn(|dscp| priority(Dscp::new(dscp as u8))))
    }

    #[inline(always)]
    pub fn mark(&self, class: Class) -> Mark {
        Mark { class, priority: self.0[usize::from(class.dscp().get())] }
    }
}

impl Default for Priorities {
    fn default() -> Self {
        Self::new(Dscp::precedence)
    }
}
