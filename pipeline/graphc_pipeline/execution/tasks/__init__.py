"""What a stage sees of execution: tasks, the engine that runs them, their files, and the shuffle."""
