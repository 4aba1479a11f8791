"""The public operations on labelled fields, with one module for each."""
