"""One call of `simulate`: its arguments, threads, executors and errors."""
