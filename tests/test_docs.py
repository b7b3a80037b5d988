"""Every example in the README, the docs and the docstrings runs."""

import doctest
import importlib
import inspect
import re
import shlex
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from queuezoo import data
from queuezoo.cli import main
from support import zoo

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PACKAGES = ("custom_steps", "data", "diagnostics", "metrics", "models")
PUBLIC = {
    f"{package}.{name}": getattr(module, name)
    for package in PACKAGES
    for module in [importlib.import_module(f"queuezoo.{package}")]
    for name in module.__all__
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder with calls.csv: a simulated morning of 9 February 1999."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(1)
    log = data.simulate(rng.exponential(40, 300), rng.exponential(200, 300), servers=7, resolution=1)
    times = {
        name: pd.Timestamp("1999-02-09 09:30") + pd.to_timedelta(getattr(log, name), "s")
        for name in ("arrival", "start", "end")
    }
    free_at, agents = np.zeros(7), []
    for start, end in zip(log.start, log.end):
        agents.append(np.argmax(free_at <= start))
        free_at[agents[-1]] = end
    labels = {"type": rng.choice(["NE", "PS"], 300), "agent": [f"agent {number}" for number in agents]}
    pd.DataFrame(times | labels).to_csv("calls.csv", index=False)
    yield
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_page(page):
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "sh":
            for line in code.replace("\\\n", "").splitlines():
                words = shlex.split(line.replace("python3 scripts/run.py", "queuezoo"), comments=True)
                if words[:1] == ["queuezoo"] and words[1] not in ("demo", "test"):
                    assert main([word.replace("bank_calls.txt", "calls.csv") for word in words[1:]]) == 0
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists(), link


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring(name):
    """Examples may use ``log``; ``idata``, a fit of gi_m_c to it; and ``timetable``, one of time_of_day."""
    thing = PUBLIC[name]
    names = vars(inspect.getmodule(thing)) | {"log": zoo.calls(), "idata": zoo.fitted("gi_m_c")}
    if "timetable" in (thing.__doc__ or ""):
        names["timetable"] = zoo.timetable()
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    results = [runner.run(test) for test in doctest.DocTestFinder().find(thing, globs=names)]
    assert sum(result.attempted for result in results) > 0 and not any(result.failed for result in results)


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_gives_each_parameter_and_the_result(name):
    thing = PUBLIC[name]
    text = inspect.getdoc(thing)
    if inspect.isclass(thing) and (name.startswith("custom_steps") or name == "metrics.QueueMetrics"):
        assert "Parameters\n---" in text or "Attributes\n---" in text
        return
    section = re.search(r"Parameters\n-+\n(.*?)(\n\w+\n---|\Z)", text, re.DOTALL)
    described = {
        word
        for line in section[1].splitlines()
        for word in re.findall(r"\w+", re.match(r"\S[^:]*|", line)[0])
    }
    signature = inspect.signature(thing)
    assert set(signature.parameters) <= described
    assert inspect.isclass(thing) or signature.return_annotation is None or "Returns\n---" in text


@pytest.mark.parametrize("name", PUBLIC)
def test_no_public_argument_is_a_bare_any(name):
    parameters = inspect.signature(PUBLIC[name]).parameters.values()
    assert not [one.name for one in parameters if one.annotation is Any and one.kind is not one.VAR_KEYWORD]
