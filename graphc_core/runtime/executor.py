"""How an algorithm is written once, for one shard in this thread or for many on other machines.

An algorithm is a series of steps, each a plain function. Its arrays are `Ref`s: it may hand them to
further steps, inside any container, but may look only at those that it has fetched. Among a step's
arguments, the executor and its workspace stand for those of the place where the step runs.

A step may run twice, so it must not change its arguments, except an `defer` value that is its alone.
"""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, ParamSpec, TypeVar

from graphc_core.runtime.workspace import Workspace

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")
_Tuple = TypeVar("_Tuple", bound=Sequence[Any])

Ref = Annotated[_Value, "a value that may be on another machine, or not be made yet"]


class Executor:
    """Runs every step at once, right here, so that a `Ref` is the value itself."""

    def __init__(self, space: Workspace, shards: int = 1) -> None:
        self.space = space
        self.shards = shards  # That a graph is given when it is built or loaded.

    def run(
        self, step: Callable[_Arguments, _Value], /, *arguments: _Arguments.args, **keywords: _Arguments.kwargs
    ) -> Ref[_Value]:
        """One task, anywhere."""
        return step(*arguments, **keywords)

    def each(self, step: Callable[..., _Value], by_shard: Sequence[Any], *arguments: Any) -> list[Ref[_Value]]:
        """`step(item, *arguments)` for the item of each shard, where that shard is."""
        return [step(item, *arguments) for item in by_shard]

    def map(self, step: Callable[..., _Value], items: Sequence[Any], *arguments: Any) -> list[Ref[_Value]]:
        """The same for items that may be anywhere, and that take one thread each."""
        return self.space.map(lambda item: step(item, *arguments), items)

    def defer(
        self, step: Callable[_Arguments, _Value], /, *arguments: _Arguments.args, **keywords: _Arguments.kwargs
    ) -> Ref[_Value]:
        """A value that each task that needs it makes for itself, since that is cheaper than to send it."""
        return step(*arguments, **keywords)

    def unpack(self, values: Ref[_Tuple], count: int) -> _Tuple:
        """A `Ref` for each of the `count` items of a step's result, so that they can travel apart."""
        return values

    def fetch(self, value: Ref[_Value]) -> _Value:
        """Wait for something small, or for a list of such things."""
        return value

    def keep(self, name: str, work: Callable[[], _Value], *, is_cheap: bool = False) -> _Value:
        """The result of `work`: arrays, graphs and numbers, in plain lists or tuples. A rerun may start from it.

        What `is_cheap` to make again is stored only where other machines could be lost with it.
        """
        return work()
