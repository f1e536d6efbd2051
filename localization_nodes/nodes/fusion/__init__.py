"""The fusion node's inputs and outputs."""
