"""Keep lazy data unread until a lazy model is known.

Workers that are idle during a fit would otherwise read a whole record, and the scheduler, which holds back
only the first tasks of a graph, would then let the results pile up too.
"""

from dataclasses import replace
from typing import Any

from spartan.labelled.engine.plan import Plan
from spartan.labelled.inputs.numeric import is_lazy


def after_model(plan: Plan, space: str) -> Plan:
    """Return a plan whose lazy operands in this space wait for its model, if that is lazy too."""
    variables = (v for op in plan.operands.values() if not op.space for v in op.variables)
    if (model := next((v.data for v in variables if is_lazy(v)), None)) is None:
        return plan
    later = {
        name: replace(
            op, variables=[v.copy(data=_after(v.data, model)) if is_lazy(v) else v for v in op.variables]
        )
        for name, op in plan.operands.items()
        if op.space == space
    }
    return replace(plan, operands={**plan.operands, **later})


def _after(array: Any, first: Any) -> Any:
    """Return a copy of a dask array, none of whose tasks starts before another array is computed."""
    # dask's own `bind` loses the dependencies of slices and of changes of chunks.
    import dask.array as da
    from dask._task_spec import Task, TaskRef, convert_legacy_graph
    from dask.base import clone_key
    from dask.core import flatten
    from dask.graph_manipulation import checkpoint
    from dask.highlevelgraph import HighLevelGraph

    gate: Any = checkpoint(first)
    tasks = convert_legacy_graph(dict(array.dask))
    if not tasks.keys() >= set(flatten(array.__dask_keys__())):
        # The chunks are on a cluster already.
        return array
    keys, layer = {key: clone_key(key, first.name) for key in tasks}, {}
    for key, task in tasks.items():
        copy = task.substitute(keys, keys[key])
        layer[keys[key]] = copy if task.dependencies else Task(keys[key], _passed, copy, TaskRef(gate.key))
    name = str(clone_key(array.name, first.name))
    graph = HighLevelGraph.from_collections(name, layer, [array, gate])
    return da.Array(graph, name, array.chunks, meta=array)


def _passed(value: Any, _: None) -> Any:
    return value
