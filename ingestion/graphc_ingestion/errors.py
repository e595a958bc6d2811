"""The errors that users see. Each names the thing, the cause and the way out."""


class GraphCError(Exception):
    """A run failed. The same call may succeed later, and resumes where this one stopped."""


class InputError(GraphCError, ValueError):
    """The call or the input is wrong, so a retry cannot help."""


class ChangeError(GraphCError):
    """A run differs from the previous one by more than `max_change`, so nothing was published."""


class InputWarning(UserWarning):
    """The input was read, but could also be meant another way. The text names the option for that."""


class NoEdges(InputError):
    """A text or table in which no source, target and value were found. Beside others, it may be passed over."""


class EmptyText(InputError):
    """A text with nothing but white space. Among the parts of a table, it may be passed over."""


class LineError(Exception):
    """A line that ends the run, numbered from its block's start until the lines before it are known."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(line, cause)
        self.line, self.cause = line, cause
