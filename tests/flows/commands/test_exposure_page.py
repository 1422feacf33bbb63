"""The manual's worked studies, run as they are written, in the years of the small release."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

from flows.cli import main

PAGE = (Path(__file__).parents[3] / "docs/exposure.md").read_text(encoding="utf-8")
SECTIONS = {
    text.partition("\n")[0]: text for text in PAGE.replace("2013-", "1997-").replace("2014-", "1998-").split("\n## ")
}
STUDIES = ["A birth cohort by trimester", "A case-crossover", "A Cox model by year", "A county time series"]
READERS = {
    ".csv": pd.read_csv,
    ".dta": pd.read_stata,
    ".sav": lambda path: pyreadstat.read_sav(path)[0],
    ".xlsx": pd.read_excel,
}


def list_blocks(section, language):
    return re.findall(rf"```{language}\n(.*?)```", SECTIONS[section], re.S)


@pytest.fixture
def write_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(study):
        for name, text in zip(re.findall(r"`(\w+\.csv)`", SECTIONS[study]), list_blocks(study, "csv"), strict=True):
            Path(name).write_text(text, encoding="utf-8")

    return write


def to_text(cell):
    return str(cell).removesuffix(" 00:00:00").removesuffix(".0")


@pytest.mark.parametrize("study", STUDIES)
def test_a_study_gives_the_rows_that_are_shown(study, write_files, small_workspace):
    write_files(study)
    (command,) = list_blocks(study, "sh")
    arguments = shlex.split(command.replace("\\\n", ""))[1:]
    assert main([*arguments, "--workspace", str(small_workspace)]) == 0
    out = Path(arguments[arguments.index("--out") + 1])
    table = READERS[out.suffix](out)
    names, _, *rows = (line.strip("| ").split(" | ") for line in SECTIONS[study].splitlines() if line.startswith("|"))
    assert table[names].map(to_text).values.tolist() == [list(map(to_text, row)) for row in rows]
    assert ((table["pm25_mean_lower"] < table["pm25_mean"]) & (table["pm25_mean"] < table["pm25_mean_upper"])).all()


def test_the_python_example_runs(write_files, small_workspace):
    write_files(STUDIES[0])
    (code,), names = list_blocks("Draws", "python"), {}
    exec(code.replace('"workspace"', repr(str(small_workspace))), names)
    assert (names["draws"].shape, names["table"]["days"][0]) == ((1, 20), 271) and "all=lmp:birth" in names["note"]
