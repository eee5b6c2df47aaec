"""Give the manual each verb's whole help and signature, which the source alone does not show."""

import inspect
from typing import Any

import griffe


class RuntimeHelp(griffe.Extension):
    """Reads a function that `verb` decorates as Python does."""

    def on_function_instance(self, *, func: griffe.Function, agent: Any, **_: Any) -> None:
        if not any(decorator.callable_path.endswith("calls.verb") for decorator in func.decorators):
            return
        verb = griffe.dynamic_import(func.path)
        func.docstring = griffe.Docstring(
            verb.__doc__, parent=func, parser=agent.docstring_parser, parser_options=agent.docstring_options
        )
        func.parameters = griffe.Parameters(
            *(
                griffe.Parameter(
                    name,
                    kind=griffe.ParameterKind[p.kind.name.lower()],
                    default=None if p.default is p.empty else repr(p.default),
                )
                for name, p in inspect.signature(verb).parameters.items()
            )
        )
