"""The four-cell BMS in real time, behind a model of an SLCAN adapter on a pty."""

import contextlib
import os
import select
import threading
import time
import tty

from .four_cell_bms import CYCLE_US, Bms

FLAWS = {
    "boots-slowly": "It restarts when its port is opened, and is deaf for 1.6 s.",
    "acks-with-06": "It acknowledges with the byte 0x06 and no CR.",
    "x-frames": "It marks extended frames with `x`, as a CANdapter does.",
    "stops-sending": "After 2 s it refuses every frame with BEL, and still receives.",
}


class Adapter:
    """Answers as a Lawicel CANUSB: CR for a command, z for a frame, BEL for a refusal."""

    def __init__(self, flaws):
        self.flaws, self.is_open = flaws, False

    def sends(self, now_s):
        """Whether a frame from the host reaches the bus."""
        return self.is_open and not ("stops-sending" in self.flaws and now_s > 2)

    def reply(self, line, now_s):
        if "boots-slowly" in self.flaws and now_s < 1.6:
            return b""
        if line in ("O", "L", "C"):
            self.is_open = line != "C"
        if line.startswith("t") and not self.sends(now_s):
            return b"\a"
        if "acks-with-06" in self.flaws:
            return b"\x06"
        return b"z\r" if line.startswith("t") else b"\r"

    def line(self, ident, data):
        extended = "x" if "x-frames" in self.flaws else "T"
        head = f"{extended}{ident:08X}" if ident > 0x7FF else f"t{ident:03X}"
        return f"{head}{len(data)}{data.hex().upper()}\r".encode()


def serve(port, bms, adapter, stop):
    """Times count from the first byte that the rig writes."""
    while not stop.is_set() and not select.select([port], [], [], 0.005)[0]:
        pass
    # Half a cycle out of step with the rig, so that neither side's frames race the other's.
    start, due_s, pending = time.monotonic(), CYCLE_US / 2e6, b""
    while not stop.is_set():
        readable = select.select([port], [], [], 0.005)[0]
        now_s = time.monotonic() - start
        if readable:
            *lines, pending = (pending + os.read(port, 4096)).split(b"\r")
            for line in map(bytes.decode, lines):
                os.write(port, adapter.reply(line, now_s))
                if line.startswith("t") and adapter.sends(now_s):
                    bms.heard[int(line[1:4], 16)] = (now_s, bytes.fromhex(line[5:]))
        if now_s >= due_s:
            due_s += CYCLE_US / 1e6
            frames = bms.cycle(now_s)
            if adapter.is_open:
                os.write(port, b"".join(adapter.line(*frame) for frame in frames))


@contextlib.contextmanager
def bms_behind_adapter(flaws):
    """Yields the value for `--ecu`. The flaws are the adapter's and the BMS's, with commas."""
    flaws, stop = set(flaws.split(",")), threading.Event()
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    args = (ours, Bms(flaws - set(FLAWS)), Adapter(flaws), stop)
    thread = threading.Thread(target=serve, args=args, daemon=True)
    thread.start()
    try:
        yield f"slcan:{os.ttyname(theirs)}"
    finally:
        stop.set()
        thread.join(5)
        os.close(ours)
        os.close(theirs)
