"""The only code that touches MPI."""
