//! All the bridges: their ids, the targets that they import, and whose turn it is.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use config::ImportTarget;
use tables::BridgeId;
use wire::bgp::evpn::RouteTarget;

use super::bridge::Bridge;
use super::domain::Domain;
use super::shared::{BUDGET, Shared};
use crate::output::Output;
use crate::protocol::{Changed, Context};
use crate::time::Time;
use crate::worklist::Worklist;

struct Slot {
    bridge: Bridge,
    /// Its place in [`Bridges::wakes`].
    wake: Time,
}

#[derive(Default)]
pub(crate) struct Bridges {
    /// By id. A bridge keeps its id for as long as it exists.
    slots: Vec<Option<Slot>>,
    /// By route target and Ethernet Tag.
    imports: BTreeMap<(ImportTarget, u32), BridgeId>,
    /// The bridges that have something to settle.
    touched: Worklist<BridgeId>,
    /// How many groups of reports were left by the last [`settle`](Self::settle).
    unanswered: usize,
    wakes: BTreeSet<(Time, BridgeId)>,
}

impl Bridges {
    /// Every id so far, those that are not in use included.
    pub fn ids(&self) -> Range<BridgeId> {
        0..self.slots.len() as BridgeId
    }

    pub fn get(&self, id: BridgeId) -> Option<&Bridge> {
        Some(&self.slots.get(usize::from(id))?.as_ref()?.bridge)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Bridge> {
        self.slots.iter().flatten().map(|slot| &slot.bridge)
    }

    pub fn importers(&self, target: RouteTarget, tag: u32) -> impl Iterator<Item = &Bridge> {
        ImportTarget::matching(target)
            .filter_map(move |it| self.get(*self.imports.get(&(it, tag))?))
    }

    /// A bridge, which will be settled afterwards.
    pub(super) fn touch(&mut self, id: BridgeId) -> Option<&mut Bridge> {
        let slot = self.slots.get_mut(usize::from(id))?.as_mut()?;
        self.touched.insert(id);
        Some(&mut slot.bridge)
    }

    /// The bridges that are `concerned`, which will be settled afterwards.
    pub(super) fn touch_each(&mut self, concerned: impl Fn(&Bridge) -> bool) -> Vec<&mut Bridge> {
        let all = self.slots.iter_mut().flatten().map(|slot| &mut slot.bridge);
        let bridges: Vec<&mut Bridge> = all.filter(|bridge| concerned(bridge)).collect();
        self.touched.extend(bridges.iter().map(|bridge| bridge.domain().id));
        bridges
    }

    /// Says whether routes that were of no use may now be.
    pub(super) fn reconfigure(&mut self, cx: &mut Context<'_>, shared: &mut Shared) -> bool {
        let config = cx.config;
        let sections: BTreeMap<u32, &config::Bridge> =
            config.bridges.iter().map(|section| (section.vni, section)).collect();
        let stays = |domain: &Domain| {
            sections.get(&domain.section.vni).is_some_and(|section| domain.is(config, section))
        };
        for slot in &mut self.slots {
            if let Some(Slot { bridge, wake }) = slot.take_if(|slot| !stays(slot.bridge.domain())) {
                self.wakes.remove(&(wake, bridge.domain().id));
                bridge.remove(cx.now, shared, cx.out);
            }
        }
        let kept: BTreeMap<u32, BridgeId> =
            self.iter().map(|bridge| (bridge.domain().section.vni, bridge.domain().id)).collect();
        let mut again = kept.len() < config.bridges.len();
        self.imports.clear();
        for section in &config.bridges {
            let id = match kept.get(&section.vni) {
                Some(id) => *id,
                None => self.add(cx, shared, section),
            };
            let domain = Domain::new(id, config, &shared.directory, section);
            if let Some(bridge) = self.touch(id) {
                again |= bridge.reconfigure(cx, domain, shared);
            }
            self.imports.extend(section.imports().map(|it| ((it, section.ethernet_tag), id)));
        }
        again
    }

    fn add(&mut self, cx: &Context<'_>, shared: &Shared, section: &config::Bridge) -> BridgeId {
        let index = self.slots.iter().position(Option::is_none).unwrap_or(self.slots.len());
        if index == self.slots.len() {
            self.slots.push(None);
        }
        let domain = Domain::new(index as BridgeId, cx.config, &shared.directory, section);
        let bridge = Bridge::new(cx.now, domain);
        self.slots[index] = Some(Slot { bridge, wake: Time::NEVER });
        index as BridgeId
    }

    pub(super) fn deadline(&self) -> Time {
        self.wakes.first().map_or(Time::NEVER, |(wake, _)| *wake)
    }

    pub(super) fn handle_timeout(&mut self, now: Time, shared: &mut Shared, out: &mut Output) {
        for _ in 0..BUDGET {
            let Some(&(wake, id)) = self.wakes.first().filter(|(wake, _)| *wake <= now) else {
                break;
            };
            self.wakes.remove(&(wake, id));
            if let Some(bridge) = self.touch(id) {
                bridge.handle_timeout(now, shared, out);
            }
        }
    }

    /// How many have something to settle.
    pub(super) fn unsettled(&self) -> usize {
        self.touched.len()
    }

    pub(super) fn unanswered(&self) -> usize {
        self.unanswered
    }

    /// Works off a batch of changes.
    pub(super) fn settle(&mut self, now: Time, shared: &mut Shared, out: &mut Output) -> Changed {
        let (mut budget, mut changed) = (BUDGET, Changed::empty());
        while budget > 0
            && let Some(id) = self.touched.pop()
        {
            let Some(Some(slot)) = self.slots.get_mut(usize::from(id)) else { continue };
            let settled = slot.bridge.settle(now, &mut budget, shared, out);
            if !settled.done {
                self.touched.insert(id);
            }
            changed |= Changed::PORTS.when(settled.gates_changed);
            self.wakes.remove(&(slot.wake, id));
            slot.wake = slot.bridge.deadline(now, shared);
            self.wakes.insert((slot.wake, id));
        }
        let unsettled = self.touched.iter().filter_map(|id| self.get(*id));
        self.unanswered = unsettled.map(|bridge| bridge.groups().unanswered()).sum();
        changed
    }
}
