"""Nightly runs: carrying on from yesterday, the gate, publishing to a lake table, rollback and erasure."""
