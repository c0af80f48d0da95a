"""The default protocol's form for many columns, and its use of a public sample in any number.

embeddings.md has the method. Nothing is imported here, since devices load `queries` alone.
"""
