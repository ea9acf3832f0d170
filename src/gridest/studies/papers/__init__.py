"""The experiments of the five papers that gridest implements, one module each."""
