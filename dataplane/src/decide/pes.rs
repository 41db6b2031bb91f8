//! A bridged frame on its way to other PEs: behind a BIER header (RFC 9624), in UDP to each
//! (RFC 8365), or in UDP to the bridge's group (BMLD appendix A).

use ffi::Span;
use tables::{Audience, Bridge, Drop, FlowKey, Receivers, VtepId};
use wire::ethernet::Frame;

use super::decider::Decider;
use crate::vectors::Kernel;
use crate::verdict::{Action, Rewrite, Verdict};

/// Adds a VXLAN copy for a PE, and says whether an IP route leads there.
#[inline(always)]
fn add_vtep(decider: &mut Decider<'_, impl Kernel>, id: VtepId, entropy: u32) -> bool {
    let Some(vtep) = decider.fabric.vtep(id) else { return false };
    match (vtep.output(entropy), vtep.vni) {
        (Some(output), None) => decider.outputs.vteps.push(output),
        (Some(output), Some(vni)) => decider.outputs.renumbered.push((output, vni)),
        (None, _) => false,
    }
}

#[inline(always)]
fn encapsulate<'t>(bridge: &Bridge, frame: Frame<'_>, entropy: u32) -> Verdict<'t> {
    let rewrite = Rewrite::Encapsulate { inner: frame.untagged(), vni: bridge.vni, entropy };
    Ok(Action::Send(Span::of(frame.payload), rewrite))
}

/// One BIER packet for each set, and one VXLAN copy for each PE that has no bit.
#[inline(always)]
pub(super) fn to_all<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    bridge: &'t Bridge,
    audience: &'t Audience,
    frame: Frame<'_>,
    entropy: u32,
) -> Verdict<'t> {
    let mut unreachable = decider.add_neighbors_of_flow(&audience.receivers, entropy);
    for &vtep in &audience.vteps {
        unreachable |= !add_vtep(decider, vtep, entropy);
    }
    decider.require_a_path(unreachable)?;
    encapsulate(bridge, frame, entropy)
}

/// Known unicast, to one of the PEs that have its station (RFC 7432 section 14.1).
#[inline(always)]
pub(super) fn to_one_of<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    bridge: &'t Bridge,
    pes: &'t [(VtepId, Receivers)],
    frame: Frame<'_>,
    entropy: u32,
) -> Verdict<'t> {
    let (vtep, bit) = match pes {
        [] => return Err(Drop::Unreachable),
        [only] => only,
        _ => &pes[(entropy >> 8) as usize % pes.len()],
    };
    if !add_vtep(decider, *vtep, entropy) {
        // A static underlay has no IP routes, but the ways that floods take still lead there.
        if bit.sets().len() == 0 {
            return to_group(decider, bridge, frame, entropy);
        }
        decider.conclude_flow(bit, true, entropy)?;
    }
    encapsulate(bridge, frame, entropy)
}

/// To the bridge's group, as IP multicast that starts here.
#[inline(always)]
pub(super) fn to_group<'t>(
    decider: &mut Decider<'t, impl Kernel>,
    bridge: &'t Bridge,
    frame: Frame<'_>,
    entropy: u32,
) -> Verdict<'t> {
    let ends = bridge.group.ok_or(Drop::Unreachable)?;
    let key = FlowKey::new(Some(ends.local), ends.remote);
    let receivers = decider.tables.flows.lookup(key).ok_or(Drop::NoReceivers)?;
    decider.add_ports(receivers.ports(), |_| true);
    decider.conclude_flow(receivers, true, key.entropy())?;
    let rewrite = Rewrite::ToGroup { inner: frame.untagged(), bridge, entropy };
    Ok(Action::Send(Span::of(frame.payload), rewrite))
}
