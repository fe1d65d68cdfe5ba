"""What a host does for the operator. It runs before coopreg is installed, on the standard library."""
