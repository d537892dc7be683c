"""The compiler and its cache, random numbers, threads, files and errors."""
