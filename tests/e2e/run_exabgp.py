"""Runs ExaBGP with one more command: evpn announce|withdraw TYPE HEX ATTRIBUTES..."""

from exabgp.application import run_exabgp
from exabgp.bgp.message import OUT
from exabgp.bgp.message.update.nlri.evpn.nlri import EVPN, GenericEVPN
from exabgp.reactor.api.command.command import Command


@Command.register("text", "evpn")
def evpn(api, reactor, service, line):
    _, verb, kind, body, attributes = line.split(" ", 4)
    (change,) = api.api_route("announce route 0.0.0.0/0 " + attributes)
    nlri = GenericEVPN(int(kind), bytes.fromhex(body))
    nlri.nexthop = change.nlri.nexthop
    nlri.action = OUT.ANNOUNCE if verb == "announce" else OUT.WITHDRAW
    change.nlri = nlri
    reactor.configuration.inject_change(reactor.peers(service), change)
    return True


# ExaBGP 4.2.21 lacks this on withdrawn routes, and would reset the session.
EVPN.nexthop = None
run_exabgp()
