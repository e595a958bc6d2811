"""What the tasks compute: ingest, components, cluster, and the passes that read a result."""
