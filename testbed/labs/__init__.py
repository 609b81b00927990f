"""Random labs from a model that shares no code with pairscope, its simulator included."""
