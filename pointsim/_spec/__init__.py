"""The description of a process: expressions, their parser, and `Process` itself."""
