"""Write the trace format's JSON Schema and the reference traces again.

Run it after a change that is meant to alter a run, and read the diff:

    python scripts/update_traces.py
"""

import json
from pathlib import Path

import d2dsim
from d2dsim.trace.records import json_schema

TRACES = Path(__file__).resolve().parent.parent / "traces"


def main() -> None:
    (TRACES / "schema.json").write_text(json.dumps(json_schema(), indent=1) + "\n", "utf-8")
    for path in sorted(TRACES.glob("*.toml")):
        result = d2dsim.simulate(d2dsim.load_scenario(path), path.with_suffix(".jsonl"))
        print(f"{path.stem}: {result.status}, {result.messages.sent} messages")


if __name__ == "__main__":
    main()
