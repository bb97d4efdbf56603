"""A small BMS for twelve cells. It knows its DBC and its cells, and nothing of cellrig.

It reads each cell's SoC from its voltage at rest, counts charge from then on, bleeds the fuller
cells, and opens the contactor for good when a limit is broken or a sensor falls silent.
"""

from statistics import fmean

import can
import cantools

CELLS = 12
CAPACITY_AS = 0.1 * 3600
BLEED_OHM = 10.0
# The open-circuit voltage at 0, 10, ... 100 % SoC.
OCV_V = [3.421, 3.512, 3.567, 3.607, 3.648, 3.700, 3.772, 3.865, 3.976, 4.099, 4.222]
MIN_V, MAX_V, MAX_C = 2.5, 4.25, 60.0
# A cell is bled while its SoC is this far above the emptiest one's.
BALANCE_BAND = 0.002
TIMEOUT_S = 1.5
INPUTS = ("CellVoltages", "Thermistors", "ShuntCurrent", "VehicleRequest")


def checksum(data: bytes | bytearray) -> int:
    return sum(data[:-1]) % 256


def soc_at_rest(voltage_v: float) -> float:
    steps = len(OCV_V) - 1
    below = sum(voltage_v > point_v for point_v in OCV_V[1:-1])
    return (below + (voltage_v - OCV_V[below]) / (OCV_V[below + 1] - OCV_V[below])) / steps


class Bms:
    def __init__(self, dbc: cantools.database.Database) -> None:
        self.inputs = {m.frame_id: m for m in map(dbc.get_message_by_name, INPUTS)}
        self.status = dbc.get_message_by_name("BmsStatus")
        self.signals: dict[str, float] = {}
        self.heard_s: dict[str, float] = {}
        self.socs: list[float] = []
        self.bleeding = [False] * CELLS
        self.fault: str | None = None

    def receive(self, frame: can.Message, now_s: float) -> None:
        message = self.inputs.get(frame.arbitration_id)
        if message is None or len(frame.data) != message.length:
            return
        try:
            signals = message.decode_simple(bytes(frame.data), decode_choices=False)
        except cantools.database.DecodeError:
            return
        if "Checksum" in signals and signals["Checksum"] != checksum(frame.data):
            return
        # A counter that stands still is a sender that hangs.
        if "Alive" in signals and signals["Alive"] == self.signals.get("Alive"):
            return
        self.signals |= {name: x for name, x in signals.items() if isinstance(x, int | float)}
        self.heard_s[message.name] = now_s

    def step(self, now_s: float, elapsed_s: float) -> bool:
        """Returns False until every reading has come once."""
        names = [f"Cell{cell:02}" for cell in range(1, CELLS + 1)]
        if len(self.heard_s) < len(INPUTS) or not self.signals.keys() >= set(names):
            return False
        voltages_v = [self.signals[name] / 1000 for name in names]
        self.socs = self.socs or [soc_at_rest(voltage_v) for voltage_v in voltages_v]
        for cell, voltage_v in enumerate(voltages_v):
            bleed_a = voltage_v / BLEED_OHM if self.bleeding[cell] else 0.0
            self.socs[cell] += (self.signals["Current"] / 1000 - bleed_a) * elapsed_s / CAPACITY_AS
        self.fault = self.fault or self.broken_limit(voltages_v, now_s)
        target = min(self.socs) + BALANCE_BAND
        self.bleeding = [soc > target and not self.fault for soc in self.socs]
        return True

    def broken_limit(self, voltages_v: list[float], now_s: float) -> str | None:
        broken = {
            "OverVoltage": max(voltages_v) > MAX_V,
            "UnderVoltage": min(voltages_v) < MIN_V,
            "OverTemperature": max(self.signals["Front"], self.signals["Rear"]) > MAX_C,
            "Timeout": now_s - min(self.heard_s.values()) > TIMEOUT_S,
        }
        return next((fault for fault, is_broken in broken.items() if is_broken), None)

    def report(self, count: int) -> can.Message:
        signals: dict[str, float | str] = {
            "Soc": 100 * min(max(fmean(self.socs), 0.0), 1.0),
            "Bleeding": sum(on << cell for cell, on in enumerate(self.bleeding)),
            "State": self.fault or ("Closed" if self.signals["Mode"] else "Standby"),
            "Alive": count % 16,
            "Checksum": 0,
        }
        data = bytearray(self.status.encode(signals))
        data[-1] = checksum(data)
        return can.Message(arbitration_id=self.status.frame_id, is_extended_id=True, data=data)
