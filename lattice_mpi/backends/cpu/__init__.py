"""The CPU's back end: LLVM, threads, and what its caches need."""
