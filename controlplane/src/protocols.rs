//! The protocols that a router runs, and what one needs of another.
//!
//! This is the one place where a protocol joins the loop.

use tables::{Drop, LaneKind};

use crate::access::Access;
use crate::bfd::{Bfd, Client};
use crate::bmld::Bmld;
use crate::echo::Echo;
use crate::evpn::Evpn;
use crate::fib::Fib;
use crate::isis::Isis;
use crate::protocol::{Changed, Context, Protocol, Received};
use crate::service::Service;
use crate::too_big::TooBig;
use crate::underlay::Underlay;

macro_rules! protocols {
    ($($name:ident: $protocol:ty,)+) => {
        #[derive(Default)]
        pub(crate) struct Protocols {
            $(pub $name: $protocol,)+
        }

        impl Protocols {
            pub fn iter(&self) -> impl Iterator<Item = &dyn Protocol> {
                [$(&self.$name as &dyn Protocol),+].into_iter()
            }

            pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut dyn Protocol> {
                [$(&mut self.$name as &mut dyn Protocol),+].into_iter()
            }
        }
    };
}

// Each input goes to them in this order.
protocols! {
    access: Access,
    bfd: Bfd,
    bmld: Bmld,
    echo: Echo,
    evpn: Evpn,
    fib: Fib,
    isis: Isis,
    service: Service,
    too_big: TooBig,
    underlay: Underlay,
}

impl Protocols {
    pub fn handle_packet(&mut self, cx: &mut Context<'_>, packet: &Received<'_>) -> Changed {
        let handled = match self.iter_mut().find(|protocol| protocol.takes(packet)) {
            // A link that is out of service has no members, though its frames still come.
            _ if packet.kind == LaneKind::Membership
                && cx.ports.is_withheld(packet.port.device) =>
            {
                Err(Drop::UnknownMembership)
            }
            Some(protocol) => protocol.handle_packet(cx, packet),
            None => Err(Drop::UnknownMembership),
        };
        handled.unwrap_or_else(|reason| {
            cx.out.drop(reason);
            Changed::empty()
        })
    }

    /// Hands what one protocol has changed to those that build on it. Gives all that has
    /// then changed.
    pub fn follow(&mut self, cx: &mut Context<'_>, mut changed: Changed) -> Changed {
        for failed in self.bfd.take_failures() {
            let port = failed.port.as_ref().and_then(|name| cx.ports.named(name));
            match (failed.client, port, self.evpn.speaker_mut()) {
                (Client::Isis, Some(port), _) => changed |= self.isis.handle_bfd_down(cx, port),
                (Client::Bgp, _, Some(speaker)) => speaker.handle_bfd_down(cx.now, failed.peer),
                _ => {}
            }
        }
        if changed.contains(Changed::ADJACENCIES) {
            let neighbors = self.isis.neighbors().map(|it| (it.port, it.addresses));
            changed |= self.bfd.handle_adjacencies(cx, neighbors);
        }
        if changed.contains(Changed::SESSIONS) {
            self.underlay.handle_live_neighbors(self.bfd.live_neighbors());
        }
        if changed.contains(Changed::ROUTES) {
            self.fib.handle_routes(cx.config, self.isis.routes());
        }
        if changed.contains(Changed::ROUTERS) {
            changed |= self.bmld.handle_directory(cx, self.isis.directory());
            changed |= self.evpn.handle_directory(cx, self.isis.directory());
        }
        if changed.contains(Changed::PATHS) {
            self.underlay.resolve(cx.config, cx.ports, &self.isis);
            self.bmld.follow_paths(cx, self.underlay.routes());
            self.access.follow_paths(cx.config, self.underlay.routes());
        }
        if changed.intersects(Changed::PATHS | Changed::VTEPS) {
            self.evpn.follow_paths(cx, &self.underlay);
        }
        self.echo.answer(cx, self.underlay.routes(), &self.isis);
        if let Some(routers) = self.access.take_unheard_by() {
            self.bmld.complain_of(cx, routers);
        }
        self.access.follow_overlay(self.bmld.is_behind(), self.bmld.complaints());
        self.service.follow(cx, &self.evpn, self.underlay.routes());
        changed
    }
}
