"""Starting points. `coopreg init --example NAME` copies the folder of that name."""
