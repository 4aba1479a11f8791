"""The record of a field's transforms, and the checks that it is still valid."""
