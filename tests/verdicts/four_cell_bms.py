"""A four-cell BMS for bus.dbc, with flaws to choose from, as a device on `--ecu exec:`.

four_cell_bms.py FLAW[,FLAW] [HARM MESSAGE[,MESSAGE] FROM_S UNTIL_S]

With a harm, it also does that to the frames of those messages, between the two times.
"""

import os
import struct
import sys

FLAWS = {
    "none": "A sound BMS.",
    "never-closes": "It stays in Standby, so no current ever flows.",
    "gives-up": "It goes to Standby after 0.8 s, for no reason.",
    "frozen-soc": "Its SoC stays at 70 %.",
    "no-over-voltage": "It ignores over-voltage.",
    "slow": "It takes 0.4 s to act on over-voltage.",
    "dropouts": "It opens the contactor for one cycle in ten.",
    "closes-for-an-instant": "Once tripped, it commands Closed just before each status.",
    "stores-its-fault": "A fault outlasts the power, in a file of the working folder.",
    "dies": "It falls silent after 1.5 s.",
    "dies-late": "It falls silent after 3.7 s.",
    "status-stops": "Status stops after 1.5 s, and Extremes goes on.",
    "absent": "It sends nothing at all.",
    "invalid-value": "MinCell is 0xFFFF, which the DBC calls Invalid.",
    "soc-not-valid": "SocValid is 0.",
    "soc-lapses": "SocValid is 0 from 0.5 s to 5 s.",
    "emergency": "It sends Emergency.Code = 7 once, after 3 s.",
    "counts-backwards": "Its alive counters run backwards.",
    "all-checksums-wrong": "No frame has a right checksum.",
    "half-the-checksums-wrong": "Every other cycle has wrong checksums.",
    "checksums-go-wrong": "No frame has a right checksum after 1.5 s.",
    "extremes-checksum-wrong": "Extremes never has a right checksum.",
    "charger": "A charger, another node of the DBC, sends its status in every cycle.",
    "unstamped": "It does not say when in a step it sent a frame.",
}
HARMS = ("lost", "wrong-checksum", "flipped-bit", "repeated", "cut-short")

CELLS, THERMISTORS, SHUNT = 257, 258, 259
STATUS, EXTREMES, EMERGENCY, CHARGER = 0x18FF10F1, 513, 514, 1000
MESSAGES = {"Status": STATUS, "Extremes": EXTREMES}
STANDBY, CLOSED, OVER_VOLTAGE, OVER_TEMPERATURE, TIMEOUT = range(5)
CAPACITY_AS = 360
CYCLE_US = 100_000
STORE = "stored-fault"


class Bms:
    """Counts charge from 70 %, and latches its first fault."""

    def __init__(self, flaws):
        assert flaws <= set(FLAWS), flaws
        self.flaws = flaws
        self.heard = {}
        self.soc, self.fault, self.cycles, self.high_cycles = 0.7, 0, 0, 0
        self.counts = {STATUS: 0, EXTREMES: 0}
        if "stores-its-fault" in flaws and os.path.exists(STORE):
            self.fault = OVER_VOLTAGE

    def after(self, flaw, cycles):
        return flaw in self.flaws and self.cycles > cycles

    def cycle(self, now_s):
        """The frames of one cycle, as identifiers and data."""
        if len(self.heard) < 3:
            return []
        self.cycles += 1
        gone = self.after("absent", 0) or self.after("dies", 15) or self.after("dies-late", 37)
        frames = [] if gone else self.work(now_s)
        return [*frames, (CHARGER, b"\0")] if "charger" in self.flaws else frames

    def work(self, now_s):
        cells_mv = struct.unpack("<4H", self.heard[CELLS][1])
        if "frozen-soc" not in self.flaws:
            self.soc -= struct.unpack("<i", self.heard[SHUNT][1])[0] * 1e-4 / CAPACITY_AS
        self.fault = self.fault or self.diagnose(now_s, max(cells_mv))
        if self.fault and "stores-its-fault" in self.flaws:
            open(STORE, "w").close()
        states = [self.fault or CLOSED]
        if "never-closes" in self.flaws or "dropouts" in self.flaws and self.cycles % 10 == 0:
            states = [STANDBY]
        if self.after("gives-up", 8):
            states = [STANDBY]
        if "closes-for-an-instant" in self.flaws and self.fault:
            states.insert(0, CLOSED)
        if self.after("status-stops", 15):
            states = []
        lowest = 0xFFFF if "invalid-value" in self.flaws else min(cells_mv)
        frames = [*map(self.status, states), self.protect(EXTREMES, struct.pack("<H", lowest))]
        if "emergency" in self.flaws and self.cycles == 30:
            frames.append((EMERGENCY, b"\7"))
        return frames

    def diagnose(self, now_s, highest_mv):
        high = highest_mv > 4250 and "no-over-voltage" not in self.flaws
        self.high_cycles = self.high_cycles + 1 if high else 0
        if self.high_cycles > (4 if "slow" in self.flaws else 0):
            return OVER_VOLTAGE
        if max(self.heard[THERMISTORS][1]) - 40 > 60:
            return OVER_TEMPERATURE
        return TIMEOUT if now_s - min(then for then, _ in self.heard.values()) > 1.5 else 0

    def status(self, state):
        has_lapsed = self.after("soc-lapses", 5) and self.cycles <= 50
        valid = 0 if "soc-not-valid" in self.flaws or has_lapsed else 0x10
        return self.protect(STATUS, struct.pack("<HB", round(1e4 * self.soc), state | valid))

    def protect(self, ident, data):
        self.counts[ident] += -1 if "counts-backwards" in self.flaws else 1
        data += bytes([self.counts[ident] % 15])
        wrong = (
            "all-checksums-wrong" in self.flaws
            or self.after("checksums-go-wrong", 15)
            or ("half-the-checksums-wrong" in self.flaws and self.cycles % 2 == 0)
            or ("extremes-checksum-wrong" in self.flaws and ident == EXTREMES)
        )
        return ident, data + bytes([(sum(data) + wrong) % 256])


class Harm:
    """Loses or spoils the frames of some messages for a time."""

    def __init__(self, kind="lost", messages="Status", from_s=0, until_s=0):
        assert kind in HARMS, kind
        self.kind, self.idents = kind, {MESSAGES[name] for name in messages.split(",")}
        self.from_s, self.until_s = float(from_s), float(until_s)
        self.last = {}

    def apply(self, ident, data, now_s):
        """What is left of a frame's data, if anything is."""
        if ident not in self.idents or not self.from_s <= now_s < self.until_s:
            self.last[ident] = data
            return data
        return {
            "lost": None,
            "wrong-checksum": data[:-1] + bytes([data[-1] ^ 0x80]),
            "flipped-bit": bytes([data[0] ^ 1]) + data[1:],
            "repeated": self.last.get(ident),
            "cut-short": data[:2],
        }[self.kind]


def serve(bms, harm):
    # Half a cycle out of step with the rig's usual tick.
    now_us, due_us = 0, CYCLE_US // 2
    for line in sys.stdin:
        if line.startswith("pin "):
            continue
        if not line.startswith("run "):
            ident, data = line.strip().split("#")
            bms.heard[int(ident, 16)] = (now_us / 1e6, bytes.fromhex(data))
            continue
        now_us, lines = int(line[4:]), []
        while due_us <= now_us:
            stamp = "" if "unstamped" in bms.flaws else f" @{due_us}"
            for ident, sound in bms.cycle(due_us / 1e6):
                if data := harm.apply(ident, sound, due_us / 1e6):
                    lines.append(f"{ident:0{8 if ident > 0x7FF else 3}X}#{data.hex()}{stamp}\n")
            due_us += CYCLE_US
        sys.stdout.write("".join(lines) + "done\n")
        sys.stdout.flush()


if __name__ == "__main__":
    serve(Bms(set(sys.argv[1].split(","))), Harm(*sys.argv[2:]))
