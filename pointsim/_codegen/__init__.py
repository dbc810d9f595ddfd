"""Writing a model's kernels as Python source.

No text of the model reaches the source: names become numbered fields and places, and numbers are read from an array.
Nor does any size, so models that differ only in their values share their machine code.
"""
