"""The frames that the traffic generators send. They follow the cases of `bierd bench`."""

from __future__ import annotations

import argparse
import struct
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address

FLOWS = 16
BSL = 256
LABEL = 1000
ROUTER_MAC = bytes.fromhex("020000000001")
GENERATOR_MAC = bytes.fromhex("020000000002")
# One file in routers/ for each.
FANOUTS = {"transit": (1, 4, 16), "impose": (4,), "dispose": (1,)}
PAYLOADS = range(64, 1501)

_UDP = 17
_DONT_FRAGMENT = 0x4000
_BIER_HEADER = 12 + BSL // 8
# The Ethernet header, the FCS, the preamble and the gap between frames.
_WIRE_OVERHEAD = 14 + 4 + 8 + 12


@dataclass(frozen=True)
class Case:
    """What the router does, how many copies it makes, and the IP packet's size and version."""

    kind: str
    fanout: int
    payload: int = 64
    family: int = 4

    def __post_init__(self) -> None:
        if self.fanout not in FANOUTS.get(self.kind, ()):
            known = ", ".join(f"{kind}-{n}" for kind, each in FANOUTS.items() for n in each)
            raise ValueError(f"there is no router for {self.router}; choose from {known}")
        if self.payload not in PAYLOADS:
            raise ValueError(f"the payload must be {PAYLOADS[0]} to {PAYLOADS[-1]} bytes")
        if self.family not in (4, 6):
            raise ValueError("the family must be 4 or 6")

    @property
    def router(self) -> str:
        return f"{self.kind}-{self.fanout}"

    @property
    def name(self) -> str:
        return f"{self.router}-{self.payload}B-ipv{self.family}"

    @property
    def ceiling(self) -> float:
        """The input, in percent of line rate, at which either of two equal links is full."""
        plain = _WIRE_OVERHEAD + self.payload
        inward = plain + (0 if self.kind == "impose" else _BIER_HEADER)
        outward = plain + (0 if self.kind == "dispose" else _BIER_HEADER)
        return min(100.0, 100 * inward / (outward * self.fanout))

    def frames(self) -> list[bytes]:
        """One frame for each flow, without the FCS."""
        return [self._frame(flow) for flow in range(FLOWS)]

    def _frame(self, flow: int) -> bytes:
        packet = self._packet(flow)
        if self.kind == "impose":
            group = self._addresses(flow)[1]
            if self.family == 4:
                return b"\x01\x00\x5e" + group[1:] + GENERATOR_MAC + b"\x08\x00" + packet
            return b"\x33\x33" + group[12:] + GENERATOR_MAC + b"\x86\xdd" + packet
        # The router is BFR-id 1, and each neighbour leads to the last id of its share.
        share = BSL // self.fanout
        ids = [1] if self.kind == "dispose" else range(share, BSL + 1, share)
        bits = sum(1 << (n - 1) for n in ids).to_bytes(BSL // 8, "big")
        # RFC 8296 numbers the next protocol as the IP version, and gives 256 bits the code 3.
        bottom_of_stack, ttl, nibble, bsl_code, bfir_id = 1, 64, 0b0101, 3, 7
        header = struct.pack(
            "!III",
            LABEL << 12 | bottom_of_stack << 8 | ttl,
            nibble << 28 | bsl_code << 20 | flow,
            self.family << 16 | bfir_id,
        )
        return ROUTER_MAC + GENERATOR_MAC + b"\x88\x47" + header + bits + packet

    def _addresses(self, flow: int) -> tuple[bytes, bytes]:
        if self.family == 4:
            return (IPv4Address("198.18.0.1") + flow).packed, (
                IPv4Address("232.1.0.0") + flow
            ).packed
        return (IPv6Address("2001:db8::1") + flow).packed, (
            IPv6Address("ff3e::8000:0") + flow
        ).packed

    def _packet(self, flow: int) -> bytes:
        addresses, ttl = b"".join(self._addresses(flow)), 32
        length = self.payload - (20 if self.family == 4 else 40)
        udp, data = (
            struct.pack("!HHH", 5000, 5001, length),
            bytes(n % 256 for n in range(length - 8)),
        )
        pseudo_header = addresses + struct.pack("!HH", _UDP, length)
        udp += struct.pack("!H", _checksum(pseudo_header + udp + data) or 0xFFFF) + data
        if self.family == 6:
            return struct.pack("!IHBB", 6 << 28, length, _UDP, ttl) + addresses + udp
        start = struct.pack("!BBHIBB", 0x45, 0, self.payload, _DONT_FRAGMENT, ttl, _UDP)
        return start + struct.pack("!H", _checksum(start + addresses)) + addresses + udp


def _checksum(data: bytes) -> int:
    return -int.from_bytes(data + bytes(len(data) % 2), "big") % 0xFFFF


def pcap(frames: list[bytes]) -> bytes:
    """An Ethernet capture file."""
    records = (struct.pack("<IIII", 0, 0, len(frame), len(frame)) + frame for frame in frames)
    return struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(records)


def case_parser(description: str | None) -> argparse.ArgumentParser:
    """A parser with the options that choose a case."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--case", choices=FANOUTS, default="transit", help="what the router does")
    parser.add_argument("--fanout", type=int, help="copies of each packet (default: the fewest)")
    parser.add_argument("--payload", type=int, default=64, help="bytes of the IP packet")
    parser.add_argument("--family", type=int, choices=(4, 6), default=4, help="the IP version")
    return parser


def chosen_case(parser: argparse.ArgumentParser, options: argparse.Namespace) -> Case:
    fanout = FANOUTS[options.case][0] if options.fanout is None else options.fanout
    try:
        return Case(options.case, fanout, options.payload, options.family)
    except ValueError as error:
        parser.error(str(error))


def add_search_options(parser: argparse.ArgumentParser) -> None:
    """The options that the two generators' searches share."""

    def positive(text: str) -> float:
        if not 0 < float(text) < float("inf"):
            raise argparse.ArgumentTypeError("must be above 0")
        return float(text)

    parser.add_argument("--tx", type=int, default=0, help="the port wired to the router's `in`")
    parser.add_argument("--rx", type=int, default=1, help="the port wired to the router's `out`")
    parser.add_argument("--seconds", type=positive, default=10.0, help="the length of a trial")
    parser.add_argument(
        "--steps", type=int, choices=range(1, 13), default=8, metavar="1..12", help="bisections"
    )
