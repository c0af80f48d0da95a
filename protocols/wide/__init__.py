"""The default protocol's form for many dimensions, and its use of a public sample."""
