"""Answers for the private modules that pickles of formats 1 and 2 name."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from ._pickles import HOMES, find

_MODULES = [
    "_adapter.flat_ends",
    "_adapter.labels",
    "_conditions.factor",
    "_conditions.solve",
    "_continuum.curves",
    "_continuum.fit",
    "_continuum.job",
    "_continuum.result",
    "_continuum.rows",
    "_dls",
    "_info",
    "_limits",
    "_m_estimator",
    "_method.collection",
    "_method.design",
    "_method.peel_fast",
    "_method.problem",
    "_method.problems.design",
    "_method.problems.problem",
    "_method.published.collection",
    "_method.published.peel_fast",
    "_smooth.doubt",
    "_smooth.points",
    "_smooth.spline",
    "_warnings",
]
_RENAMED = {"Doubt": "CurveWarning", "_blank": "labelled_model"}


def _restored(spectra: Any, jobs: Any, fits: Any, call: Any, _: Any) -> Any:
    """A continuum result of format 2, which had no points, response or template."""
    result = object.__new__(find("ContinuumResult"))
    call = dict.fromkeys(["points", "response", "template"]) | call
    result.__setstate__({"spectra": spectra, "jobs": jobs, "fits": fits, "call": call, "given": {}})
    return result


def _attribute(name: str) -> Any:
    if name == "_restored":
        return _restored
    if name == "_tail":  # fit_info was stored before its smallest subsets were found
        return import_module("._core.published.peel_fast", __package__)._tail
    if (kind := _RENAMED.get(name, name)) in HOMES:
        return find(kind)
    raise AttributeError(name)


class _Finder:
    """Makes an empty module that looks up its attributes. Real modules are found before it."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        old = any(f"{__package__}.{module}.".startswith(f"{name}.") for module in _MODULES)
        return ModuleSpec(name, self, is_package=True) if old else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = _attribute


sys.meta_path.append(_Finder())
