"""A stand-in for foxBMS 2 on `exec:`: python3 foxbms_stand_in.py foxbms.dbc

It is written from the observed behaviour that docs/foxbms.md lists, and shares no code with foxBMS.
Like foxBMS it gives no coil on CAN. For the tests, it logs `SECONDS WHAT` to standard error.
"""

import sys
from collections import deque

import cantools

TASK_MS = 10
CELLS, THERMISTORS = 18, 8
QUEUE_LENGTH = 5
OVER_VOLTAGE_MV, OVER_CURRENT_MA, OVER_TEMPERATURE_C = 4250, 2400, 55
BREAK_CURRENT_MA, FUSE_MS = 3500, 3000
CURRENT_TIMEOUT_MS, SENSOR_TIMEOUT_MS, STARTUP_MS = 250, 300, 1550

# A flag is set after its debounce, and OPEN_CONTACTORS follows after the delay. Only the sums of the
# two were measured, and none for the last two flags.
DELAY_MS = 100
DEBOUNCE_MS = {
    "over-voltage": 650,
    "over-current": 220,
    "over-temperature": 6120,
    "request-timing": 1160,
    "current-lost": 20,
    "sensor-lost": 0,
    "string-voltage": 200,
}


class FrontEnd:
    """A multiplexed message of readings, behind its queue."""

    def __init__(self, prefix, count):
        self.index = {f"{prefix}_{n:03}": n for n in range(count)}
        self.values = [0] * count
        self.valid = [False] * count
        self.queue = deque()
        self.taken_ms = 0

    def take_one(self, now_ms):
        if not self.queue:
            return
        signals, self.taken_ms = self.queue.popleft(), now_ms
        for name, value in signals.items():
            if (n := self.index.get(name)) is not None:
                self.values[n], self.valid[n] = value, bool(signals[f"{name}_invalidFlag"])

    def readings(self):
        return [value for value, valid in zip(self.values, self.valid, strict=True) if valid]


class Bms:
    def __init__(self, dbc):
        self.dbc = dbc
        self.now_ms = 0
        self.voltages = FrontEnd("CellVoltage", CELLS)
        self.temperatures = FrontEnd("CellTemperature", THERMISTORS)
        # By the end of the signal's name, such as U1.
        self.ivt, self.ivt_ms = {}, {}
        self.request, self.request_ms, self.request_gap_ms = None, 0, 100
        self.counts_ms = dict.fromkeys(DEBOUNCE_MS, 0)
        # When each fatal flag was set.
        self.flags = {}
        self.has_warning = False
        self.state, self.substate, self.reported = "INITIALIZATION", "ENTRY", None
        self.coils = dict.fromkeys(["minus", "precharge", "plus"], False)
        self.is_connected = False
        self.machine = self.run()

    def log(self, what):
        print(f"{self.now_ms / 1000} {what}", file=sys.stderr)

    def on_frame(self, identifier, data):
        message = self.dbc.get_message_by_frame_id(identifier)
        signals = message.decode(data, decode_choices=False)
        front_ends = {"AFE_CellVoltages": self.voltages, "AFE_CellTemperatures": self.temperatures}
        if front_end := front_ends.get(message.name):
            if len(front_end.queue) < QUEUE_LENGTH:
                front_end.queue.append(signals)
            else:
                self.log("frame lost")
        elif message.name == "f_BmsStateRequest":
            if self.request is not None:
                self.request_gap_ms = self.now_ms - self.request_ms
            self.request = {0: "Standby", 1: "Discharge", 2: "Charge"}[signals["RequestBmsMode"]]
            self.request_ms = self.now_ms
        else:
            for channel in ("I", "U1", "U3", "W", "As"):
                if (value := signals.get(f"IVT_Result_{channel}")) is not None:
                    self.ivt[channel], self.ivt_ms[channel] = value, self.now_ms

    def task(self):
        self.now_ms += TASK_MS
        self.voltages.take_one(self.now_ms)
        self.temperatures.take_one(self.now_ms)
        if self.now_ms >= 350:
            self.diagnose()
            next(self.machine)
            self.report()

    # Diagnosis

    def is_older(self, channel, age_ms):
        return self.now_ms - self.ivt_ms.get(channel, 0) > age_ms

    def causes(self):
        cells_mv = self.voltages.readings()
        mean_mv = sum(cells_mv) / max(len(cells_mv), 1)
        plausible_mv = [mv for mv in cells_mv if abs(mv - mean_mv) <= 300]
        silence_ms = self.now_ms - min(self.voltages.taken_ms, self.temperatures.taken_ms)
        self.has_warning = silence_ms > 250 or plausible_mv != cells_mv
        is_request_late = self.now_ms - self.request_ms > 105
        has_sensor = "I" in self.ivt
        return {
            "over-voltage": max(plausible_mv, default=0) > OVER_VOLTAGE_MV,
            "over-current": abs(self.ivt.get("I", 0)) > OVER_CURRENT_MA,
            "over-temperature": max(self.temperatures.readings(), default=0) > OVER_TEMPERATURE_C,
            "request-timing": is_request_late or not 95 <= self.request_gap_ms <= 105,
            "current-lost": has_sensor and self.is_older("I", CURRENT_TIMEOUT_MS),
            "sensor-lost": has_sensor
            and any(self.is_older(channel, SENSOR_TIMEOUT_MS) for channel in ("U1", "U3", "W")),
            "string-voltage": "U1" in self.ivt and abs(self.ivt["U1"] - sum(cells_mv)) > 3000,
        }

    def diagnose(self):
        """Each count runs up while its cause is there, and must run down again to clear the flag."""
        for name, is_there in self.causes().items():
            count_ms = self.counts_ms[name] + (TASK_MS if is_there else -TASK_MS)
            if count_ms > DEBOUNCE_MS[name]:
                self.set_flag(name)
            elif count_ms <= 0:
                self.flags.pop(name, None)
            self.counts_ms[name] = min(max(count_ms, 0), DEBOUNCE_MS[name])
        if self.now_ms == STARTUP_MS and "I" not in self.ivt:
            self.set_flag("start-up")
        if not self.is_connected and not any(self.coils.values()) and abs(self.current_ma()) > 200:
            self.set_flag("current-in-open-string")

    def set_flag(self, name):
        if name not in self.flags:
            self.flags[name] = self.now_ms
            self.log(f"fatal {name}")

    def current_ma(self):
        return 0 if self.is_older("I", CURRENT_TIMEOUT_MS) else self.ivt.get("I", 0)

    def has_failed(self):
        return any(self.now_ms - set_ms >= DELAY_MS for set_ms in self.flags.values())

    def must_open(self):
        return self.has_failed() or self.request == "Standby"

    # The state machine, which yields once in each task

    def wait(self, duration_ms=float("inf"), until=lambda: False):
        """Returns whether `until` ended it."""
        end_ms = self.now_ms + duration_ms
        while self.now_ms < end_ms:
            yield
            if until():
                return True
        return False

    def enter(self, state):
        self.state, self.substate = state, "ENTRY"
        self.log(f"state {state}")

    def switch(self, coil, close, substate=None):
        if self.coils[coil] != close:
            self.log(f"{coil} {'closes' if close else 'opens'}")
        self.coils[coil] = close
        self.substate = substate or self.substate

    def run(self):
        yield from self.wait(680 - self.now_ms)
        self.enter("IDLE")
        yield from self.wait(until=self.must_open)
        has_precharge_failed = False
        while True:
            is_error = has_precharge_failed or self.has_failed()
            has_precharge_failed = False
            yield from self.open_contactors()
            if is_error:
                self.enter("ERROR")
                yield from self.wait(until=lambda: not self.flags and self.request == "Standby")
                continue
            self.enter("STANDBY")
            yield from self.wait(until=lambda: self.has_failed() or self.request != "Standby")
            if self.has_failed():
                continue
            if (yield from self.precharge()):
                self.enter("NORMAL")
                yield from self.wait(until=self.must_open)
            else:
                has_precharge_failed = not self.must_open()

    def open_contactors(self):
        def may_break():
            is_valid = not self.is_older("I", CURRENT_TIMEOUT_MS)
            return is_valid and abs(self.current_ma()) < BREAK_CURRENT_MA

        self.enter("OPEN_CONTACTORS")
        self.switch("precharge", False)
        yield from self.wait(520)
        if not may_break():
            yield from self.wait(FUSE_MS, until=may_break)
        self.switch("plus", False)
        yield from self.wait(100)
        self.switch("minus", False)
        yield from self.wait(110)
        self.is_connected = False

    def precharge(self):
        """Returns whether the string is connected."""

        def is_over():
            gap_mv = abs(self.ivt.get("U1", 0) - self.ivt.get("U3", 0))
            return self.must_open() or (gap_mv < 1000 and abs(self.current_ma()) < 50)

        self.enter("PRECHARGE")
        yield
        self.switch("minus", True)
        for pause_ms in (200, 3000, 3000):
            self.switch("precharge", False, "PRECHARGE_CLOSE_PRECHARGE")
            if (yield from self.wait(pause_ms, until=self.must_open)):
                return False
            self.switch("precharge", True, "PRECHARGE_CHECK_VOLTAGES")
            if (yield from self.wait(2000, until=is_over)):
                break
        else:
            return False
        if self.must_open():
            return False
        self.switch("plus", True, "CHECK_CLOSE_SECOND_STRING_CONTACOTR_PRECHARGE_STATE")
        yield from self.wait(200)
        self.is_connected = True
        yield from self.wait(210)
        self.switch("precharge", False, "PRECHARGE_CHECK_OPEN_PRECHARGE")
        yield from self.wait(500)
        return True

    # Reports

    def send(self, name, page=0, **values):
        message = self.dbc.get_message_by_name(name)
        signals = {
            signal.name: page if signal.is_multiplexer else values.get(signal.name, 0)
            for signal in message.signals
            if signal.multiplexer_ids in (None, [page])
        }
        data = message.encode(signals, strict=False)
        print(f"{message.frame_id:03X}#{data.hex()} @{self.now_ms * 1000}")

    def report(self):
        is_due = self.now_ms % 100 == 50
        if is_due or self.reported != (self.state, self.substate):
            self.reported = (self.state, self.substate)
            self.send(
                "f_BmsState",
                BmsState=self.state,
                BmsSubstate=self.substate,
                NumberOfConnectedStrings=self.is_connected,
                GeneralError=bool(self.flags),
                GeneralWarning=self.has_warning,
            )
        if is_due:
            self.report_string()
        if self.now_ms % 1000 == 350:
            # From storage, and then by the sensor's count alone.
            soc = min(max(50 - self.ivt.get("As", 0) / 104.4, 0), 100)
            self.send("f_StringStateEstimation", MinimumSoc=soc, MaximumSoc=soc)
            soc *= self.is_connected
            self.send("f_PackStateEstimation", MinimumSoc=soc, MaximumSoc=soc)

    def report_string(self):
        limit_a = OVER_CURRENT_MA // 250 / 4 if self.is_connected and not self.flags else 0
        self.send("f_PackLimits", MaximumDischargeCurrent=limit_a, MaximumChargeCurrent=limit_a)
        self.send(
            "f_StringState",
            IsStringConnected=self.is_connected,
            OvervoltageMslError="over-voltage" in self.flags,
        )
        cells = {}
        for name, n in self.voltages.index.items():
            cells[name] = self.voltages.values[n]
            cells[f"{name}_invalidFlag"] = self.voltages.valid[n]
        self.send("f_CellVoltages", page=self.now_ms // 100 % 5, **cells)


def main():
    bms = Bms(cantools.database.load_file(sys.argv[1], strict=False))
    for line in sys.stdin:
        if line.startswith("run "):
            while (bms.now_ms + TASK_MS) * 1000 <= int(line[4:]):
                bms.task()
            print("done", flush=True)
        else:
            identifier, data = line.split("#")
            bms.on_frame(int(identifier, 16), bytes.fromhex(data))


if __name__ == "__main__":
    main()
