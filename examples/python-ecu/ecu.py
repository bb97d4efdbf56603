"""Runs the BMS of bms.py on a SocketCAN interface, or on cellrig's simulated time."""

import argparse
import contextlib
import itertools
import time
from collections.abc import Callable
from pathlib import Path

import can
import cantools
from bms import Bms
from stdio_bus import PowerOff, StdioBus

PERIOD_NS = 100_000_000


def run(bms: Bms, bus: can.BusABC, clock_ns: Callable[[], int]) -> None:
    stepped_ns = clock_ns()
    for count in itertools.count():
        while (wait_ns := stepped_ns + PERIOD_NS - clock_ns()) > 0:
            if (frame := bus.recv(wait_ns / 1e9)) is not None:
                bms.receive(frame, clock_ns() / 1e9)
        before_ns, stepped_ns = stepped_ns, clock_ns()
        if bms.step(stepped_ns / 1e9, (stepped_ns - before_ns) / 1e9):
            bus.send(bms.report(count))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    link = parser.add_mutually_exclusive_group()
    link.add_argument("channel", nargs="?", help="a SocketCAN interface, such as vcan0")
    link.add_argument("--stdio", action="store_true", help="for --ecu exec: (the default)")
    channel = parser.parse_args().channel
    dbc = cantools.database.Database()
    dbc.add_dbc_file(Path(__file__).with_name("bms.dbc"))
    with contextlib.suppress(KeyboardInterrupt, PowerOff):
        if channel is None:
            with StdioBus() as lines:
                run(Bms(dbc), lines, lines.clock_ns)
        else:
            with can.Bus(channel, interface="socketcan") as bus:
                run(Bms(dbc), bus, time.monotonic_ns)


if __name__ == "__main__":
    main()
