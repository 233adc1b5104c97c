"""A damaged or enormous file ends in a table or a message, and never ends the process."""

import bz2
import gzip
import io
import lzma
import os
import random
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import postsurvey
from postsurvey import SurveyError, read_table
from postsurvey._messages import held_warnings
from postsurvey.files import _apart
from postsurvey.files._source import Options, Source
from tests.files.samples import DDI, FIXED, MONKEY, QUALTRICS, archive, delimited, workbook

SAVED = Path(__file__).parent / "saved"
FRAME = pd.DataFrame({"A": [1, 2, 1], "B": ["x", "y", None], "C": [1.5, 2, None]})


def written(folder, kind, **options):
    getattr(pyreadstat, f"write_{kind}")(FRAME, folder / "made", **options)
    return (folder / "made").read_bytes()


def parquet(folder):
    frame = FRAME.astype({"B": "category"}).assign(D=pd.Timestamp("2020-01-01"))
    frame.attrs = {"variable_labels": {"A": "Why?"}, "value_labels": {"A": {1: "So"}}}
    return frame.to_parquet(compression=None)


FILES = {
    **{f"t.{kind}": (SAVED / f"sample.{kind}").read_bytes() for kind in ("sav", "dta", "sas7bdat", "xpt")},
    "t.zsav": lambda folder: written(folder, "sav", compress=True),
    "t.por": lambda folder: written(folder, "por"),
    "t.parquet": parquet,
    "t.rds": gzip.decompress((SAVED / "sample.rds").read_bytes()),
    "t.xlsx": workbook(MONKEY),
    "qualtrics.csv": delimited(QUALTRICS),
    "monkey.csv": delimited(MONKEY, ";", "utf-16"),
    "long.csv": delimited([["g", "y"], *([f'a "{k % 7}"', k / 8] for k in range(260))]),
    "t.csv.gz": gzip.compress(delimited(MONKEY), mtime=0),
    "t.csv.xz": lzma.compress(delimited(MONKEY)),
    "t.zip": archive({"a.csv": delimited(MONKEY), "b.txt": "Notes"}),
    "lzma.zip": archive({"a.csv": delimited(MONKEY)}, zipfile.ZIP_LZMA),
    "a.dat": FIXED,
    "a.xml": DDI,
}


def damage(data, rng):
    data, kind = bytearray(data), rng.random()
    for _ in range(rng.choice([1, 1, 2, 6])):
        # Most of a format's structure is near its ends.
        place = rng.choice([rng.randrange(len(data)), rng.randrange(min(len(data), 1500))])
        if kind < 0.6:
            data[place] = rng.choice([*b'\0\1\x7f\x80\xff"\n,9', rng.randrange(256)])
        elif kind < 0.75:
            data[place : place + 8] = bytes([rng.choice([0, 255, 127])]) * len(data[place : place + 8])
        elif kind < 0.9:
            data[place:place] = data[rng.randrange(len(data)) :][: rng.randrange(9)]
        else:
            return bytes(data[:place])
    return bytes(data)


def damage_a_part(data, rng):
    """Get past the checksums of a zip archive."""
    with zipfile.ZipFile(io.BytesIO(data)) as packed:
        parts = {name: packed.read(name) for name in packed.namelist()}
    name = rng.choice([each for each in parts if each.startswith("xl/") and "theme" not in each])
    return archive(parts | {name: damage(parts[name], rng)})


@pytest.mark.parametrize("name", FILES)
def test_random_damage(name, tmp_path):
    data, rng = FILES[name](tmp_path) if callable(FILES[name]) else FILES[name], random.Random(name)
    for each in "a.dat", "a.xml":
        (tmp_path / each).write_bytes(FILES[each])
    for k in range(12 * int(os.environ.get("POSTSURVEY_FUZZ", 1))):
        (tmp_path / name).write_bytes((damage_a_part if name == "t.xlsx" and k % 3 else damage)(data, rng))
        try:
            with held_warnings():
                frame = read_table(tmp_path / name)
        except SurveyError as error:
            assert name.partition(".")[0] in str(error)
        else:
            assert frame.columns.is_unique and len(frame) and repr(frame)


def crashing(folder):
    """Return an SPSS file whose value labels point at no variable."""
    data = written(folder, "sav", variable_value_labels={"A": {1: "one"}})
    record = np.array([4, 1, 1], "<i4").tobytes()
    return data.replace(record, np.array([4, 1, 2**30], "<i4").tobytes())


SCRIPT = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, 3 * 2**30))
print("started")
import postsurvey as ps
for name in sys.argv[1:]:
    try:
        print(len(ps.read_table(name)))
    except ps.SurveyError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="It caps the address space.")
def test_an_unguarded_script_under_a_cap_runs_once_and_survives(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "bad.sav").write_bytes(crashing(tmp_path))
    FRAME.to_parquet(tmp_path / "good.parquet")
    (tmp_path / "huge.gz").write_bytes(gzip.compress(b"1,2\n" * 2**20) * 4096)
    environment = os.environ | {
        "PYTHONPATH": str(Path(postsurvey.__file__).parents[1]),
        "OPENBLAS_NUM_THREADS": "1",
    }
    command = [sys.executable, "-W", "error", "script.py", "bad.sav", "good.parquet", "huge.gz"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
    started, bad, good, huge = done.stdout.splitlines()
    assert (started, good, done.stderr) == ("started", "3", "")
    assert bad == "3" or bad.startswith("bad.sav: This SPSS file is truncated or damaged")
    assert huge.startswith("huge.gz: It expands to more than")


def test_a_worker_that_has_died_is_replaced():
    expected = read_table(SAVED / "sample.xpt")
    for process in _apart._idle[os.getpid()]:
        process.kill()
    pd.testing.assert_frame_equal(read_table(SAVED / "sample.xpt"), expected)


@pytest.mark.parametrize("fault", ["time.sleep(600)", "os.abort()"])
def test_a_library_that_hangs_or_crashes_gives_a_message(fault, tmp_path, monkeypatch):
    (tmp_path / "faulty.py").write_text(
        f"import os, time\ndef __getattr__(name):\n    if name[0] == 'C': {fault}"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(_apart, "SECONDS", 0.1)
    with pytest.raises(SurveyError, match=r"t.xlsx: This Excel file .* crashed or hung"):
        _apart.parse(Source("t.xlsx", b"", Options()), "Excel", "workbook", ModuleType("faulty"), wanted=None)


def test_without_an_interpreter_to_start_the_library_runs_here(monkeypatch):
    expected = read_table(SAVED / "sample.xpt")
    _apart._stop_all()
    monkeypatch.setattr(sys, "executable", "")
    pd.testing.assert_frame_equal(read_table(SAVED / "sample.xpt"), expected)
    assert not _apart._idle[os.getpid()]


@pytest.fixture
def little_memory(monkeypatch):
    for module in "_source", "_packed", "_apart":
        monkeypatch.setattr(f"postsurvey.files.{module}.free_memory", lambda: 2 * 10**7)
    monkeypatch.setattr("postsurvey.files._source._SMALL", 0)


ROWS = b"a,b\n" + b"1,2\n" * 1_500_000
PACKERS = {
    "gz": gzip.compress,
    "bz2": lambda data: bz2.compress(data[:100_000]) * 60,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zip": lambda data: archive({"a.csv": data}),
    "xlsx": lambda data: archive({"xl/workbook.xml": "", "xl/sharedStrings.xml": data}),
}


@pytest.mark.parametrize("kind", PACKERS)
def test_what_expands_beyond_the_limit_is_refused(kind, tmp_path, little_memory):
    (tmp_path / "t").write_bytes(PACKERS[kind](ROWS))
    with pytest.raises(SurveyError, match="expands to more than 5 MB"):
        read_table(tmp_path / "t")


def test_a_bomb_is_measured_without_being_held(tmp_path, monkeypatch):
    monkeypatch.setattr("postsurvey.files._packed.free_memory", lambda: 10**9)
    (tmp_path / "t").write_bytes(gzip.compress(ROWS) * 50)
    tracemalloc.start()
    with pytest.raises(SurveyError, match="expands"):
        read_table(tmp_path / "t")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**8


def test_a_file_that_compresses_unusually_well_is_still_read(tmp_path, monkeypatch):
    monkeypatch.setattr("postsurvey.files._packed._PIECE", 1000)
    monkeypatch.setattr("postsurvey.files._packed._USUAL", 5000)
    (tmp_path / "t").write_bytes(gzip.compress(ROWS[:400_004]))
    assert read_table(tmp_path / "t")["b"].sum() == 200_000


def test_a_table_that_will_not_fit_is_refused_before_it_is_made(tmp_path, little_memory):
    ones = pd.DataFrame(np.ones((100_000, 20))).add_prefix("q")
    pq.write_table(pa.table(ones), tmp_path / "t.parquet")
    pyreadstat.write_sav(ones[:25_000], tmp_path / "t.zsav", compress=True)
    (tmp_path / "quick.csv").write_bytes(ROWS[:4_000_000])
    (tmp_path / "careful.csv").write_bytes(ROWS[:4_000_000].replace(b"\n", b"\r"))
    for path in tmp_path.iterdir():
        with pytest.raises(SurveyError, match=r"too large: it needs \d+ MB of memory, and 20 MB is free"):
            read_table(path)


@pytest.mark.parametrize("byte", [b",", b"a", b"\n"])
def test_an_endless_line_or_gap_is_refused(byte, tmp_path, monkeypatch):
    monkeypatch.setattr("postsurvey.files._source.free_memory", lambda: 5 * 10**7)
    monkeypatch.setattr("postsurvey.files._quick._END_LINES", 1000)
    (tmp_path / "t.csv").write_bytes(b"a,b\n1,2\n" + byte * 10**7)
    with pytest.raises(SurveyError, match="too large"):
        read_table(tmp_path / "t.csv")


def test_a_codebook_in_an_encoding_that_cannot_be_parsed_is_refused(tmp_path):
    (tmp_path / "t.xml").write_text('<?xml version="1.0" encoding="Shift_JIS"?><codeBook/>')
    with pytest.raises(SurveyError, match=r"DDI.*encoding"):
        read_table(tmp_path / "t.xml")
