#!/usr/bin/env python3
"""Writes a case's frames and its no-drop-rate script for Pktgen, and prints Pktgen's options."""

from __future__ import annotations

import shlex
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent))

import frames  # noqa: E402


def main() -> None:
    parser = frames.case_parser(__doc__)
    frames.add_search_options(parser)
    parser.add_argument("directory", type=Path, help="where to write the two files")
    options = parser.parse_args()
    case = frames.chosen_case(parser, options)
    capture, script = (
        options.directory.resolve() / f"{case.name}.{end}" for end in ("pcap", "lua")
    )
    try:
        options.directory.mkdir(parents=True, exist_ok=True)
        capture.write_bytes(frames.pcap(case.frames()))
        script.write_text(
            f"dofile([==[{HERE / 'ndr.lua'}]==]){{\n"
            f'  name = "{case.name}", fanout = {case.fanout}, ceiling = {case.ceiling},\n'
            f"  tx = {options.tx}, rx = {options.rx},\n"
            f"  seconds = {options.seconds}, steps = {options.steps},\n"
            "}\n"
        )
    except OSError as error:
        sys.exit(f"prepare: {error}")
    print(shlex.join(["-P", "-s", f"{options.tx}:{capture}", "-f", str(script)]))


if __name__ == "__main__":
    main()
