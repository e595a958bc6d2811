"""See what a run touched, and cut it off."""

LASTING = {"manifest.json", "ledger", "roles", "rows"}  # All that a finished run leaves in `_graphc/`.


def stamps(folder):
    return {str(path.relative_to(folder)): path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def changed(before, folder):
    after = stamps(folder)
    return {path.partition("/")[0] for path in before | after if before.get(path) != after.get(path)}


def crash_in(monkeypatch, owner, name, after=0):
    calls, real = iter(range(after)), getattr(owner, name)

    def crash(*arguments, **options):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return real(*arguments, **options)

    monkeypatch.setattr(owner, name, crash)
