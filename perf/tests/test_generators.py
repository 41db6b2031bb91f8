"""Sends the generators' frames through bierd, and runs their searches on a simulated router."""

import contextlib
import io
import itertools
import json
import os
import re
import shlex
import struct
import subprocess
import sys
import tempfile
import time
import types
import unittest
from pathlib import Path
from unittest import mock

PERF = Path(__file__).resolve().parent.parent
BIERD = os.environ["BIERD"]
ROUTERS = sorted(path.stem for path in (PERF / "routers").glob("*.toml"))
PPS_PER_PERCENT = 100_000
OUT_MAC = bytes.fromhex("020000000100")


def stream(*, packet, mode, mac_src_override_by_pkt=False, mac_dst_override_mode=0):
    """The frame on the wire. Like TRex, it has the port's addresses unless told otherwise."""
    destination = packet[:6] if mac_dst_override_mode == 1 else bytes(6)
    return destination + (packet[6:12] if mac_src_override_by_pkt else bytes(6)) + packet[12:]


api = types.ModuleType("trex_stl_lib.api")
api.STLStream = stream
api.STLStreamDstMAC_PKT = 1
api.STLPktBuilder = lambda *, pkt_buffer: pkt_buffer
api.STLTXCont = lambda *, pps: pps
api.STLError = type("STLError", (Exception,), {})
api.STLClient = None
sys.modules.update({"trex_stl_lib": types.ModuleType("trex_stl_lib"), api.__name__: api})
sys.path.insert(0, str(PERF / "trex"))

import bier  # noqa: E402
import ndr  # noqa: E402


def options(router, payload=64, family=4):
    kind, fanout = router.split("-")
    return ["--case", kind, "--fanout", fanout, "--payload", str(payload), "--family", str(family)]


def trex_frames(tunables):
    return bier.register().get_streams(direction=0, port_id=0, tunables=tunables)


def prepare(directory, arguments):
    """The capture and the script that prepare.py tells Pktgen to load."""
    command = [sys.executable, PERF / "pktgen/prepare.py", *arguments, directory]
    words = shlex.split(subprocess.check_output(command, text=True))
    return Path(words[words.index("-s") + 1].split(":", 1)[1]), words[words.index("-f") + 1]


def read_pcap(path):
    data, at, frames = path.read_bytes(), 24, []
    while at < len(data):
        (length,) = struct.unpack_from("<I", data, at + 8)
        frames.append(data[at + 16 : at + 16 + length])
        at += 16 + length
    return frames


def checksum_holds(data):
    data += bytes(len(data) % 2)
    return sum(struct.unpack(f"!{len(data) // 2}H", data)) % 0xFFFF == 0


def routed(packet):
    """The packet one hop later."""
    if packet[0] >> 4 == 6:
        return packet[:7] + bytes([packet[7] - 1]) + packet[8:]
    checksum = (int.from_bytes(packet[10:12], "big") + 0x100) % 0xFFFF
    return packet[:8] + struct.pack("!BBH", packet[8] - 1, packet[9], checksum) + packet[12:]


def copies_of(frame, router):
    """What must leave for `frame`, with the entropy at zero where the router chooses it."""
    kind, fanout = router.split("-")
    packet = frame[14:] if kind == "impose" else frame[58:]
    version = packet[0] >> 4
    if kind == "dispose":
        if version == 4:
            return [b"\x01\x00\x5e" + packet[17:20] + OUT_MAC + b"\x08\x00" + routed(packet)]
        return [b"\x33\x33" + packet[36:40] + OUT_MAC + b"\x86\xdd" + routed(packet)]
    ttl, words = 63, frame[18:26]
    if kind == "impose":
        ttl, words, packet = 64, struct.pack("!IHH", 0x50300000, version, 1), routed(packet)
    return [
        bytes([2, 0, 0, 0, 2, n])
        + OUT_MAC
        + struct.pack("!HI", 0x8847, (2000 + 100 * n) << 12 | 0x100 | ttl)
        + words
        + (1 << (256 // int(fanout) * (n + 1) - 1)).to_bytes(32, "big")
        + packet
        for n in range(int(fanout))
    ]


class InDirectory(unittest.TestCase):
    def setUp(self):
        directory = tempfile.TemporaryDirectory()
        self.addCleanup(directory.cleanup)
        self.directory = Path(directory.name)


class Frames(InDirectory):
    def forward(self, router, frames, copies):
        """What the router sends for `frames`, with capture files for its PCI ports."""
        names = ("in.pcap", "out.pcap", "toml", "sock", "log")
        inward, outward, file, socket, log = (self.directory / f"{router}.{end}" for end in names)
        inward.write_bytes(bier.frames.pcap(frames))
        devices = iter([f"net_pcap0,rx_pcap={inward}", f"net_pcap1,tx_pcap={outward}"])
        text = (PERF / f"routers/{router}.toml").read_text()
        text = re.sub(r"(?m)^pci = .*", lambda _: f'vdev = "{next(devices)}"', text)
        file.write_text(f'{text}[management]\nsocket = "{socket}"\n[dpdk]\nhugepages = false\n')
        environment = {**os.environ, "RUNTIME_DIRECTORY": str(self.directory)}
        with log.open("w") as errors:
            process = subprocess.Popen([BIERD, "run", file], stderr=errors, env=environment)
        try:
            deadline, counters = time.monotonic() + 60, {"sent": 0}
            while counters["sent"] < copies:
                self.assertIsNone(process.poll(), log.read_text())
                self.assertLess(time.monotonic(), deadline, counters)
                time.sleep(0.05)
                show = [BIERD, "show", "counters", "--json", "--socket", socket]
                shown = subprocess.run(show, capture_output=True, check=False)
                if shown.returncode == 0:
                    counters = json.loads(shown.stdout)
            self.assertFalse(any(counters["drops"].values()), counters)
            process.terminate()
            self.assertEqual(process.wait(30), 0, log.read_text())
        finally:
            process.kill()
            process.wait()
        return read_pcap(outward)

    def test_every_case_has_a_valid_router(self):
        cases = [f"{kind}-{n}" for kind, each in bier.frames.FANOUTS.items() for n in each]
        self.assertCountEqual(ROUTERS, cases)
        for router in ROUTERS:
            command = [BIERD, "check", PERF / f"routers/{router}.toml"]
            check = subprocess.run(command, capture_output=True, check=False)
            self.assertEqual(check.returncode, 0, check.stderr)

    def test_the_router_forwards_what_both_generators_send(self):
        for router in ROUTERS:
            with self.subTest(router):
                sent = []
                for payload, family in itertools.product((64, 1400, 1500), (4, 6)):
                    chosen = options(router, payload, family)
                    frames = trex_frames(chosen)
                    self.assertEqual(read_pcap(prepare(self.directory, chosen)[0]), frames)
                    self.assertEqual(len(set(frames)), 16)
                    self.assertEqual({frame[-payload] >> 4 for frame in frames}, {family})
                    sent += frames
                expected = [copy for frame in sent for copy in copies_of(frame, router)]
                got = self.forward(router, sent, len(expected))
                if router.startswith("impose"):
                    got = [f[:19] + bytes([f[19] & 0xF0, 0, 0]) + f[22:] for f in got]
                if router.startswith("dispose"):
                    # The access port's own IGMP and MLD, and the hellos with which it stops.
                    queries = {(b"\x08\x00", 0x46), (b"\x86\xdd", 0)}
                    got = [f for f in got if (f[12:14], f[14 if f[12] == 8 else 20]) not in queries]
                    got = [f for f in got if f[12:14] != b"\x88\xb5"]
                self.assertEqual(sorted(got), sorted(expected))

    def test_checksums_hold(self):
        for payload, family in itertools.product((64, 65, 1400), (4, 6)):
            for frame in trex_frames(options("impose-4", payload, family)):
                addresses, udp = (
                    (frame[26:34], frame[34:]) if family == 4 else (frame[22:54], frame[54:])
                )
                self.assertTrue(checksum_holds(addresses + struct.pack("!HH", 17, len(udp)) + udp))
                self.assertTrue(family == 6 or checksum_holds(frame[14:34]))

    def test_cases_without_a_router_are_refused(self):
        for tunables, message in [
            (options("impose-16"), "no router for impose-16"),
            (options("transit-1", payload=1501), "64 to 1500"),
        ]:
            with contextlib.redirect_stderr(io.StringIO()) as errors, self.assertRaises(SystemExit):
                trex_frames(tunables)
            self.assertIn(message, errors.getvalue())


class Searches:
    """What both searches must do. `search` gives the result, or raises SystemExit."""

    def test_finds_the_capacity_from_below(self):
        for fanout, capacity in [(1, 61.7), (4, 9.3), (16, 1.1)]:
            result = self.search(f"transit-{fanout}", capacity, fanout)
            self.assertLessEqual(result["percent"], capacity)
            self.assertGreater(result["percent"], capacity - 100 / fanout / 2**8)
            self.assertAlmostEqual(result["mpps_in"], result["percent"] / 10, 3)
            self.assertAlmostEqual(result["mpps_out"], result["mpps_in"] * fanout, 3)
            self.assertFalse(result["link_limited"])

    def test_stops_where_a_link_is_full(self):
        # On the wire, 64 bytes of IP take 102 bytes, and 146 with BIER.
        for router, percent in [
            ("transit-4", 25),
            ("impose-4", 25 * 102 / 146),
            ("dispose-1", 100),
        ]:
            result = self.search(router, 100, int(router[-1]), stray=2)
            self.assertAlmostEqual(result["percent"], percent, 3)
            self.assertTrue(result["link_limited"])

    def test_a_missing_copy_is_loss(self):
        for copies, stray in [(3, 0), (4, -1)]:
            with self.assertRaisesRegex(SystemExit, "every trial lost"):
                self.search("transit-4", 100, copies, stray)

    def test_too_many_copies_are_no_result(self):
        with self.assertRaisesRegex(SystemExit, "too many"):
            self.search("transit-4", 100, 16)


class Trex:
    """A TRex client whose ports 0 and 1 are wired to a simulated router."""

    def __init__(self, capacity, copies, stray):
        self.capacity, self.copies, self.stray = capacity, copies, stray
        self.sent, self.received = 500, 70
        self.loaded = self.promiscuous = False
        self.connect = self.disconnect = self.reset = self.wait_on_traffic = mock.Mock()

    def set_port_attr(self, ports, promiscuous, multicast):
        self.promiscuous = ports == [1] and promiscuous and multicast

    def add_streams(self, streams, ports):
        self.loaded = ports == [0] and len(streams) == 16

    def clear_stats(self):
        self.sent = self.received = 0

    def start(self, ports, mult, duration):
        percent = float(re.fullmatch(r"([\d.]+)%", mult)[1]) * (self.loaded and ports == [0])
        self.sent += int(percent * PPS_PER_PERCENT * duration)
        forwarded = int(min(percent, self.capacity) * PPS_PER_PERCENT * duration)
        self.received += (forwarded * self.copies + self.stray) * self.promiscuous

    def get_stats(self):
        return {0: {"opackets": self.sent}, 1: {"ipackets": self.received}}


class TrexSearch(Searches, unittest.TestCase):
    def search(self, router, capacity, copies, stray=0):
        client, output = Trex(capacity, copies, stray), io.StringIO()
        patch = mock.patch.multiple(ndr, STLClient=lambda server: client, DRAIN_SECONDS=0)
        with patch, contextlib.redirect_stdout(output), contextlib.redirect_stderr(io.StringIO()):
            ndr.main(options(router))
        return json.loads(output.getvalue())


class PktgenSearch(Searches, InDirectory):
    stats = "nested"

    def search(self, router, capacity, copies, stray=0):
        _, script = prepare(self.directory, options(router))
        command = ["lua5.4", PERF / "tests/pktgen.lua", script, self.stats, capacity, copies, stray]
        run = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
        if run.returncode != 0:
            sys.exit(run.stderr)
        return json.loads(run.stdout.splitlines()[-1])


class OlderPktgenSearch(PktgenSearch):
    stats = "flat"
