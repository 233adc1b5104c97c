"""A poll's tables: 40 questions by three banner variables on 5,000 raked rows, as far as Excel.

Run `python -m benchmarks.publish`. The yardstick is the same percents and tests from a loop of
`proportion(...).pairwise()`, which makes no table.
"""

import io
import time

import numpy as np
import pandas as pd

import postsurvey as ps
from postsurvey import publish

ROWS, QUESTIONS, BANNER = 5_000, [f"q{k}" for k in range(40)], {"sex": 2, "age": 6, "region": 4}


def poll():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({name: rng.choice(list("abcdef")[:size], ROWS) for name, size in BANNER.items()})
    for name in QUESTIONS:
        frame[name] = pd.Series(rng.integers(1, 6, ROWS)).where(rng.random(ROWS) > 0.05)
    margins = {name: dict.fromkeys("abcdef"[:size], 1.2e6 / size) for name, size in BANNER.items()}
    return ps.SurveyDesign(frame.assign(w=rng.uniform(100, 400, ROWS)), weights="w"), margins


def loop(design):
    for question in QUESTIONS:
        design.proportion(f"factor({question})", dropna=True)
        for by in BANNER:
            design.proportion(f"factor({question})", by=by, dropna=True).pairwise()


def seconds(job):
    start = time.process_time()
    result = job()
    return time.process_time() - start, result


def main():
    plain, margins = poll()
    designs = {
        "linearization": plain,
        "100 bootstrap replicates": plain.with_replicates("bootstrap", 100, rng=0),
    }
    for name, design in designs.items():
        raked = design.rake(margins)
        figures, table = seconds(lambda raked=raked: publish.crosstab(raked, QUESTIONS, by=list(BANNER)))
        excel, _ = seconds(lambda table=table: table.to_excel(io.BytesIO()))
        yardstick, _ = seconds(lambda raked=raked: loop(raked))
        print(
            f"{name}: {figures:.2f} s of CPU for the table and {excel:.2f} s for Excel, "
            f"{(figures + excel) / yardstick:.2f} times the loop"
        )


if __name__ == "__main__":
    main()
