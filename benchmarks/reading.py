"""`read_table` beside pandas, on CSV files of several kinds and on the formats of compiled libraries.

    python -m benchmarks.reading [ROWS]

Times are the least of three runs by the clock, so they include the second process.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

import postsurvey as ps


def sample(rows):
    rng = np.random.default_rng(1)
    codes = {
        name: rng.integers(1, top, rows)
        for name, top in {"h": 101, "psu": 11, "age": 91, "educ": 6, "q": 3}.items()
    }
    return pd.DataFrame(codes).assign(
        id=np.arange(rows),
        sex=rng.choice(["female", "male"], rows),
        area=rng.choice([f"area {k}" for k in range(500)], rows),
        region=rng.choice(["North East", "South West", "Greater London"], rows),
        weight=rng.uniform(50, 250, rows).round(3),
        y=rng.lognormal(10, 1, rows).round(2),
        x=rng.normal(size=rows).round(4),
    )


def files(frame):
    """Yield each file's name, what writes it, and what else reads it."""
    rng = np.random.default_rng(2)
    for name, table, writing, reading in [
        ("plain.csv", frame, {}, {}),
        ("quoted.csv", frame.assign(area=frame.area + ", UK"), {"quoting": 2}, {}),
        ("gaps.csv", frame.mask(rng.random(frame.shape) < 0.1).convert_dtypes(), {"na_rep": "NA"}, {}),
        ("bom-crlf.csv", frame, {"encoding": "utf-8-sig", "lineterminator": "\r\n"}, {}),
        ("semicolons.csv", frame, {"sep": ";", "decimal": ","}, {"sep": ";", "decimal": ","}),
        ("17-digits.csv", frame.assign(weight=frame.weight / 3, y=frame.y / 7, x=frame.x / 9), {}, {}),
        ("text-ids.csv", frame.assign(id="R_" + (frame.id * 7919 + 10**11).astype(str)), {}, {}),
        ("wide.csv", pd.DataFrame(rng.integers(1, 6, (len(frame) // 50, 600))).add_prefix("q"), {}, {}),
        ("plain.csv.gz", frame, {"compression": {"method": "gzip", "compresslevel": 1}}, {}),
    ]:
        yield (
            name,
            lambda path, t=table, w=writing: t.to_csv(path, index=False, **w),
            lambda path, r=reading: pd.read_csv(path, **r),
        )
    yield "plain.parquet", frame.to_parquet, pd.read_parquet
    yield "plain.sav", lambda path: pyreadstat.write_sav(frame, path), pd.read_spss


def seconds(read, path):
    start = time.perf_counter()
    read(path)
    return time.perf_counter() - start


def main(rows=500_000):
    print(f"{'file':16}{'ours, s':>9}{'pandas, s':>11}{'speed':>7}")
    with tempfile.TemporaryDirectory() as folder:
        for name, write, theirs in files(sample(rows)):
            write(path := Path(folder, name))
            ours, peer = np.min([[seconds(ps.read_table, path), seconds(theirs, path)] for _ in range(3)], 0)
            print(f"{name:16}{ours:9.2f}{peer:11.2f}{peer / ours:7.2f}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
