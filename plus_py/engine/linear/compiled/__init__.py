"""The same steps in Cython, with Q's inverse updated and the columns screened."""
