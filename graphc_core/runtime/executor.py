"""Write an algorithm once, and run it on one shard in this thread or on many shards on other machines.

An algorithm is a series of steps, each a call of a plain function that it hands to an `Executor`. A step's result
comes back as a `Ref`. The algorithm may pass a `Ref` to further steps, inside any container, and each of those
receives the value. To look at the value itself, the algorithm must fetch it. Among a step's arguments, the executor
and its workspace stand for those of the place where the step runs.

A step may run twice, so it must not change its arguments, except a deferred value that no other step uses.
"""

from collections.abc import Callable, Sequence
from typing import Any, Generic, NoReturn, TypeAlias, TypeVar, cast, overload

from graphc_core.runtime.workspace import Workspace

_Value = TypeVar("_Value")
_Held = TypeVar("_Held", covariant=True)


class Remote(Generic[_Held]):
    """Stands for a value that is on another machine, or has not been computed yet. It cannot be used as that value."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        """Raise where Python or NumPy would otherwise treat the stand-in as an ordinary object."""
        raise TypeError("This value is remote. Pass it to a step, or fetch it with the executor.")

    __bool__ = __array__ = _refuse


Ref: TypeAlias = _Value | Remote[_Value]
"""A value, or a `Remote` in its place. mypy refuses any use of it that would fail on the `Remote`."""


class Executor:
    """Runs every step at once in this thread, so that each `Ref` is the value itself. Subclasses run them elsewhere."""

    def __init__(self, space: Workspace, shards: int = 1) -> None:
        self.space = space
        self.shards = shards  # The number of shards that a graph gets when it is built or loaded.

    def run(self, step: Callable[..., _Value], /, *arguments: Any) -> Ref[_Value]:
        """Call `step(*arguments)` once, on any worker."""
        return step(*arguments)

    def each(self, step: Callable[..., _Value], by_shard: Sequence[Any], *arguments: Any) -> list[Ref[_Value]]:
        """Call `step(item, *arguments)` for the item of each shard, on the worker that has that shard."""
        return [step(item, *arguments) for item in by_shard]

    def map(self, step: Callable[..., _Value], items: Sequence[Any], *arguments: Any) -> list[Ref[_Value]]:
        """Call `step(item, *arguments)` for each item, side by side on any workers. Each call gets one thread."""
        return self.space.map(lambda item: step(item, *arguments), items)

    def defer(self, step: Callable[..., _Value], /, *arguments: Any) -> Ref[_Value]:
        """Let each step that needs `step(*arguments)` compute it for itself, where that is cheaper than sending it."""
        return step(*arguments)

    def unpack(self, values: Ref[Sequence[Any]], count: int) -> tuple[Ref[Any], ...]:
        """Return a `Ref` for each of the `count` items of a step's result, so that they can travel apart."""
        return tuple(cast(Sequence[Any], values))

    @overload
    def fetch(self, value: Remote[_Value]) -> _Value: ...
    @overload
    def fetch(self, value: Ref[_Value]) -> _Value: ...
    def fetch(self, value: Any) -> Any:
        """Wait for a value and bring it here. It should be small, unless the graph is one shard."""
        return self.fetch_all([value])[0]

    def fetch_all(self, values: Sequence[Ref[_Value]]) -> list[_Value]:
        """Wait for several small values, and bring them here together."""
        return cast(list[_Value], list(values))

    def compute(self, step: Callable[..., _Value], /, *arguments: Any) -> _Value:
        """Run a step and fetch its result."""
        return self.fetch(self.run(step, *arguments))

    def checkpoint(self, function: Callable[..., _Value], /, *inputs: Any, is_cheap: bool = False) -> _Value:
        """Return `function(*inputs)`, a computation made of steps. An executor with a store saves it for a rerun.

        The result must depend on the inputs alone, so the function must not be a closure. The result may hold arrays,
        graphs and numbers, in tuples; it may come back with plain tuples in place of named ones. With `is_cheap`, the
        result is saved only if it could be lost with a worker.
        """
        return function(*inputs)
