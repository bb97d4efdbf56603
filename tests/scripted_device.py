"""A device for `--ecu exec:` that repeats the frames which a JSON file gives for each stretch of time.

The file holds `[[from_s, [frame, ...]], ...]`. Frames go out as a stretch begins, and every 0.1 s
from then on. All that the rig writes is copied to standard error.
"""

import json
import sys
from pathlib import Path

PERIOD_US = 100_000
HORIZON_S = 60


def main():
    stretches = json.loads(Path(sys.argv[1]).read_text())
    starts = [round(from_s * 1e6) for from_s, _ in [*stretches, (HORIZON_S, [])]]
    due = [
        (time_us, frame)
        for start, end, (_, frames) in zip(starts, starts[1:], stretches, strict=False)
        for time_us in range(start, end, PERIOD_US)
        for frame in frames
    ]
    for line in sys.stdin:
        sys.stderr.write(line)
        if line.startswith("run "):
            while due and due[0][0] <= int(line.split()[1]):
                time_us, frame = due.pop(0)
                print(f"{frame} @{time_us}")
            print("done", flush=True)


if __name__ == "__main__":
    main()
