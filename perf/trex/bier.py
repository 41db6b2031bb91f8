"""A TRex stateless profile with one continuous stream for each flow of a case."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path

from trex_stl_lib.api import STLPktBuilder, STLStream, STLStreamDstMAC_PKT, STLTXCont

# TRex puts only the profile's own directory on the path.
sys.path.append(str(Path(__file__).resolve().parent.parent))

import frames


def streams(case: frames.Case) -> list[STLStream]:
    # TRex would otherwise write the addresses from its port configuration over the frame's.
    return [
        STLStream(
            packet=STLPktBuilder(pkt_buffer=frame),
            mode=STLTXCont(pps=1),
            mac_src_override_by_pkt=True,
            mac_dst_override_mode=STLStreamDstMAC_PKT,
        )
        for frame in case.frames()
    ]


class Profile:
    def get_streams(self, tunables: Sequence[str] = (), **_: object) -> list[STLStream]:
        parser = frames.case_parser(__doc__)
        return streams(frames.chosen_case(parser, parser.parse_args(tunables)))


def register() -> Profile:
    return Profile()
