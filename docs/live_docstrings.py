"""Lets the API reference show the estimators' parameters, which are filled in at import."""

import importlib
import inspect
from typing import Any

import griffe


class LiveDocstrings(griffe.Extension):
    """Replace a class's docstring template with its finished text."""

    def on_class_instance(self, *, cls: griffe.Class, **_: Any) -> None:
        """Look the class up where its docstring is a template."""
        if cls.docstring and "{parameters}" in cls.docstring.value:
            live = getattr(importlib.import_module(cls.module.path), cls.name)
            cls.docstring.value = inspect.getdoc(live)
