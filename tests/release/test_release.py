"""Programs and fits of earlier releases keep working. Change a record only to correct a wrong result."""

import functools
import json
from pathlib import Path

import numpy as np
import pytest

from support import release

RECORDS = Path(__file__).parent
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
current_names = functools.cache(release.names)


def recorded(path):
    return json.loads(path.read_text(encoding="utf-8"))


def breaks(old, new):
    """The ways in which a call that suited the arguments ``old`` could fail or change under ``new``."""
    found = []
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR"):
            if kind not in [other for _, other, _ in new]:
                found.append(f"*{name} is gone")
        elif name not in now:
            found.append(f"{name} is gone")
        elif kind in POSITIONAL and now[name][:2] != (place, kind):
            found.append(f"{name} has moved")
        elif default not in ("required", now[name][2]):
            found.append(f"the default of {name} was {default}, and is {now[name][2]}")
    known = [name for name, _, _ in old]
    for name, kind, default in new:
        if name not in known and default == "required" and not kind.startswith("VAR"):
            found.append(f"{name} is new, and required")
    return found


@pytest.mark.parametrize("path", sorted(RECORDS.glob("*_names.json")), ids=lambda path: path.stem)
def test_released_names_and_arguments_stand(path):
    problems = []
    for name, arguments in recorded(path).items():
        if name not in current_names():
            problems.append(f"{name} is gone")
        elif arguments is not None:
            problems += [f"{name}: {problem}" for problem in breaks(arguments, current_names()[name] or [])]
    assert not problems


def test_the_guard_sees_each_kind_of_break():
    old = release.arguments_of(lambda a, b=1, *, c=2, **more: None)
    for changed in (
        lambda b=1, a=0, *, c=2, **more: None,
        lambda a, *, b=1, c=2, **more: None,
        lambda a, b=2, *, c=2, **more: None,
        lambda a, b=1, **more: None,
        lambda a, b=1, *, c=2: None,
        lambda a, b=1, *, c=2, d, **more: None,
    ):
        assert breaks(old, release.arguments_of(changed))
    assert not breaks(old, release.arguments_of(lambda a=0, b=1, e=3, *, d=4, c=2, **options: None))


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(RECORDS.glob("*_flags.json")), ids=lambda path: path.stem)
def test_released_flags_mean_what_they_did(path):
    expected = recorded(path)
    assert {use: release.effect_of(use.split()[0], use.split()[1:]) for use in expected} == expected


@pytest.mark.parametrize(
    "path", sorted(release.TESTS.glob("fixtures/format_*/*.json")), ids=lambda path: path.stem
)
def test_a_released_fit_gives_the_metrics_that_it_gave(path):
    found = release.metrics_of(path.with_suffix(".nc"))
    for name, values in recorded(path).items():
        # wait_quantile is found on a grid, to one part in 16 to the fourth.
        tolerance = 1e-4 if name == "wait_quantile" else 1e-7
        np.testing.assert_allclose(found[name], values, rtol=tolerance, atol=1e-9, err_msg=name)
