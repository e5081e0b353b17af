"""Lets ASDF write labelled models, as compounds of astropy's own that any reader can open.

asdf loads this through an entry point, whatever it is asked to do, so it imports little.
"""

from collections.abc import Iterator
from typing import Any

from asdf.extension import Converter, Extension
from astropy.modeling import Model, models  # noqa: F401 - defines the subclasses of Model

from . import labelled_classes


def _descendants(parent: type) -> Iterator[type]:
    children: list[type] = parent.__subclasses__()
    for child in children:
        yield child
        yield from _descendants(child)


class _LabelledConverter(Converter):
    tags = ()

    @property
    def types(self) -> list[str]:
        names = {c.__name__ for c in _descendants(Model) if c.__module__.startswith("astropy.")}
        return [f"{labelled_classes.__name__}.{name}" for name in sorted(names)]

    def select_tag(self, obj: Any, tags: Any, ctx: Any) -> None:
        return None  # what `to_yaml_tree` gives goes on to asdf-astropy

    def to_yaml_tree(self, obj: Model, tag: Any, ctx: Any) -> Model:
        from .expand import expand_labels

        return expand_labels(obj)

    def from_yaml_tree(self, node: Any, tag: Any, ctx: Any) -> Any:
        raise NotImplementedError("no tag leads here")


class _LabelledExtension(Extension):
    extension_uri = "asdf://astropy_dls/extensions/labelled_models-1.0.0"
    converters = (_LabelledConverter(),)


def extensions() -> list[Extension]:
    return [_LabelledExtension()]
