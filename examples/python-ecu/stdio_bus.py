"""A python-can bus on the lines of `cellrig run --ecu exec:COMMAND`. It knows no BMS."""

import math
import sys
from collections import deque

import can


class PowerOff(can.CanOperationError):
    """The rig has ended the input."""


class StdioBus(can.BusABC):
    """Simulated time passes only while `recv` waits, so use it from one thread, and read the time
    from `clock_ns`. Standard output is the link: print to standard error."""

    def __init__(self, can_filters: can.typechecking.CanFilters | None = None) -> None:
        self.channel_info = "cellrig on standard input and output"
        self.pins: dict[str, float] = {}
        """The levels of the pins that the rig drives."""
        self._frames: deque[can.Message] = deque()
        self._now_us = 0
        self._until_us: int | None = None
        super().__init__(channel="stdio", can_filters=can_filters)

    def clock_ns(self) -> int:
        """The time since power-on."""
        return 1000 * self._now_us

    def set_pin(self, name: str, level: float) -> None:
        print(f"pin {name} {float(level)} @{self._now_us}")

    def send(self, msg: can.Message, timeout: float | None = None) -> None:
        digits = 8 if msg.is_extended_id else 3
        data = "R" if msg.is_remote_frame else ("#0" if msg.is_fd else "") + msg.data.hex()
        print(f"{msg.arbitration_id:0{digits}X}#{data} @{self._now_us}")

    def recv(self, timeout: float | None = None) -> can.Message | None:
        """Waits for up to `timeout` simulated seconds."""
        # A wait that is not 0 takes some time, or a loop around it might never end.
        wait_us = math.inf if timeout is None else max(round(timeout * 1e6), timeout > 0)
        deadline_us = self._now_us + wait_us
        while not self._frames:
            if self._until_us is not None:
                if deadline_us <= self._until_us:
                    self._now_us = int(deadline_us)
                    return None
                self._now_us = self._until_us
                print("done", flush=True)
            self._until_us = self._read_step()
        return self._frames.popleft()

    def _read_step(self) -> int:
        """Takes in the rig's frames and pins, and returns the time at which their step ends."""
        for line in sys.stdin:
            match line.split():
                case ["run", until_us]:
                    return int(until_us)
                case ["pin", name, level]:
                    self.pins[name] = float(level)
                case [text] if "#" in text:
                    if self._matches_filters(frame := self._frame(text)):
                        self._frames.append(frame)
                case _:
                    raise can.CanOperationError(f"{line!r} is no frame, `pin` or `run`")
        raise PowerOff

    def _frame(self, text: str) -> can.Message:
        identifier, _, data = text.partition("#")
        is_fd = data.startswith("#")
        return can.Message(
            timestamp=self._now_us / 1e6,
            arbitration_id=int(identifier, 16),
            is_extended_id=len(identifier) == 8,
            is_fd=is_fd,
            data=bytes.fromhex(data[2:] if is_fd else data),
        )
