"""Show a report inside a notebook."""

import html
import tempfile
from pathlib import Path

_HEIGHT = 700


def framed(page: str) -> str:
    """Return a page within a frame, where its script runs but cannot reach the notebook."""
    style = f"width: 100%; height: {_HEIGHT}px; border: 1px solid #e4e7ec"
    return (
        f'<iframe title="GraphC report" sandbox="allow-scripts" style="{style}" srcdoc="{html.escape(page)}"></iframe>'
    )


class ReportPath(str):
    """The path or URL of a report. A notebook shows the page itself."""

    page: str

    @classmethod
    def of(cls, path: str, page: str) -> "ReportPath":
        """Return the path of a page that has been written."""
        made = cls(path)
        made.page = page
        return made

    @classmethod
    def of_temporary(cls, page: str) -> "ReportPath":
        """Write a page to a new temporary folder, and return its path."""
        path = Path(tempfile.mkdtemp(prefix="graphc-")) / "report.html"
        path.write_bytes(page.encode(errors="replace"))
        return cls.of(str(path), page)

    def _repr_html_(self) -> str:
        """Return what a notebook shows."""
        return framed(self.page)
