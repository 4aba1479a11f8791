"""What is compiled to machine code. Only these modules import numba, and they are imported only to compile."""
