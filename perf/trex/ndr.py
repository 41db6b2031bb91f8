#!/usr/bin/env python3
"""Finds the highest rate at which the router loses no copy, with a running TRex server."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from trex_stl_lib.api import STLClient, STLError

sys.path.append(str(Path(__file__).resolve().parent.parent))

import bier

import frames

# An access port sends its own IGMP and MLD queries, which port counters cannot tell from copies.
STRAY_FRAMES = 8
DRAIN_SECONDS = 1.0


class SearchError(Exception):
    """The counters give no rate."""


@dataclass(frozen=True)
class Trial:
    percent: float
    sent: int
    received: int


def search(run: Callable[[float], Trial], case: frames.Case, steps: int) -> Trial:
    """The fastest trial without loss: at the links' limit, or else by bisection below it."""
    best = None
    low, high, percent = 0.0, case.ceiling, case.ceiling
    for _ in range(steps + 1):
        trial = run(percent)
        lost = trial.sent * case.fanout - trial.received
        print(f"{percent:8.4f}%: sent {trial.sent}, lost {max(lost, 0)} copies", file=sys.stderr)
        if trial.sent == 0:
            raise SearchError("nothing was sent; check the link")
        if lost < -STRAY_FRAMES:
            raise SearchError(f"{-lost} frames too many came back; check the router's fan-out")
        if lost <= 0:
            best, low = trial, percent
        else:
            high = percent
        if low == high:
            break
        percent = (low + high) / 2
    if best is None:
        raise SearchError("every trial lost copies; check the wiring and `bierd show counters`")
    return best


def main(arguments: Sequence[str]) -> None:
    parser = frames.case_parser(__doc__)
    frames.add_search_options(parser)
    parser.add_argument("--server", default="localhost", help="where TRex runs")
    options = parser.parse_args(arguments)
    case, tx, rx = frames.chosen_case(parser, options), options.tx, options.rx
    client = STLClient(server=options.server)

    def run(percent: float) -> Trial:
        client.clear_stats()
        client.start(ports=[tx], mult=f"{percent:.4f}%", duration=options.seconds)
        client.wait_on_traffic(ports=[tx])
        time.sleep(DRAIN_SECONDS)
        stats = client.get_stats()
        return Trial(percent, stats[tx]["opackets"], stats[rx]["ipackets"])

    try:
        client.connect()
        client.reset(ports=[tx, rx])
        # The copies are addressed to the neighbours or to groups, not to the tester.
        client.set_port_attr(ports=[rx], promiscuous=True, multicast=True)
        client.add_streams(bier.streams(case), ports=[tx])
        best = search(run, case, options.steps)
    except (STLError, SearchError) as error:
        sys.exit(f"ndr: {error}")
    finally:
        client.disconnect()
    result = {
        "case": case.name,
        "percent": round(best.percent, 4),
        "mpps_in": best.sent / options.seconds / 1e6,
        "mpps_out": best.sent * case.fanout / options.seconds / 1e6,
        "link_limited": best.percent == case.ceiling,
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main(sys.argv[1:])
