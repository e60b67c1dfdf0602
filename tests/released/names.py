"""The public names, with their signatures."""

import importlib
import inspect

# The modules of the first release's API page. It showed all that these three define.
_SHOWN_WHOLE = ("plus_py.risk", "plus_py.selection", "plus_py.plotting")
_MODULES = (
    "plus_py",
    "plus_py.convexity",
    "plus_py.datasets",
    "plus_py.estimators",
    "plus_py.glm",
    "plus_py.inference",
    "plus_py.parity",
    "plus_py.rcompat",
    "plus_py.theory",
    *_SHOWN_WHOLE,
)
_OTHERS = (
    "plus_py.segments:Segment",
    "plus_py.curve:Event",
    "plus_py.summary:Summary",
    "plus_py.paths.segments:Segment",
    "plus_py.paths.events:Event",
    "plus_py.paths.summary:Summary",
    "plus_py.estimators:PlusCoxRegressor",
    "plus_py.estimators:PlusCoxRegressorCV",
    "plus_py.estimators:StepFunction",
)


def public_names():
    """Each as "module:name" or "module:Class.member"."""
    names = list(_OTHERS)
    for module in map(importlib.import_module, _MODULES):
        own = set(module.__all__)
        if module.__name__ in _SHOWN_WHOLE:
            functions = dict(inspect.getmembers(module, inspect.isfunction))
            own |= {name for name, f in functions.items() if f.__module__ == module.__name__}
        names += [f"{module.__name__}:{name}" for name in sorted(own) if name[0] != "_"]
    classes = [name for name in names if inspect.isclass(look_up(name))]
    return names + [f"{name}.{member}" for name in classes for member in _members(look_up(name))]


def look_up(name):
    module, _, dotted = name.partition(":")
    found = importlib.import_module(module)
    for part in dotted.split("."):
        found = getattr(found, part)
    return found


def parameters(name):
    """Each as [name, kind, default], or None if users do not call `name`."""
    found = look_up(name)
    if not callable(found) or not getattr(found, "__module__", "").startswith("plus_py"):
        return None
    try:
        listed = inspect.signature(found).parameters.values()
    except ValueError:  # an exception class
        return None
    if any(each.name[0] == "_" for each in listed):  # a result, which only we construct
        return None
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in listed
    ]


def _members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("plus_py")]
    return sorted({name for base in ours for name in vars(base) if name[0] != "_"})
