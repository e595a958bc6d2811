"""The ingest stage: dumps to `vertices/`, `edges/` and `rejects/`."""
