"""Split sets of vertices depth by depth: tasks propose the splits, and the coordinator commits them."""
